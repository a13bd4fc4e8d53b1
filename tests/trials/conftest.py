import itertools
import warnings

import pytest

from policystore import PolicyStoreWarning
from policystore.trials import randomness
from policystore.trials.running import Trials


@pytest.fixture
def trials(catalog, monkeypatch):
    """Trials whose keys are the same on every run. Tests that expect a warning ask for it."""
    numbers = itertools.count(1)
    monkeypatch.setattr(randomness, "new_key", lambda: next(numbers).to_bytes(32))
    warnings.simplefilter("ignore", PolicyStoreWarning)
    return Trials(catalog)
