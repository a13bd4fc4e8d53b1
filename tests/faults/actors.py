"""The processes of a campaign. Each runs until it is killed, and notes what it was told."""

import json
import os
import random
import sys
import time
import traceback
import warnings

import httpx

import policystore
from policystore.catalog import Catalog
from policystore.cli import main
from policystore.db.settings import Settings
from policystore.web.app import serve

TRIALS = {"table": "crdp:T=20,n=100000,l=4", "urn": "rpw:T=100000"}
PATIENTS_A_SECOND = 3


def act(role, folder, seed):
    """Anything but an orderly error is noted as a surprise, which fails the campaign."""
    warnings.simplefilter("ignore", policystore.PolicyStoreWarning)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(folder / "stderr", os.O_WRONLY | os.O_APPEND | os.O_CREAT), stream.fileno())
    chance = random.Random(seed)
    while True:
        try:
            role(folder, chance)
        except (policystore.DatabaseError, policystore.ResourceError, httpx.TransportError):
            time.sleep(0.2)
        except Exception:
            note(folder, {"surprise": traceback.format_exc()})


def note(folder, entry):
    with (folder / "told").open("ab", buffering=0) as file:
        file.write(f"{json.dumps(entry)}\n".encode())


def enrol(folder, chance, allocate, record):
    """Clients choose among the same few patients, so that they race and repeat each other."""
    for _ in range(10):
        trial = chance.choice(sorted(TRIALS))
        number = int(time.monotonic() * PATIENTS_A_SECOND) - chance.randrange(4)
        patient, outcome = f"P{number}", number % 2
        if made := allocate(trial, patient):
            note(folder, {"allocated": [trial, patient, made["sequence"], made["arm"]]})
            if record(trial, patient, outcome):
                note(folder, {"recorded": [trial, patient, outcome]})
        time.sleep(chance.uniform(0, 0.2))


def office(folder, chance):
    with policystore.connect() as store:
        trials = store.trials
        enrol(folder, chance, lambda *who: vars(trials.allocate(*who)), trials.record)
        grid = folder / f"grid-{os.getpid()}.toml"
        grid.write_text(
            f'[[grid]]\ndesign = "dp:T={chance.randint(5, 90)},S={chance.randrange(9)}"'
        )
        store.precompute(grid)


def site(folder, chance):
    headers = {"Authorization": f"Bearer {(folder / 'token').read_text()}"}
    base = f"http://127.0.0.1:{(folder / 'port').read_text()}"
    with httpx.Client(base_url=base, headers=headers, verify=False) as http:

        def post(trial, route, **body):
            answer = http.post(f"/v1/trials/{trial}/{route}", json=body)
            assert answer.status_code in (200, 201, 503), answer.text
            return answer.is_success and answer.json()

        enrol(
            folder,
            chance,
            lambda trial, patient: post(trial, "allocations", patient=patient),
            lambda trial, patient, outcome: post(
                trial, "outcomes", patient=patient, outcome=outcome
            ),
        )


def service(folder, chance):
    serve(Catalog(Settings.load()), "127.0.0.1", int((folder / "port").read_text()), None, str)
    sys.exit()


def worker(folder, chance):
    try:
        main(["worker", "--threads", "1"])
    except SystemExit as ended:
        if ended.code == 0:
            raise
    time.sleep(0.2)
