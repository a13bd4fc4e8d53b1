"""The kits of a blinded trial: adding and marking them, choosing one, and breaking the code."""

from collections import Counter
from collections.abc import Sequence

from policystore.errors import ConflictError, InputError
from policystore.files.coding import patient_key
from policystore.trials import randomness
from policystore.trials.hash_chain import Step
from policystore.trials.kits.stock import Kit, Stock
from policystore.trials.next_events.course import needed, refuse_if_locked
from policystore.trials.patient import Patient, same_person
from policystore.trials.state import TrialState


def stock_of(ledger: TrialState) -> Stock:
    if ledger.stock is None:
        raise ConflictError(
            f"trial {ledger.name} has no kits: it is open-label, and an allocation shows its arm"
        )
    return ledger.stock


def check_new_sites(stock: Stock, kits: Sequence[Kit], arms: Sequence[str]) -> None:
    """A site's first kits must let it allocate, whatever its reserve."""
    counts = Counter((patient_key(kit.site), kit.arm) for kit in kits)
    for site in dict.fromkeys(kit.site for kit in kits if patient_key(kit.site) not in stock.sites):
        for arm in arms:
            if (count := counts[patient_key(site), arm]) <= randomness.LARGEST_RESERVE:
                raise InputError(
                    f"the site {site!r} has too few kits of {arm}: {count}, where each arm needs "
                    f"{randomness.LARGEST_RESERVE + 1} or more; check the site's name, or add kits"
                )


def stocking(ledger: TrialState, kits: Sequence[Kit], reason: str | None) -> Step | None:
    reason, stock = needed(reason, "why kits are added"), stock_of(ledger)
    known = [(kit, old) for kit in kits if (old := stock.find(kit.code))]
    same = all(
        kit.arm == old.arm and patient_key(kit.site) == patient_key(old.site) for kit, old in known
    )
    if same and len(known) == len(kits):
        return None
    refuse_if_locked(ledger)
    # A kit that was listed wrongly is marked as unusable, and may then be listed again.
    if repeated := [
        kit.code for kit, old in known if old.usable or old.given or kit[1:3] == old[1:3]
    ]:
        raise InputError(
            f"the code {repeated[0]!r} is repeated: the trial has such a kit already, so "
            "nothing was loaded; list only new kits"
        )
    check_new_sites(stock, kits, ledger.arms)
    return Step("stocked", {"kits": [list(kit[:3]) for kit in kits], "reason": reason})


def marking(
    ledger: TrialState, codes: Sequence[str], usable: bool, reason: str | None
) -> Step | None:
    reason, stock, changed = needed(reason, "why kits are marked"), stock_of(ledger), []
    for code in codes:
        if (kit := stock.find(code)) is None:
            raise InputError(
                f"trial {ledger.name} has no kit {code!r}, so none was marked; check it"
            )
        changed += [kit.code] * (kit.usable != usable)
    if not changed:
        return None
    refuse_if_locked(ledger)
    return Step("marked", {"kits": changed, "usable": usable, "reason": reason})


def with_kit(ledger: TrialState, allocation: Step, draw: float, key: bytes | None) -> Step:
    """Add the kit to an allocation. Without the `key`, the reserve is taken to be the least."""
    details = allocation.details
    if details["site"] is None:
        raise InputError(f"the kits of trial {ledger.name} are kept by site; give --site")
    chosen = _choose(ledger, details["site"], details["arm"], draw, key)
    return Step(allocation.kind, details | chosen)


def replacing(
    ledger: TrialState, case: Patient, reason: str | None, draw: float, key: bytes | None
) -> Step:
    reason = needed(reason, f"why {case.patient!r} needs another kit")
    stock_of(ledger)
    refuse_if_locked(ledger)
    if ledger.closed or case.flag == "in_error":
        why = "the trial is closed" if ledger.closed else f"{case.patient!r} was allocated in error"
        raise ConflictError(f"{why}, so no kit was given; ask the trial office")
    chosen = _choose(ledger, case.site or "", case.arm, draw, key)
    return Step("replaced", {"patient": case.patient, "reason": reason, **chosen})


def _choose(
    ledger: TrialState, site: str, arm: str, draw: float, key: bytes | None
) -> dict[str, object]:
    """A site that is short of any arm gives no kit, so that a refusal says nothing of this arm."""
    stock = stock_of(ledger)
    for place, each in enumerate(ledger.arms):
        reserve = 1 if key is None else randomness.reserve(key, patient_key(site), place)
        if len(stock.shelf(site, each)) <= reserve:
            raise ConflictError(
                f"the site {site} has too few kits, so none was given and nothing was allocated; "
                "ask the trial office for more"
            )
    shelf = stock.shelf(site, arm)
    return {"kit": shelf[int(draw * len(shelf))], "kit_draw": draw}


def unblinding(ledger: TrialState, case: Patient, reason: str | None, actor: str) -> Step | None:
    """It changes no data, so is allowed whatever the trial's state."""
    stock_of(ledger)
    reason = needed(reason, f"why the code of {case.patient!r} must be broken")
    if any(same_person(e.actor, actor) and e.details["reason"] == reason for e in case.breaks):
        return None
    return Step("unblinded", {"patient": case.patient, "reason": reason})
