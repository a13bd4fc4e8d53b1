"""The public names: each is documented, and the conventions hold across commands."""

import re
from pathlib import Path

import click
import pytest

import policystore
from policystore.cli import cli

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}

# Released names. Lines are only ever added.
RELEASED = {
    policystore: """ConflictError DatabaseError InputError NotFoundError Policy PolicyStoreError
        PolicyStoreWarning ResourceError Server ShardError Store audit_bundle connect open_policy
        restore""",
    policystore.Server: "start status stop upgrade url",
    policystore.Policy: "action actions design lookup probabilities",
    policystore.Store: """analyse analyse_trial backup cancel_jobs close evaluate export gc index
        jobs normality policy precompute remove report retry_jobs show simulate solve sql tables
        tokens trials tune verify work write_trials""",
}


def commands(group=cli, path=()):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield (*path, name), command
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))


@pytest.mark.parametrize("owner", RELEASED, ids=lambda owner: owner.__name__)
def test_public_names_are_the_released_ones_and_are_documented(owner):
    public = {name for name in getattr(owner, "__all__", dir(owner)) if not name.startswith("_")}
    assert public == set(RELEASED[owner].split())
    assert all(getattr(owner, name) for name in public)
    page = PAGES[ROOT / "docs" / "python.md"]
    assert [name for name in public if not re.search(rf"`{name}\b", page)] == []


def test_every_command_has_help_and_json():
    for path, command in commands():
        assert command.help, path
        options = [each for each in command.params if isinstance(each, click.Option)]
        if not isinstance(command, click.Group) and path != ("serve",):
            assert any("--json" in each.opts for each in options), path
        assert [each.name for each in options if not (each.help or each.hidden)] == [], path


def test_links_between_pages_lead_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            file = (page.parent / target).resolve() if target else page
            assert file.exists(), (page.name, target)
            headings = re.findall(r"^#+ (.*)$", PAGES.get(file, ""), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert not anchor or anchor in anchors, (page.name, target, anchor)


def test_ci_runs_the_test_command_of_the_readme():
    (command,) = re.findall(r"^.*/pytest.*$", PAGES[ROOT / "README.md"], re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text()
