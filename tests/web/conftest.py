import warnings

import pytest
from starlette.testclient import TestClient

from policystore import PolicyStoreWarning
from policystore.web.app import create_app
from tests.web.clients import Service


@pytest.fixture
def tokens(store):
    """A token by name for trial t, in which Leeds has allocated L1 and L2, and York Y1."""
    warnings.simplefilter("ignore", PolicyStoreWarning)
    for name in ("t", "hidden"):
        store.trials.create(name, "rpw:n=20,u=3", arms=["Placebo", "Aspirin"])
    for patient, site in (("L1", "Leeds"), ("L2", "Leeds"), ("Y1", "York")):
        store.trials.allocate("t", patient, site=site)
    roles = {"Leeds": "site", "York": "site", "Sam": "statistician", "Ada": "auditor"}
    return {
        name: store.tokens.create(name, role=role, trials=["t"]).token
        for name, role in roles.items()
    }


@pytest.fixture
def app(catalog):
    return create_app(catalog)


@pytest.fixture
def client(app):
    """A function that gives a new client, with a bearer token if one is given."""

    def make(token=None, address="192.0.2.1"):
        headers = {"Authorization": f"Bearer {token}"} if token else {}

        async def from_address(scope, receive, send):
            await app(scope | {"client": (address, 1)}, receive, send)

        return TestClient(from_address, headers=headers, follow_redirects=False)

    return make


@pytest.fixture
def service():
    """`policystore serve` as a process, for the test to start once it has chosen a store."""
    running = Service()
    yield running
    running.kill()
