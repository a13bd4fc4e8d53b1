"""Rules for tests, with their tables solved once a process."""

import atexit
import shutil
import tempfile
from functools import cache

from policystore.allocation import build_rule
from policystore.allocation.looks import hold, looks_with
from policystore.designs import TableSpec, parse_design
from tests.indices.tables import table_of
from tests.solver.tables import solved


@cache
def rule_of(text):
    design = parse_design(text)
    return build_rule(design, [_table(spec) for spec in design.tables])


def interim_stops(rule, patients):
    """Whether the interim look stops the trial; None if it has none, or it is not held."""
    looks = looks_with(rule.design, rule.design.stopping.boundaries)
    seen = looks and rule.seen_at_look(patients, looks[0].outcomes)
    return hold(rule.design, looks, 0, seen).advice == "efficacy" if seen else None


@cache
def _table(spec):
    if not isinstance(spec, TableSpec):
        return table_of(spec)
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    return solved(folder, spec.key)
