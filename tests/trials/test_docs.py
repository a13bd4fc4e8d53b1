"""The walk-through runs as it is written, and the formats are as the audit's page says."""

import csv
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import policystore
from tests.manual import blocks

FROZEN = Path(__file__).parents[1] / "frozen" / "0.1.0"


def code(page, language):
    return "".join(blocks(page, language))


def independent_check(bundle):
    command = [sys.executable, "-I", "-S", "-c", code("guides/auditing.md", "python"), bundle]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def in_this_process(cli, folder):
    """The page's commands without a shell, as two dozen cold starts take long."""
    script = code("guides/running-a-trial.md", "sh")
    (folder / "outcomes.csv").write_text(re.search(r"<<END\n(.*?)END", script, re.DOTALL)[1])
    head = ""
    for line in script.splitlines():
        if line.startswith("head="):
            head = re.search(r"^head +(\S+)", cli("trial", "status", "pilot").out, re.MULTILINE)[1]
        elif line.startswith("policystore "):
            finished = cli(*shlex.split(line.replace("$head", head))[1:])
            assert finished.status == 0, finished.err


def in_a_shell(cli, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-euo", "pipefail", "-c", code("guides/running-a-trial.md", "sh")]
    subprocess.run(command, env=os.environ | {"PATH": path}, check=True)


@pytest.mark.parametrize("run", [in_this_process, pytest.param(in_a_shell, marks=pytest.mark.slow)])
def test_the_walk_through(cli, store, tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    run(cli, tmp_path)
    status = store.trials.status("pilot")
    assert (status.status, status.allocated, status.pending) == ("closed", 8, 0)
    with (tmp_path / "pilot.csv").open() as file:
        outcomes = [row["outcome"] for row in csv.DictReader(file)]
    assert outcomes == ["0", "", "1", "", "0", "1", "1", "0"]
    assert independent_check(tmp_path / "pilot.zip") == status.head


@pytest.mark.parametrize("name", ["crdp", "flgi"])
def test_bundles_of_format_1_pass_for_ever(name):
    found = policystore.audit_bundle(FROZEN / f"bundle-{name}.zip")
    assert (found.problem, found.draws_checked) == (None, True)
    assert independent_check(FROZEN / f"bundle-{name}.zip") == found.head


def test_a_bundle_is_audited_with_no_database(tmp_path):
    script = (
        "import sys; sys.modules['psycopg'] = sys.modules['sqlalchemy'] = None; "
        "from policystore.cli import main; main()"
    )
    arguments = ["trial", "audit", "--bundle", FROZEN / "bundle-crdp.zip"]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert re.search("audit +passed", done.stdout), done.stderr
