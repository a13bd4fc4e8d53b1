"""Any order of requests, from any roles, leaves a sound trial that used only verified outcomes."""

import itertools
import random
import warnings

import pytest
from hypothesis import HealthCheck, settings, strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test
from starlette.testclient import TestClient

import policystore
from policystore.web.app import create_app
from tests.trials.running import BLINDED, REPLACING, packing_list, protocol_file

PEOPLE = {
    "Ann": ("site", "Leeds"),
    "Bob": ("site", "Leeds"),
    "Yan": ("site", "York"),
    "Max": ("manager", None),
    "Sam": ("statistician", None),
    "Ada": ("auditor", None),
}
DESIGNS = [
    "crdp:T=8,burn_in=1",
    "thompson:n=9,block=2,looks=2/4,futility=0.45",
    "rpw:n=6,interim=0.4,better=lower",
]
NAMES = [f"LEE-{number:03}" for number in range(12)]
# Each route, what it takes, and who may send it. Those that make a trial go on come more often.
REQUESTS = [
    *[("allocations", "patient", "Ann Bob")] * 5,
    *[("outcomes", "patient outcome", "Ann Bob")] * 2,
    *[("outcomes", "patient outcome reason", "Ann Max")] * 4,
    *[("verifications", "patient outcome", "Bob Max")] * 7,
    *[(each, "patient reason", "Max Sam") for each in ("withdrawals", "voids", "reinstatements")],
    ("entries", "patient arm site reason", "Max"),
    ("renamings", "patient new reason", "Max"),
    ("transfers", "patient site reason", "Max"),
    *[(each, "patient reason", "Ann Sam") for each in ("kit-replacements", "unblindings")],
    ("decisions", "decision reason", "Sam"),
    *[(each, "reason", "Max") for each in ("pause", "resume", "resume", "resume")],
]
ENDINGS = [(each, "reason", "Sam") for each in ("stop", "close", "close", "lock", "lock")]


def used_only_what_two_agreed(events, arms):
    """From the log alone. Gives how many allocations used an outcome."""
    said, agreed, void, arm, renamed, using = {}, {}, set(), {}, {}, 0
    block = 2 if "block=2" in events[0].details["design"] else 1
    replacing = events[0].details["protocol"]["replace_voided"]
    last_block = of_block = None
    for event in events:
        details = event.details
        patient = renamed.get(details.get("patient"), details.get("patient"))
        if event.kind in ("proposed", "checked"):
            said.setdefault(patient, {})[event.actor] = details["entry"]
        elif event.kind == "renamed":
            renamed[details["new"]] = patient
        elif event.kind == "retracted":
            del said[patient]
        elif event.kind == "recorded":
            assert list(said.pop(patient).values()).count(details["outcome"]) >= 2
            agreed[patient] = details["outcome"]
        elif event.kind == "voided" or (event.kind == "reinstated" and patient in void):
            entries = list(said.pop(patient, {}).values())
            word = "void" if event.kind == "voided" else "reinstate"
            assert agreed.get(patient) is None or entries.count(word) >= 2
            void ^= {patient}
        known = [(arm[each], agreed[each]) for each in agreed.keys() - void]
        state = [known.count(pair) for pair in itertools.product(arms, (1, 0))]
        if event.kind == "allocated":
            # Only the later patients of a block are given an earlier state: that of its first.
            number, within = divmod(len(arm) - (len(void) if replacing else 0), block)
            if within and number == last_block:
                state = of_block
            last_block, of_block = number, state
        if "state" in details:
            assert details["state"] == state
            using += any(details["state"])
        if "arm" in details:
            arm[patient] = details["arm"]
    return using


@pytest.fixture
def client(catalog):
    with TestClient(create_app(catalog)) as opened:
        yield opened


