"""Index tables for tests, solved once a process."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

from policystore.allocation import build_rule
from policystore.designs import parse_design
from policystore.indices.solve import solve
from policystore.shards import ShardFile
from policystore.shards.index import IndexTable


def solved(spec, folder, **options):
    return IndexTable([ShardFile(path) for path in solve(spec, folder, **options).shards])


@cache
def table_of(spec):
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    return solved(spec, folder)


def index_table(text):
    return table_of(parse_design(text).tables[0])


def index_rule(text):
    design = parse_design(text)
    return build_rule(design, [table_of(spec) for spec in design.tables])
