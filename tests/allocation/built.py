"""Rules for tests, with their tables solved once a process."""

import atexit
import shutil
import tempfile
from functools import cache

from policystore.allocation import build_rule
from policystore.designs import TableSpec, parse_design
from tests.indices.tables import table_of
from tests.solver.tables import solved


@cache
def rule_of(text):
    design = parse_design(text)
    return build_rule(design, [_table(spec) for spec in design.tables])


@cache
def _table(spec):
    if not isinstance(spec, TableSpec):
        return table_of(spec)
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    return solved(folder, spec.key)
