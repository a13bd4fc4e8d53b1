"""The public interface: what was released stays, and the library and the commands keep in step."""

import dataclasses
import inspect
import json
import re
import shutil
import subprocess
import sys
import typing

import click
import pytest
from matplotlib.figure import Figure

import policystore
from policystore import Policy, Server, Store, Tokens, Trials
from policystore.cli import cli
from tests.manual import ROOT, page

# For each command its flags, and for each function its parameters, with those that are positional.
RELEASED = json.loads((ROOT / "tests/frozen/0.1.0/interface.json").read_text())


def commands(group=cli, path=()):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield " ".join((*path, name)), command
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))


def functions():
    for name in policystore.__all__:
        if inspect.isfunction(found := getattr(policystore, name)):
            yield name, found
    yield "Server", Server
    for owner in (Store, Policy, Server, Trials, Tokens):
        for name, found in inspect.getmembers(owner, inspect.isfunction):
            if not name.startswith("_"):
                yield f"{owner.__name__}.{name}", found


COMMANDS, FUNCTIONS = dict(commands()), dict(functions())


def parameters(function):
    found = inspect.signature(function).parameters
    return {name: each for name, each in found.items() if name != "self"}


def test_every_released_flag_and_parameter_is_still_there():
    for name, flags in RELEASED["commands"].items():
        assert set(flags) <= {flag for each in COMMANDS[name].params for flag in each.opts}, name
    for name, released in RELEASED["functions"].items():
        now = list(parameters(FUNCTIONS[name]))
        assert now[: len(released["positional"])] == released["positional"], name
        assert set(released["keywords"]) <= set(now), name
    assert set(RELEASED["names"]) <= set(policystore.__all__)


def test_every_public_name_is_in_the_manual():
    members = [name.rpartition(".")[2] for name in FUNCTIONS if not name.startswith("T")]
    names = [name for name in (*policystore.__all__, *members) if not name.startswith("_")]
    assert [
        name for name in names if not re.search(rf"`{name}\b", page("reference/python.md"))
    ] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_parameters_are_explicit_typed_and_documented(name):
    function = FUNCTIONS[name]
    summary, _, arguments = inspect.getdoc(function).partition("\nArgs:\n")
    described = ", ".join(re.findall(r"^    (\w[\w, ]*): ", arguments, re.MULTILINE))
    assert summary
    assert sorted(re.findall(r"\w+", described)) == sorted(parameters(function))
    for each in parameters(function).values():
        assert each.kind != each.VAR_KEYWORD
        assert each.annotation not in (each.empty, typing.Any, "Any")


def test_the_types_of_results_can_be_imported():
    def ours(hint):
        for part in typing.get_args(hint):
            yield from ours(part)
        if inspect.isclass(hint) and hint.__module__.startswith("policystore"):
            yield hint
            if dataclasses.is_dataclass(hint):
                for field in typing.get_type_hints(hint).values():
                    yield from ours(field)

    returned = [
        typing.get_type_hints(each, localns={"Figure": Figure}).get("return")
        for each in FUNCTIONS.values()
    ]
    found = {kind for hint in returned for kind in ours(hint)}
    assert policystore.Candidate in found
    for kind in found:
        assert getattr(policystore, kind.__name__) is kind
        assert not kind.__doc__.startswith(f"{kind.__name__}("), kind


# The method behind each command, where it is not the store's own of the same name.
METHODS = {
    "families": "families",
    "lookup": "Policy.lookup",
    "list": "Store.tables",
    "worker": "Store.work",
    "jobs retry": "Store.retry_jobs",
    "jobs cancel": "Store.cancel_jobs",
    "trial import": "Trials.import_outcomes",
    "trial replace-kit": "Trials.replace_kit",
    "trial analyse": "Store.analyse_trial",
    "db backup": "Store.backup",
    "db restore": "restore",
    "db unretire": "Store.unretire",
}
OWNERS = {"": "Store", "trial": "Trials", "token": "Tokens", "db": "Server"}
RENAMED = {"theta": "scenarios", "mean": "scenarios", "status": "statuses", "everything": "ids"}
CONDUCT = {"dropout", "accrual", "follow_up"}
# What only a command has, and what only a method has.
APART = {
    "lookup": ({"design", "path", "arms"}, set()),
    "evaluate": (
        {"measures", "grid", "path", "drift", "sd", "reps", "seed", "resamples"} | CONDUCT,
        set(),
    ),
    "simulate": ({"measures", "grid", "path", "trials", "force"}, set()),
    "trial record": (set(), {"replaces", "site"}),
    "trial verify": (set(), {"site"}),
    "trial replace-kit": (set(), {"site"}),
    "trial unblind": (set(), {"site"}),
    "trial withdraw": (set(), {"site"}),
    "trial audit": ({"bundle"}, set()),
    "precompute": (set(), {"stop"}),
    "worker": (set(), {"stop"}),
    "db restore": (set(), {"home", "database_url", "shards", "progress"}),
}


@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - {"serve", "trial", "token", "db"}))
def test_a_commands_options_are_its_methods_keywords(name):
    group, _, last = name.rpartition(" ")
    keywords = parameters(FUNCTIONS[METHODS.get(name) or f"{OWNERS[group]}.{last}"])
    options = {
        (RENAMED | {"file": "path"}).get(each.name, each.name): each
        for each in COMMANDS[name].params
        if each.name not in ("as_json", "as_csv")
    }
    apart = options.keys() - keywords.keys(), keywords.keys() - options.keys()
    assert apart == APART.get(name, (set(), set()))
    for key in options.keys() & keywords.keys():
        default, given = keywords[key].default, options[key].default
        if isinstance(default, str | int | float) and isinstance(given, str | int | float):
            assert type(default)(given) == default, key


def test_every_command_has_help_and_json():
    for name, command in COMMANDS.items():
        assert command.help, name
        options = [each for each in command.params if isinstance(each, click.Option)]
        if not isinstance(command, click.Group) and name != "serve":
            assert any("--json" in each.opts for each in options), name
        assert [each.name for each in options if not (each.help or each.hidden)] == [], name


@pytest.mark.slow
def test_a_users_script_passes_mypy_strict_and_a_misspelt_keyword_fails(tmp_path):
    site = tmp_path / "site"  # as the package lies once it is installed
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "policystore", site / "policystore", ignore=ignored)
    shutil.copytree(ROOT / "workers", site / "policystore" / "workers", ignore=ignored)
    script = (ROOT / "examples" / "choose_and_run.py").read_text()
    (tmp_path / "right.py").write_text(script)
    (tmp_path / "wrong.py").write_text(script.replace("power=", "pwoer="))
    command = [sys.executable, "-m", "mypy", "--strict", "right.py", "wrong.py"]
    done = subprocess.run(
        command, cwd=tmp_path, env={"PYTHONPATH": str(site)}, capture_output=True, text=True
    )
    (error,) = re.findall(r".*error: .*", done.stdout)
    assert re.match(r'wrong.py:\d+: error: Unexpected keyword argument "pwoer"', error)


def test_that_script_runs(settings):
    script = ROOT / "examples" / "choose_and_run.py"
    assert "audit passed: True" in subprocess.check_output([sys.executable, script], text=True)
