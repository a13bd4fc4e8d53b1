"""Commands that run a trial."""

from dataclasses import astuple
from pathlib import Path
from typing import Any

import click

import policystore
from policystore.allocation.looks import look_table
from policystore.cli import options
from policystore.cli.analyse import trial_analyse
from policystore.cli.context import current_catalog, current_store
from policystore.cli.output import Output, prints_record, prints_rows, table
from policystore.cli.reading import reading_text
from policystore.errors import InputError, PolicyStoreError, warn
from policystore.files.outcomes import in_words
from policystore.trials.state import PatientRecord
from policystore.trials.status import TrialStatus, arm_table

_name = click.argument("name")
_patient = click.argument("patient")
_actor = click.option("--actor", help="Who the log names.  [default: your user name]")
_why = click.option("--reason", required=True, help="Why, for the log.")


@click.group(cls=options.EitherSpelling, commands=[trial_analyse])
def trial() -> None:
    """Run a trial: allocate patients, record outcomes, audit every step."""


@trial.command()
@_name
@click.argument("design")
@click.option("--arms", help="The arms' names, control first.  [default: A,B,...]")
@_actor
@prints_record
def create(name: str, design: str, output: Output, **given: Any) -> None:
    """Start a trial, and fix its design, arms and shards."""
    _show_status(current_store().trials.create(name, design, **given), output)


@trial.command()
@_name
@_patient
@click.option("--site", help="The patient's site; other sites then have no access to them.")
@_actor
@prints_record
def allocate(name: str, patient: str, output: Output, **given: Any) -> None:
    """Give a patient an arm. Asked again, it gives the same one."""
    made = current_store().trials.allocate(name, patient, **given)
    lines = [("patient", made.patient), ("sequence", made.sequence), ("arm", made.arm)]
    if made.repeated:
        lines.append(("note", f"allocated before, at {made.allocated_at}"))
    output.record(made, table(None, lines))


# A negative outcome must not be taken for an option.
@trial.command(context_settings={"ignore_unknown_options": True})
@_name
@_patient
@click.argument("outcome")
@click.option("--reason", help="Why an outcome is changed, or comes late.")
@_actor
@prints_record
def record(name: str, patient: str, outcome: str, output: Output, **given: Any) -> None:
    """Record or correct an outcome.

    OUTCOME is 1 or 0, yes or no, success or failure; a number if outcomes are normal; or
    `pending` to take one back. Under better=lower, 1 and yes mean that the harm occurred, so a
    success is recorded as 0.
    """
    _show_entry(name, current_store().trials.record(name, patient, outcome, **given), output)


def _standing_command(action: str, summary: str) -> None:
    @trial.command(action, help=summary)
    @_name
    @_patient
    @_why
    @_actor
    @prints_record
    def command(name: str, patient: str, output: Output, **given: Any) -> None:
        _show_entry(name, getattr(current_store().trials, action)(name, patient, **given), output)


_standing_command("withdraw", "Await no outcome from a patient who has left.")
_standing_command("void", "Mark a patient as allocated in error.")
_standing_command("reinstate", "Undo a withdrawal or a voiding.")


@trial.command("import")
@_name
@click.argument("file")
@options.patient_file
@click.option("--reason", help="Allow rows that change an outcome, for this reason.")
@click.option(
    "--dry-run", is_flag=True, help="List what the file would change, and record nothing."
)
@_actor
@prints_record
def import_outcomes(name: str, file: str, output: Output, **given: Any) -> None:
    """Record all the outcomes in a file, or none.

    FILE is text, xlsx, SAS, SPSS or Stata. --control and --order are checked against the trial.
    """
    done = current_store().trials.import_outcomes(name, file, **given)
    parts = [
        f"{'Dry run, nothing recorded' if done.dry_run else 'Imported'}: {done.recorded} new, "
        f"{done.changed} changed, {done.unchanged} already known, {done.blank} with no outcome.",
        *([reading_text(done.reading)] if done.reading else []),
    ]
    listed = [
        (each, "new" if each.old is None else "changed")
        for each in done.changes
        if done.dry_run or each.old is not None
    ]
    listed += [(each, "cleared in the file, but kept") for each in done.cleared]
    listed += [(each, "voided, so left out") for each in done.voided]
    if rows := [(*astuple(each), note) for each, note in listed]:
        parts.append(table(("patient", "row", "in the trial", "in the file", ""), rows))
    output.record(done, "\n\n".join(parts))


@trial.command()
@_name
@prints_record
def status(name: str, output: Output) -> None:
    """Show how a trial stands. This unblinds the reader."""
    _show_status(current_store().trials.status(name), output)


