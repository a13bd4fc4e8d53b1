"""What rules declare of themselves is true, and nothing else asks which family a design is."""

import dataclasses
import html
import itertools
import re
import sys

import pytest

from policystore import PolicyStoreError, rules
from policystore.allocation.traits import traits_of
from policystore.designs import FAMILIES, parse_design
from policystore.designs.families import Family
from tests.allocation.built import rule_of
from tests.manual import ROOT, blocks

BINARY = [name for name, family in FAMILIES.items() if "binary" in family.outcomes]
STATES = [state for state in itertools.product(range(4), repeat=4) if sum(state) < 8]


def chances(name, keys=""):
    keys += ",block=2" * ("block" in FAMILIES[name].keys)
    rule = rule_of(f"{name}:n=8,outcome=binary,burn_in=0{keys}")
    return {state: rule.at(state).probabilities for state in STATES}


@pytest.mark.parametrize("name", BINARY)
def test_what_a_rule_declares_is_so(name):
    traits, found = traits_of(parse_design(f"{name}:n=8,outcome=binary")), chances(name)
    alike = all(
        found[state] == pytest.approx(found[state[2:] + state[:2]][::-1]) for state in STATES
    )
    assert alike or not traits.treats_arms_alike
    by_sizes = {((a + b, c + d), each) for (a, b, c, d), each in found.items()}
    assert not traits.ignores_outcomes or len(by_sizes) == len(dict(by_sizes))
    assert traits.ignores_outcomes or len(set(found.values())) > 1
    assert not traits.always_randomises or min(map(min, found.values())) > 0
    if traits.ranks_arms:
        assert set(chances(name, ",p=0.7").values()) == {(0.7, 0.3), (0.3, 0.7), (0.5, 0.5)}
    if traits.uses_prior:
        arms = 2 + FAMILIES[name].many_arms  # with two, trippa only balances them
        one, other = (
            rule_of(f"{name}:n=9,outcome=binary,arms={arms},prior_b={prior}").at((1, 1) * arms)
            for prior in ("9:1", "1:9")
        )
        assert one != other


@pytest.mark.parametrize("name", FAMILIES)
def test_the_traits_agree_with_the_keys(name):
    traits, keys = traits_of(parse_design(f"{name}:n=20")), FAMILIES[name].keys
    assert traits.ranks_arms == ("p" in keys)
    assert traits.uses_prior == ("prior" in keys and not FAMILIES[name].vague_prior)


def test_nothing_else_asks_which_family_a_design_is():
    names = "|".join(map(re.escape, FAMILIES))
    asking = re.compile(rf"design\.family\b|\.name +(==|!=|in|not in) +\(?\"({names})\"")
    sources = [*ROOT.glob("policystore/**/*.py"), *ROOT.glob("workers/*.py")]
    found = {each for each in sources if asking.search(each.read_text())}
    outside = {each.name for each in found if each.parent.name not in ("designs", "rules")}
    assert outside == {"traits.py", "allocator.py"}  # which find the rule's module


@pytest.fixture
def add_rule(tmp_path, monkeypatch):
    """One file in the package `rules`, and one entry among the families."""
    monkeypatch.setattr(rules, "__path__", [*rules.__path__, str(tmp_path)])
    monkeypatch.chdir(tmp_path)

    def add(family, source):
        (tmp_path / f"{family.rule}.py").write_text(source)
        monkeypatch.setitem(FAMILIES, family.name, family)
        monkeypatch.delitem(sys.modules, f"policystore.rules.{family.rule}", raising=False)

    return add


def the_guides_rule():
    source, traits = blocks("guides/adding-a-rule.md", "python")
    (entry,) = blocks("guides/adding-a-rule.md", "text")
    return eval(entry.strip().rstrip(","), {"Family": Family}), source, traits


def labels_after_a_trial(store, design):
    name = design.partition(":")[0]
    store.trials.create(name, design)
    for patient in map(str, range(20)):
        store.trials.allocate(name, patient)
        store.trials.record(name, patient, int(patient) % 3 > 0)
    found = store.analyse(design, store.trials.export(name, f"{name}.csv"), reps=200)
    labels = {each.name: each.validity for each in found.tests}
    return labels | {each.estimator: each.validity for each in found.estimates}


@pytest.mark.slow
def test_the_guides_rule_is_described_and_labelled_with_caution(store, add_rule):
    family, source, _ = the_guides_rule()
    add_rule(family, source)
    page = store.report("cautious:n=20", "report.html", reps=100).file.read_text()
    assert "Three patients in four get the arm that has had fewer failures." in html.unescape(page)
    labels = labels_after_a_trial(store, "cautious:n=20")
    # The exact test is worked out from the rule itself, so it rests on no declaration.
    assert [name for name in labels if labels[name] == "valid"] == ["exact"]
    assert (labels["ipw"], labels["fisher"], labels["mle"]) == ("approximate", "invalid", "invalid")


def test_what_the_guides_rule_then_declares_is_used(store, add_rule):
    family, source, traits = the_guides_rule()
    add_rule(dataclasses.replace(family, name="declared", rule="declared"), source + traits)
    labels = labels_after_a_trial(store, "declared:n=20")
    assert (labels["ipw"], labels["fisher"]) == ("valid", "invalid")


def test_a_rule_that_draws_in_secret_is_not_evaluated_exactly(store, add_rule):
    source = (
        "from policystore.allocation.random_streams import uniform\n"
        "def allocate(plan, seen, work, random, out):\n"
        "    out[0] = uniform(random)\n"
        "    out[1] = 1 - out[0]\n"
        "    return 0\n"
    )
    add_rule(Family("secret", "secret"), source)
    with pytest.raises(PolicyStoreError, match="draws random numbers but does not say so"):
        store.evaluate("secret:n=4", (0.3, 0.6))
