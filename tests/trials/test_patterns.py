"""A protocol's pattern means what its author meant, and no identifier makes it slow."""

import re

import pytest
from hypothesis import given, strategies as st

from policystore import ConflictError, InputError, PolicyStoreWarning
from policystore.trials.patterns import fits


def pattern(text):
    return '"[A-Z]{3}-[0-9]{3}"', f"'{text}'"


def test_nested_repeats_are_matched_in_linear_time(start):
    """Backtracking would take 2^99 steps, and so meet the time limit."""
    trials = start("rpw:n=9", pattern("([A-Z0-9]+-?)+"), patients=1)
    with pytest.raises(InputError, match="does not have the form"):
        trials.allocate("main", "A" * 99 + "!")


def test_a_pattern_that_needs_backtracking_works_within_a_time_limit(start):
    trials = start("rpw:n=9", pattern(r"(?!TST)(\w|\w\w|\w\w\w)+-\d+"), patients=1)
    with pytest.raises(InputError, match="does not have the form"):
        trials.allocate("main", "TST-001")
    with pytest.raises(ConflictError, match="too long"):
        trials.allocate("main", "A" * 90 + "-1-")
    assert trials.audit("main").ok


def test_posix_classes_are_understood_or_refused(start):
    with pytest.raises(InputError, match=r"write \[\[:digit:\]\]"):
        start("rpw:n=9", pattern("LEE-[:digit:]+"))
    trials = start("rpw:n=9", pattern("[[:upper:]]{3}-[[:digit:]]+"), patients=1)
    with pytest.raises(InputError, match="does not have the form"):
        trials.allocate("main", "lee-2")


def test_a_pattern_with_no_example_draws_a_warning(start):
    with pytest.warns(PolicyStoreWarning, match="no example"):
        start("rpw:n=9", ('example = "LEE-001"', ""))


def test_a_backslash_in_double_quotes_is_named(start):
    with pytest.raises(InputError, match="backslash in single quotes"):
        start("rpw:n=9", ("[0-9]{3}", r"\d+"))


PARTS = [
    "a",
    "B",
    "é",
    "1",
    r"\d",
    r"\w",
    r"\W",
    r"\s",
    "[a-c]",
    "[^1]",
    ".",
    "(a|B1)",
    "(?i:é)",
    "-",
]
REPEATS = ["", "", "?", "*", "+", "{2}", "{,2}", "{1,}?"]


@given(
    st.lists(st.tuples(st.sampled_from(PARTS), st.sampled_from(REPEATS)), min_size=1, max_size=3),
    st.lists(st.text("aABbéÉ1٣- ", max_size=3), min_size=20, max_size=20),
)
def test_a_pattern_means_what_it_did_in_earlier_logs(parts, identifiers):
    text = "".join(map("".join, parts))
    for each in identifiers:
        assert fits(text, each) == bool(re.fullmatch(text, each, re.ASCII))