@pytest.mark.parametrize("trials", [8, pytest.param(200, marks=pytest.mark.slow)])
def test_any_order_of_requests(store, client, tmp_path, trials):
    warnings.simplefilter("ignore", policystore.PolicyStoreWarning)
    numbers, kinds, using = itertools.count(), set(), []

    class Trial(RuleBasedStateMachine):
        name = None

        @initialize(design=st.sampled_from(DESIGNS), replacing=st.booleans(), blinded=st.booleans())
        def start(self, design, replacing, blinded):
            self.kits = packing_list(tmp_path / "kits.csv", 8) if blinded else {}
            path = protocol_file(tmp_path, design, *[REPLACING] * replacing, *[BLINDED] * blinded)
            self.name = store.trials.start(path, name=f"t{next(numbers)}").name
            self.tokens = {
                who: store.tokens.create(
                    f"{who} {self.name}", role=role, site=site, trials=[self.name]
                )
                for who, (role, site) in PEOPLE.items()
            }
            self.sent, self.said = 0, {}

        @rule(seed=st.integers())
        def send_some(self, seed):
            chance = random.Random(f"{seed} {self.sent} {self.name}")
            for _ in range(10):
                self.send(chance)

        def send(self, chance):
            """Mostly a request that could succeed, and otherwise anything from anyone."""
            route, keys, able = chance.choice(REQUESTS + ENDINGS * (self.sent > 60))
            patients, wild = store.trials.patients(self.name), chance.random() < 0.2
            waiting = [each for each in patients if each.verification]
            known = [each.patient for each in (route == "verifications" and waiting) or patients]
            new = wild or not known or route in ("allocations", "entries")
            patient = chance.choice(NAMES if new else known)
            outcome = chance.choice([1, "Alive", 0, "Died", "pending", "void"])
            if route == "verifications" and chance.random() < 0.7:
                outcome = self.said.get(patient, outcome)
            values = {
                "patient": patient,
                "new": chance.choice(NAMES),
                "outcome": outcome,
                "arm": chance.choice([*self.kits] or ["Placebo", "Drug"]),
                "site": chance.choice(["Leeds", "York"]),
                "decision": chance.choice(["stop", "continue", "continue"]),
                "reason": "why",
            }
            before, self.sent = store.trials.status(self.name), self.sent + 1
            token = self.tokens[chance.choice(sorted(PEOPLE) if wild else able.split())].token
            answer = client.post(
                f"/v1/trials/{self.name}/{route}",
                json={key: values[key] for key in keys.split()},
                headers={"Authorization": f"Bearer {token}"},
            )
            assert answer.status_code < 500, answer.text
            if not answer.is_success or (before.status == "locked" and route != "unblindings"):
                assert store.trials.status(self.name).head == before.head
            elif word := {"voids": "void", "reinstatements": "reinstate"}.get(route):
                self.said[patient] = word
            elif route == "outcomes":
                self.said[patient] = outcome

        def teardown(self):
            if self.name is None:
                return
            status, events = store.trials.status(self.name), store.trials.events(self.name)
            bundle = store.trials.export(self.name, tmp_path / "t.zip", force=True)
            assert store.trials.audit(self.name).problem is None
            assert policystore.audit_bundle(bundle).revisions == status.revisions
            assert len(store.trials.trail(self.name)) == len(events)
            using.append(used_only_what_two_agreed(events, status.arms))
            given = [each.details["kit"] for each in events if "kit_draw" in each.details]
            assert len(set(given)) == len(given)
            for each in store.trials.patients(self.name) if self.kits else ():
                assert self.kits[each.kit][0] == each.arm
            kinds.update(event.kind for event in events)
            if any(status.state):
                assert 0 < store.analyse_trial(self.name, reps=40).p_value <= 1

    run_state_machine_as_test(
        Trial,
        settings=settings(
            max_examples=trials,
            stateful_step_count=10,
            deadline=None,
            derandomize=True,
            suppress_health_check=list(HealthCheck),
        ),
    )
    assert sum(using) > trials / 2
    assert kinds >= {"checked", "recorded", "voided", "entered", "renamed", "paused", "locked"}
