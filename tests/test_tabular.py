"""Results as data frames, in a notebook, and as figures."""

import copy
import dataclasses
import json
import pickle
import shutil
import subprocess
import sys

import nbclient
import nbformat
import pytest
from matplotlib.figure import Figure

import policystore
from policystore import InputError
from tests.manual import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::policystore.PolicyStoreWarning")

AWKWARD = "<b>007</b>"


def test_results_are_still_a_list_and_have_the_columns_of_the_csv(store, cli):
    results = store.evaluate(["fixed:T=10", "rpw:T=10"], "0.5,0.1:0.9:0.1")
    assert isinstance(results, list) and results == list(results) and len(results + results) == 36
    assert pickle.loads(pickle.dumps(results)) == copy.deepcopy(results) == results
    assert json.loads(json.dumps(dataclasses.asdict(results[0])))["design"] == "fixed:T=10"
    frame = results[9:].to_pandas()
    header = cli("evaluate", "rpw:T=10", "--theta", "0.5,0.7", "--csv").out.partition("\n")[0]
    assert list(frame) == header.split(",")
    assert list(frame["reject"]) == [each.measures["reject"] for each in results[9:]]
    assert repr(results).startswith("<Results: 18 rows: [<Result: fixed:T=10 at 0.5,0.1")
    assert len((results + results.copy()).to_pandas()) == 36
    assert "successes_mean 6," in repr(results[6])


def test_every_kind_of_answer_is_a_table_with_a_short_repr(store):
    store.trials.create("t", "rpw:n=30", arms=["A", AWKWARD])
    empty = store.trials.patients("t").to_pandas()
    for number in range(25):
        store.trials.allocate("t", f"{AWKWARD}{number}")
        store.trials.record("t", f"{AWKWARD}{number}", number % 2)
    tuning, sizing = store.tune(14, (0.1, 0.9), power=0.6), store.size("fixed", (0.1, 0.9))
    findings, patients = store.analyse_trial("t", reps=99), store.trials.patients("t")
    rows = store.sql(f"select '{AWKWARD}' as a, generate_series(1, 500) as b")
    for answer in (tuning, sizing, findings, patients, rows):
        assert len(repr(answer)) < 200
        assert "<table>" in (html := answer._repr_html_()) and "<b>" not in html
    assert tuning.to_pandas().loc[0, ["design", "chosen"]].tolist() == [tuning.best.design, True]
    assert sizing.to_pandas()["n"].tolist() == [sizing.n, sizing.equal_randomisation.n]
    assert findings.to_pandas().loc[0, "p_value"] == findings.p_value
    assert "Only 25 of" in findings._repr_html_()
    assert (patients.to_pandas()["pA"][0], "patient" in empty) == (0.5, True)
    assert (rows.to_pandas().shape, json.loads(json.dumps(rows))) == ((500, 2), rows)
    assert str(rows) == str(list(rows))
    assert store.sql("select 1.5 as a").to_pandas()["a"].dtype == float
    assert list(store.sql("select 1 as a where false").to_pandas()) == ["a"]


def test_pandas_is_optional(settings):
    script = (
        "import sys, policystore; sys.modules['pandas'] = None\n"
        "rows = policystore.connect().sql('select 1 as a'); print(rows, rows._repr_html_())\n"
        "rows.to_pandas()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.startswith("[{'a': 1}] <div")
    assert "pip install pandas" in done.stderr


def test_plots(store, tmp_path):
    results = store.evaluate("rdp:T=10", (0.3, 0.8), test="wald")
    figures = {each.get_label(): each for each in results.plot()}
    assert figures.keys() >= {"power", "shares", "boxes", "courses", "policy-even"}
    assert all(isinstance(each, Figure) for each in figures.values())
    power = dict(figures["power"].axes[0].lines[0].get_xydata().tolist())
    assert power[0.8] == results[0].measures["reject"]
    shares = figures["shares"].axes[1]  # of B, whose mean is marked
    assert shares.lines[0].get_xdata()[0] == pytest.approx(results[0].measures["share_b_mean"])
    for other in (
        store.evaluate("rpw:T=10", (0.3, 0.8)),
        store.simulate("rdp:T=10", (0.3, 0.8), test="wald", delay=2),
    ):
        with pytest.raises(InputError, match="plot them apart"):
            (results + other).plot()
    store.export("rdp:T=10", tmp_path / "table.h5")
    (image,) = policystore.open_policy(tmp_path / "table.h5").plot(6).axes[0].images
    assert image.get_array()[3, 0] == store.policy("rdp:T=10").probabilities(0, 3, 3, 0)[1]
    for wrong in (lambda: store.policy("fixed:T=9").plot(), lambda: store.policy("dp:T=9").plot(9)):
        with pytest.raises(InputError, match="map"):
            wrong()


@pytest.mark.slow
def test_the_example_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("POLICYSTORE_DATABASE_URL", raising=False)
    notebook = nbformat.read(shutil.copy(ROOT / "examples" / "tutorial.ipynb", tmp_path), 4)
    slow = "store.simulate('thompson:T=200', (0.3, 0.4), reps=20_000)"
    notebook.cells.insert(2, nbformat.v4.new_code_cell(slow))
    client = nbclient.NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": tmp_path}}
    )
    messages, process = [], client.process_message
    monkeypatch.setattr(
        client, "process_message", lambda *m: (messages.append(m[0]), process(*m))[1]
    )
    try:
        client.execute()
    finally:
        policystore.Server(tmp_path / "tutorial-store").stop()
    shown = json.dumps([cell.get("outputs") for cell in notebook.cells])
    for expected in (
        "<td>40.41</td>",
        "crdp:T=60,p=0.8,l=17",
        '"image/png"',
        "<img width",
        "<td>exact",
    ):
        assert expected in shown
    assert "<progress" in str(messages) and "<progress" not in shown
