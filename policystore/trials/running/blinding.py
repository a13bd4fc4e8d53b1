"""The kits of a blinded trial, and its emergency code break."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from policystore.errors import ConflictError, InputError, warn
from policystore.files import DataFrame, Location, coding, full_path
from policystore.files.writing import new_file
from policystore.tabular import Rows
from policystore.trials import randomness
from policystore.trials.access_log import note_access
from policystore.trials.kits import packing_list
from policystore.trials.kits.stock import Stock
from policystore.trials.kits.supply import Supply, low_stock, supplies
from policystore.trials.next_events import kits
from policystore.trials.patient import Patient, same_person
from policystore.trials.protocol_file import read_protocol
from policystore.trials.running.service import TrialService
from policystore.trials.storage import RetiredError
from policystore.trials.tokens import sites_of


@dataclass(frozen=True)
class Stocked:
    """How many of a list's kits were added or marked, and how many had been before."""

    changed: int
    unchanged: int


@dataclass(frozen=True)
class Replacement:
    """A patient's kit; `repeated` if this request had been met before. All is fit for a site."""

    patient: str
    kit: str
    repeated: bool
    warning: str | None = None


@dataclass(frozen=True)
class Unblinding:
    """For the eyes of the person who broke the code, and of nobody else."""

    patient: str
    kit: str
    arm: str
    unblinded_at: str


