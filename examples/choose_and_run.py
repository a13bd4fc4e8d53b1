"""Choose a small design, run a made-up trial under it, and analyse the trial.

It adds the trial `example` to your store, so set POLICYSTORE_HOME to a scratch folder first.
"""

import random

import policystore
from policystore import Findings, Result, Store

RATES = {"Control": 0.2, "Drug": 0.8}


def choose(store: Store) -> Result:
    rates = list(RATES.values())
    tuning = store.tune(24, rates, power=0.7, p=[0.8, 0.9], minimum=[6, 9])
    design = (tuning.best or tuning.equal_randomisation).design
    return store.evaluate(design, rates)[0]


def run(store: Store, design: str) -> Findings:
    status = store.trials.create("example", design, arms=list(RATES))
    for patient in map(str, range(status.size)):
        arm = store.trials.allocate("example", patient).arm
        assert arm is not None  # only a trial with kits hides the arm
        store.trials.record("example", patient, random.random() < RATES[arm])
    store.trials.close("example")
    return store.analyse_trial("example", reps=1000)


with policystore.connect() as store:
    chosen = choose(store)
    print(f"{chosen.design} has power {chosen.measures['reject']:.2f}")
    print(f"p = {run(store, chosen.design).p_value:.4f}")
    print(f"audit passed: {store.trials.audit('example').ok}")
