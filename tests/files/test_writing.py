import io
import json
from decimal import Decimal

import numpy as np
import pytest

from policystore import ConflictError
from policystore.files.writing import new_file, to_json, write_csv


def test_json_has_no_nan():
    value = {"a": np.array([1.5, np.nan]), "b": float("inf"), "c": Decimal(3), "d": np.int8(2)}
    assert json.loads(to_json(value)) == {"a": [1.5, None], "b": None, "c": 3, "d": 2}


def test_csv_disarms_formulas_and_leaves_numbers():
    stream = io.StringIO()
    write_csv(stream, ["=a", "b"], [{"=a": "=1+1", "b": -0.5}, {"=a": "@x", "b": "x;=1"}])
    assert stream.getvalue() == "'=a,b\n'=1+1,-0.5\n'@x,x;'=1\n"


def test_a_file_is_replaced_only_when_asked_and_only_whole(tmp_path):
    target = tmp_path / "out.txt"
    target.write_text("old")
    with pytest.raises(ConflictError, match="--force"), new_file(target):
        pass
    with pytest.raises(KeyError), new_file(target, overwrite=True) as scratch:
        scratch.write_text("half")
        raise KeyError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with new_file(target, overwrite=True) as scratch:
        scratch.write_text("new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]