class Blinding(TrialService):
    def supply(
        self,
        name: Location,
        *,
        sites: Sequence[str] = (),
        path: Location | None = None,
        force: bool = False,
    ) -> Rows[Supply]:
        """Each site's kits of each arm, and how many it will need. This unblinds the reader.

        Args:
            name: The trial's; or, before it starts, its protocol file, which ends in `.toml`.
            sites: Those that have no kits yet.
            path: Where to write a packing list, with random codes, of the kits to add.
            force: Whether to replace a file that exists.
        """
        from policystore.analysis.forecast import further_patients
        from policystore.trials.analysis import so_far

        stock, patients = Stock(), Counter[str]()
        if str(name).lower().endswith(".toml") and str(name) not in self._log.names():
            start = read_protocol(str(name), self._catalog.design, with_kits=False)
            arms, rule, course = start.arms, self._catalog.rule(start.design), None
        else:
            ledger = self._unblinded(str(name), "supply")
            stock, arms, rule = kits.stock_of(ledger), ledger.arms, self._log.rule(ledger)
            patients.update(coding.patient_key(case.site or "") for case in ledger.cases)
            course = so_far(ledger)
        named = (
            coding.tidy_text(each, "a site's name")
            for each in ([sites] if isinstance(sites, str) else sites)
        )
        everywhere = {coding.patient_key(site): site for site in named}
        everywhere = {key: stock.sites.get(key, site) for key, site in everywhere.items()}
        everywhere |= stock.supplied()
        if not everywhere:
            raise InputError("kits are kept by site; name each with --site")
        by_site = {site: patients[key] for key, site in sorted(everywhere.items())}
        found = supplies(stock, by_site, arms, further_patients(rule, course))
        if path is not None:
            counts = [(each.site, each.arm, each.to_add) for each in found]
            with new_file(path, overwrite=force, mode=0o600) as scratch:
                scratch.write_bytes(packing_list.new_list(counts, stock.kits))
        return Rows(found)

    def kits(
        self,
        name: str,
        path: Location | DataFrame,
        *,
        reason: str,
        unusable: bool = False,
        usable: bool = False,
        actor: str | None = None,
    ) -> Stocked:
        """Add all the kits of a packing list, or none.

        Args:
            name: The trial's.
            path: A file or a data frame with the columns `kit`, `arm` and `site`.
            reason: Why, for the log.
            unusable: Mark the kits of the column `kit` as not to be given, and add none.
            usable: Undo that.
            actor: Who the log names; by default the user of the operating system.
        """
        if usable and unusable:
            raise InputError("--usable and --unusable cannot both be given; choose one")
        why, before = coding.reason_text(reason), self._unblinded(name, "kits", actor)
        kits.stock_of(before)
        sites = sites_of(self._catalog, before)
        codes = packing_list.read_codes(path) if usable or unusable else []
        new = [] if codes else packing_list.read_kits(path, before.arms)
        with self._log.writing(name, actor) as draft:
            ledger = draft.ledger
            draft.add(
                kits.marking(ledger, codes, usable, why)
                if codes
                else kits.stocking(ledger, new, why)
            )
        marked = set(map(coding.patient_key, codes if unusable else ()))
        if holders := [
            c.patient for c in ledger.cases if coding.patient_key(c.kit or "") in marked
        ]:
            warn(f"some of these kits are with patients ({', '.join(holders)}); replace them")
        if any(
            len({kit.arm for kit in new if kit.site == site}) == 1 for site in {k.site for k in new}
        ):
            warn(
                "a site gets kits of one arm only, and may guess that they are alike; mix the arms"
            )
        known = set(map(coding.patient_key, sites))
        if strangers := {kit.site for kit in new if coding.patient_key(kit.site) not in known}:
            warn(
                f"{', '.join(sorted(strangers))} had no kit, token or patient; if that is a slip, "
                "mark its kits as unusable, and add them again under the right name"
            )
        if new and ledger.rehearsal:
            warn("a code break here would show a real kit's arm, so add only made-up codes")
        warn(*low_stock(ledger))
        changed = sum(len(event.details["kits"]) for event in draft.events)
        return Stocked(changed, len(codes or new) - changed)

    def replace_kit(
        self,
        name: str,
        patient: str,
        *,
        reason: str,
        replaces: str | None = None,
        site: str | None = None,
        actor: str | None = None,
    ) -> Replacement:
        """Give a patient another kit of the same arm, from their site's stock.

        Args:
            name: The trial's.
            patient: Their identifier.
            reason: Why, for the log.
            replaces: The kit that they have now. Without it, a request with the same person and
                reason as the last is taken for a repeat.
            site: The site for which one acts, which has no access to another site's patients.
            actor: Who the log names; by default the user of the operating system.
        """
        why, patient = coding.reason_text(reason), coding.patient_id(patient)
        with self._log.writing(name, actor) as draft:
            kits.stock_of(ledger := draft.ledger)
            case = ledger.case(patient, coding.site_name(site))
            if not _was_replaced(case, replaces, why, draft.actor):
                draw = randomness.kit_draw(draft.key, ledger.head.events + 1)
                draft.add(kits.replacing(ledger, case, why, draw, draft.key))
        kit = ledger.case(patient).kit or ""
        again = None
        if not draft.events:
            again = (
                f"{kit} was given for this already; to replace it too, name it as the one replaced"
            )
        warn(again)
        self._confide(draft, *low_stock(ledger))
        return Replacement(case.patient, kit, not draft.events, again)

    def unblind(
        self,
        name: str,
        patient: str,
        *,
        reason: str,
        site: str | None = None,
        actor: str | None = None,
    ) -> Unblinding:
        """Break one patient's code in an emergency, whatever the state of the trial.

        Args:
            name: The trial's.
            patient: Their identifier.
            reason: Why, for the log.
            site: The site for which one acts, which has no access to another site's patients.
            actor: Who the log names; by default the user of the operating system.
        """
        patient, why = coding.patient_id(patient), coding.reason_text(reason)
        try:
            with self._log.writing(name, actor) as draft:
                case = draft.ledger.case(patient, coding.site_name(site))
                draft.add(kits.unblinding(draft.ledger, case, why, draft.actor))
        except RetiredError:
            raise ConflictError(
                "this store is retired, so the code was not broken; use the service that the trial "
                "has moved to, or in an emergency open the kit's sealed sheet and tell the office"
            ) from None
        note_access(self._catalog, name, f"code break of {case.patient}", actor)
        breaks = draft.ledger.case(patient).breaks
        *_, last = (each for each in breaks if same_person(each.actor, draft.actor))
        return Unblinding(case.patient, case.kit or "", case.arm, last.time)

    def sheets(
        self,
        name: str,
        path: Location,
        *,
        site: str | None = None,
        kits: Location | DataFrame | None = None,
        force: bool = False,
    ) -> Path:
        """Write a sheet for each kit, to print and seal, for a code break with the service down.

        Args:
            name: The trial's.
            path: The HTML file to write. It holds every kit's arm.
            site: Only this one's kits.
            kits: A packing list, for kits that are yet to be sent and added.
            force: Whether to replace a file that exists.
        """
        from policystore.trials.documents.sheets import sealed_sheets

        ledger = self._unblinded(name, "sheets")
        new = None if kits is None else packing_list.read_kits(kits, ledger.arms)
        with new_file(path, overwrite=force, mode=0o600) as scratch:
            scratch.write_text(sealed_sheets(ledger, coding.site_name(site), new), "utf-8")
        return full_path(path)


def _was_replaced(case: Patient, old: str | None, reason: str | None, actor: str) -> bool:
    """Whether this request has been met already."""
    if old is None:
        last = case.replacements[-1:]
        return any(same_person(e.actor, actor) and e.details["reason"] == reason for e in last)
    had = [coding.patient_key(each) for each in case.kits]
    if (key := coding.patient_key(coding.kit_code(old))) not in had:
        raise ConflictError(f"{case.patient!r} was never given the kit {old!r:.40}; check both")
    return key != had[-1]
