import itertools
import shutil
import warnings
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from starlette.testclient import TestClient

from policystore import PolicyStoreWarning
from policystore.web.app import create_app
from tests.web.clients import Service
from tests.web.phones import WIDTH, Phone


@pytest.fixture
def tokens(store):
    """A token by name for trial t, in which Leeds has allocated L1 and L2, and York Y1."""
    warnings.simplefilter("ignore", PolicyStoreWarning)
    for name in ("t", "hidden"):
        store.trials.create(name, "rpw:n=20,u=3", arms=["Placebo", "Aspirin"])
    for patient, site in (("L1", "Leeds"), ("L2", "Leeds"), ("Y1", "York")):
        store.trials.allocate("t", patient, site=site)
    roles = {"Leeds": "site", "York": "site", "Sam": "statistician", "Ada": "auditor"}
    roles |= {"Max": "manager"}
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


@pytest.fixture
def chromium():
    if not (path := next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)):
        pytest.skip("there is no chromium on the PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, timeout=120_000)
        yield browser
        browser.close()


@pytest.fixture
def keep(request):
    """A function that takes a picture of a page, if that was asked for."""
    folder, numbers = request.config.getoption("--screenshots"), itertools.count()

    def keep(page):
        if folder:
            name = f"{request.node.name[5:20]} {next(numbers):03} {page.title().partition(' ·')[0]}"
            page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)

    return keep


@pytest.fixture
def phones(chromium, keep):
    """A function that signs a new person in."""

    def sign_in(url, token):
        page = chromium.new_page(viewport={"width": WIDTH, "height": 700})
        page.set_default_timeout(60_000)
        page.goto(url)
        return Phone(page, keep).type("Token", token).press("Sign in")

    return sign_in
