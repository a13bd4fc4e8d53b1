"""The kits of a blinded trial, and its emergency code break."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from policystore.errors import ConflictError, InputError, warn
from policystore.files import DataFrame, Location, coding, full_path
from policystore.files.writing import new_file
from policystore.tabular import Rows
from policystore.trials.events import kits
from policystore.trials.kits import packing_list
from policystore.trials.kits.stock import Stock
from policystore.trials.kits.supply import Supply, low_stock, supplies
from policystore.trials.patient import Patient, same_person
from policystore.trials.protocol_file import read_protocol
from policystore.trials.running.service import TrialService
from policystore.trials.storage import RetiredError
from policystore.trials.tokens import Tokens, sites_of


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
            trial = self._unblinded(str(name), "supply")
            stock, arms, rule = kits.stock_of(trial), trial.arms, self._log.rule(trial)
            patients.update(coding.patient_key(each.site or "") for each in trial.patients)
            course = so_far(trial)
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
        sites = sites_of(Tokens(self._catalog), before)
        codes = packing_list.read_codes(path) if usable or unusable else []
        new = [] if codes else packing_list.read_kits(path, before.arms)
        with self._log.writing(name, actor) as transaction:
            trial = transaction.trial
            if codes:
                transaction.add(kits.KitsMarked.of(trial, codes, usable, why))
            else:
                transaction.add(kits.KitsStocked.of(trial, new, why))
        unfit = set(map(coding.patient_key, codes if unusable else ()))
        holders = [
            each.identifier
            for each in trial.patients
            if coding.patient_key(each.kit or "") in unfit
        ]
        if holders:
            warn(f"some of these kits are with patients ({', '.join(holders)}); replace them")
        arms_by_site = Counter(site for site, _ in {(kit.site, kit.arm) for kit in new})
        if 1 in arms_by_site.values():
            warn(
                "a site gets kits of one arm only, and may guess that they are alike; mix the arms"
            )
        known = set(map(coding.patient_key, sites))
        if unknown := {kit.site for kit in new if coding.patient_key(kit.site) not in known}:
            warn(
                f"{', '.join(sorted(unknown))} had no kit, token or patient; if that is a slip, "
                "mark its kits as unusable, and add them again under the right name"
            )
        if new and trial.rehearsal:
            warn("a code break here would show a real kit's arm, so add only made-up codes")
        warn(*low_stock(trial))
        changed = sum(len(event.details["kits"]) for event in transaction.events)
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
        why, identifier = coding.reason_text(reason), coding.patient_id(patient)
        with self._log.writing(name, actor) as transaction:
            trial, key = transaction.trial, transaction.key
            kits.stock_of(trial)
            before = trial.patient(identifier, coding.site_name(site))
            if not _was_replaced(before, replaces, why, transaction.actor):
                draw = kits.next_kit_draw(trial, key)
                transaction.add(kits.KitReplaced.of(trial, before, why, draw, key))
        kit, again = trial.patient(identifier).kit or "", None
        if not transaction.events:
            again = (
                f"{kit} was given for this already; to replace it too, name it as the one replaced"
            )
        warn(again)
        self._warn_unblinding(transaction, *low_stock(trial))
        return Replacement(
            patient=before.identifier, kit=kit, repeated=not transaction.events, warning=again
        )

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
        identifier, why = coding.patient_id(patient), coding.reason_text(reason)
        try:
            with self._log.writing(name, actor) as transaction:
                trial = transaction.trial
                before = trial.patient(identifier, coding.site_name(site))
                transaction.add(kits.CodeBroken.of(trial, before, why, transaction.actor))
        except RetiredError:
            raise ConflictError(
                "this store is retired, so the code was not broken; use the service that the trial "
                "has moved to, or in an emergency open the kit's sealed sheet and tell the office"
            ) from None
        self._access.note(name, f"code break of {before.identifier}", actor)
        breaks = trial.patient(identifier).breaks
        own = [each for each in breaks if same_person(each.actor, transaction.actor)]
        return Unblinding(
            patient=before.identifier,
            kit=before.kit or "",
            arm=before.arm,
            unblinded_at=own[-1].time,
        )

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

        trial = self._unblinded(name, "sheets")
        new = None if kits is None else packing_list.read_kits(kits, trial.arms)
        with new_file(path, overwrite=force, mode=0o600) as scratch:
            scratch.write_text(sealed_sheets(trial, coding.site_name(site), new), "utf-8")
        return full_path(path)


def _was_replaced(patient: Patient, old: str | None, reason: str | None, actor: str) -> bool:
    """Whether this request has been met already."""
    if old is None:
        return bool(patient.replacements) and patient.replacements[-1].repeated_by(actor, reason)
    had = [coding.patient_key(each) for each in patient.kits]
    if (key := coding.patient_key(coding.kit_code(old))) not in had:
        raise ConflictError(
            f"{patient.identifier!r} was never given the kit {old!r:.40}; check both"
        )
    return key != had[-1]
