"""The allocations and looks of a trial that rested on outcomes which were later changed."""

from bisect import bisect
from collections import Counter
from collections.abc import Iterator

from policystore.allocation.looks import Look
from policystore.allocation.traits import traits_of
from policystore.analysis.revisions import NO_SITE, RevisedLook, Revision
from policystore.trials.next_events.course import hold
from policystore.trials.protocol import in_words
from policystore.trials.state import TrialState


def revisions(ledger: TrialState) -> list[Revision]:
    """By the site of the patient whose outcome was changed, and then in order of time."""
    design = ledger.design
    if not ledger.superseded or traits_of(design).ignores_outcomes:
        return []
    burn_in, found = design.arms * design.burn_in, []
    adaptive = [case for case in ledger.cases if case.basis and case.place >= burn_in]
    bases = [case.basis or 0 for case in adaptive]
    for before, after, event in ledger.superseded:
        by_site: dict[str, list[str]] = {}
        for case in adaptive[bisect(bases, before.since or 0) : bisect(bases, event.number)]:
            by_site.setdefault(case.allocated.details["site"] or NO_SITE, []).append(case.patient)
        if by_site:
            patient, site = ledger.cases[after.sequence - 1].patient, before.site or NO_SITE
            who = before.first.actor if before.first else event.actor
            old, new = (in_words(ledger.protocol, design, each.in_use) for each in (before, after))
            change = before.in_use, after.in_use, f"from {old} to {new}"
            found.append(Revision(patient, site, *change, event.time, who, by_site))
    return sorted(found, key=lambda each: each.site)


def by_site(found: list[Revision]) -> Iterator[str]:
    """A site whose changed outcomes keep coming before its own allocations may be steering."""
    for site, count in Counter(each.site for each in found).items():
        lists = [each.allocations for each in found if each.site == site]
        used = {patient for each in lists for patients in each.values() for patient in patients}
        own = {patient for each in lists for patient in each.get(site, ())}
        yield (
            f"{site} has had {_many(count, 'change')} to outcomes that were in use, on which "
            f"{_many(len(used), 'allocation')} had rested, {len(own)} of its own"
        )


def _many(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def held_looks(ledger: TrialState) -> list[Look]:
    """Those of the key `looks`, or else the interim look in the same form."""
    if ledger.look is None:
        return [look for look in ledger.looks if look.advice]
    decision = ledger.look_decision if ledger.protocol or not ledger.look else "stop"
    advice = "efficacy" if ledger.look else "continue"
    return [Look(ledger.design.interim_step or 0, None, advice=advice, decision=decision)]


def revised_looks(ledger: TrialState) -> list[RevisedLook]:
    found = []
    for look in held_looks(ledger) if ledger.superseded else ():
        now = _advice_now(ledger, look)
        if look.advice != (now or "continue"):
            found.append(RevisedLook(look.outcomes, look.advice or "", now))
    return found


def _advice_now(ledger: TrialState, look: Look) -> str | None:
    """On the first outcomes to have come, of those that still stand."""
    design = ledger.design
    known = [each for each in ledger.history() if each.outcome is not None]
    if len(known) < look.outcomes:
        return None
    first = sorted(known, key=lambda each: each.recorded)[: look.outcomes]
    tally = Counter((each.arm, design.oriented(each.outcome or 0)) for each in first)
    return hold(design, look, (tally[0, 1], tally[0, 0], tally[1, 1], tally[1, 0])).advice
