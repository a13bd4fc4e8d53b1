import itertools
import warnings

import pytest

from policystore import PolicyStoreWarning
from policystore.trials import randomness
from policystore.trials.running import Trials
from tests.trials.running import protocol_file


@pytest.fixture
def trials(catalog, monkeypatch):
    """Trials whose keys are the same on every run. Tests that expect a warning ask for it."""
    numbers = itertools.count(1)
    monkeypatch.setattr(randomness, "new_key", lambda: next(numbers).to_bytes(32))
    warnings.simplefilter("ignore", PolicyStoreWarning)
    return Trials(catalog)


@pytest.fixture
def start(trials, tmp_path):
    """Start the trial `main` under a protocol, and allocate LEE-001, LEE-002, ... at Leeds."""

    def start(design="rpw:n=12", *edits, patients=0, **options):
        trials.start(protocol_file(tmp_path, design, *edits), **options)
        for number in range(patients):
            trials.allocate("main", f"LEE-{number + 1:03}", site="Leeds", actor="Ann")
        return trials

    return start