@trial.command("list")
@prints_rows
def list_trials(output: Output) -> None:
    """List the trials."""
    found = current_store().trials.list()
    columns = ("name", "design", "status", "allocated", "size", "pending")
    output.rows(found, columns, text=None if found else "There are no trials yet.")


@trial.command()
@_name
@prints_rows
def patients(name: str, output: Output) -> None:
    """List the patients, with their arms and outcomes."""
    shown = ["sequence", "patient", "arm", "outcome", "status", "site", "allocated_at"]
    output.rows(
        current_store().trials.patients(name), PatientRecord if output.form == "csv" else shown
    )


@trial.command()
@_name
@prints_rows
def events(name: str, output: Output) -> None:
    """List the events of the log."""
    shown = ["number", "time", "actor", "kind", "details"]
    output.rows(current_store().trials.events(name), None if output.form == "csv" else shown)


@trial.command()
@_name
@click.argument("file")
@options.force
@prints_record
def export(name: str, file: str, force: bool, output: Output) -> None:
    """Write the data as .csv or .json, or an audit bundle as .zip."""
    path = current_store().trials.export(name, file, force=force)
    output.record({"trial": name, "file": path, "bytes": path.stat().st_size})


@trial.command()
@click.argument("name", required=False)
@click.option("--bundle", metavar="FILE", help="Audit this exported .zip, with no database.")
@click.option("--head", metavar="[EVENTS:]HASH", help="A head noted earlier, to find in the chain.")
@prints_record
def audit(name: str | None, bundle: str | None, head: str | None, output: Output) -> None:
    """Check the chain and replay every step. Exits with 1 at a fault."""
    if bundle is None and name and name.lower().endswith(".zip") and Path(name).is_file():
        name, bundle = None, name
    if bundle is not None:
        found = policystore.audit_bundle(bundle, head)
        if name not in (None, found.trial):
            raise InputError(f"{bundle} holds trial {found.trial}, not {name}; check the file")
    elif name is not None:
        found = current_store().trials.audit(name, head=head)
    else:
        raise InputError("name a trial, or give --bundle FILE")
    unchecked = "not checked: the key is secret until the trial closes"
    lines = [
        ("trial", found.trial),
        ("audit", "passed" if found.ok else f"FAILED: {found.problem}"),
        ("replayed", f"{found.events} events, {found.allocations} of them allocations"),
        ("draws", "checked against the key" if found.draws_checked else unchecked),
        ("head", f"{found.events}:{found.head}"),
    ]
    output.record(found, table(None, lines if found.ok else lines[:2]))
    if not found.ok:
        raise PolicyStoreError(
            f"{found.problem}; tell the sponsor, and compare the trial with a backup or bundle"
        )


@trial.command()
@_name
@click.argument("decision", metavar="stop|continue")
@_why
@_actor
@prints_record
def decide(name: str, decision: str, output: Output, **given: Any) -> None:
    """Answer a look that recommends a stop."""
    _show_status(current_store().trials.decide(name, decision, **given), output)


@trial.command()
@_name
@_why
@_actor
@prints_record
def stop(name: str, output: Output, **given: Any) -> None:
    """End recruitment for good. Outcomes are still recorded."""
    _show_status(current_store().trials.stop(name, **given), output)


@trial.command()
@_name
@click.option("--reason", help="Why, for the log.")
@_actor
@prints_record
def close(name: str, output: Output, **given: Any) -> None:
    """End a trial for good, and publish its key for audits."""
    _show_status(current_store().trials.close(name, **given), output)


def _show_entry(name: str, entry: "policystore.Recorded", output: Output) -> None:
    lines = [("patient", entry.patient), ("outcome", entry.outcome), ("status", entry.status)]
    design = current_catalog().design(current_store().trials.status(name).design)
    if design.harm and entry.outcome is not None:
        lines.insert(2, ("meaning", in_words(entry.outcome, design.endpoint)))
    if entry.repeated:
        lines.append(("note", "this was known already, so nothing changed"))
    output.record(entry, table(None, lines))


def _show_status(found: TrialStatus, output: Output) -> None:
    lines = [
        ("trial", found.name),
        ("design", found.design),
        ("status", found.status),
        ("allocated", f"{found.allocated} of {found.size}"),
        ("pending", found.pending),
        ("withdrawn", found.withdrawn),
        ("in error", found.in_error),
        *([("interim look", found.look)] if found.look else []),
        ("head", f"{found.events}:{found.head}"),
    ]
    parts = [table(None, lines), table(*arm_table(found))]
    output.record(found, "\n\n".join(parts + [table(*look_table(found.looks))] * bool(found.looks)))
    warn(*found.warnings)
