"""What the methods of `Trials` share."""

from __future__ import annotations

from dataclasses import dataclass

from policystore.catalog import Catalog
from policystore.errors import warn
from policystore.trials.access_log import note_access
from policystore.trials.state import TrialState
from policystore.trials.storage import Transaction, TrialLog


@dataclass(frozen=True)
class Recorded:
    """A patient after an entry; `repeated` if it held nothing new. All of it is fit for a site.

    `outcome` is the one in use. `verification` is awaited or mismatch while an entry is not.
    """

    patient: str
    sequence: int
    outcome: float | None
    status: str
    repeated: bool
    verification: str | None = None
    warning: str | None = None
    rehearsal: bool | None = None  # None for a trial with no protocol


def recorded(draft: Transaction, patient: str, warning: str | None = None) -> Recorded:
    warn(warning)
    case = draft.ledger.case(patient)
    now = case.patient, case.sequence, case.in_use, case.status
    return Recorded(*now, not draft.events, case.verification, warning, draft.ledger.marked)


class TrialService:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._log = TrialLog(catalog)

    def _note(self, name: str, what: str, actor: str | None = None) -> None:
        """Unblinded data are about to be given."""
        note_access(self._catalog, name, what, actor)

    def _confide(self, draft: Transaction, *warnings: str | None) -> None:
        """Give warnings that say something of the arms."""
        if any(warnings):
            self._note(draft.ledger.name, "a warning", draft.actor)
            warn(*warnings)

    def _unblinded(self, name: str, what: str, actor: str | None = None) -> TrialState:
        self._note(name, what, actor)
        return self._log.read(name)
