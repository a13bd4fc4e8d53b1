"""The committee's open report. It is for blinded readers too, so has nothing by arm."""

import statistics
from bisect import bisect
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from policystore.analysis.revisions import NO_SITE
from policystore.trials.documents.charts import STYLES, Chart, chart, ticks
from policystore.trials.documents.printing import document
from policystore.trials.follow_up import due_of, overview, today
from policystore.trials.patient import Patient
from policystore.trials.state import TrialState

MOST_SITES = 24  # that fit on the page


class SiteRow(NamedTuple):
    site: str
    enrolled: int
    outside: int
    left: int  # withdrawn, or allocated in error
    outcomes: int
    complete: float | None  # of those that have come or should have
    overdue: int
    unverified: int
    median_days: float | None  # from the allocation until the outcome was first in use
    longest_days: int | None
    corrections: int
    code_breaks: int


def open_report(ledger: TrialState) -> str:
    return document("open", ledger, **open_part(ledger, MOST_SITES))


def open_part(ledger: TrialState, most_sites: int) -> dict[str, object]:
    sites = _by_site(ledger.cases, most_sites)
    rows = [_row(ledger, *each) for each in (*sites.items(), ("All", ledger.cases))]
    return {
        "figures": overview(ledger),
        "protocol": ledger.protocol,
        "started": ledger.created.time[:10],
        "sites": rows,
        "recruitment": _recruitment(ledger, _by_site(ledger.cases, len(STYLES))),
        "broken": [case for case in ledger.cases if case.breaks],
    }


def _by_site(cases: Sequence[Patient], most: int) -> dict[str, list[Patient]]:
    """The smallest sites are put together if there are too many."""
    sites: dict[str, list[Patient]] = {}
    for case in cases:
        sites.setdefault(case.site or NO_SITE, []).append(case)
    largest = sorted(sites.items(), key=lambda each: (-len(each[1]), each[0]))
    if len(rest := largest[most - 1 :]) > 1:
        together = [case for _, own in rest for case in own]
        largest[most - 1 :] = [(f"{len(rest)} smaller sites", together)]
    return dict(largest)


def _row(ledger: TrialState, site: str, cases: Sequence[Patient]) -> SiteRow:
    corrected = Counter(
        e.after.sequence
        for e in ledger.superseded
        if e.event.kind == "recorded" and e.before.outcome is not None
    )
    waiting = [due_of(ledger, case) for case in cases if case.status == "pending"]
    days = [
        (date.fromisoformat(case.recorded.time[:10]) - date.fromisoformat(case.allocated_on)).days
        for case in cases
        if case.recorded and case.in_use is not None
    ]
    expected = len(days) + sum(each.due_on is None or each.due_on < today() for each in waiting)
    return SiteRow(
        site,
        enrolled=len(cases),
        outside=sum(case.outside for case in cases),
        left=sum(case.flag is not None for case in cases),
        outcomes=len(days),
        complete=len(days) / expected if expected else None,
        overdue=sum(bool(each.overdue) for each in waiting),
        unverified=sum(case.first is not None for case in cases),
        median_days=statistics.median(days) if days else None,
        longest_days=max(days, default=None),
        corrections=sum(corrected[case.sequence] for case in cases),
        code_breaks=sum(bool(case.breaks) for case in cases),
    )


def _recruitment(ledger: TrialState, sites: dict[str, list[Patient]]) -> Chart | None:
    if not sites:
        return None
    days = [date.fromisoformat(case.allocated_on) for case in ledger.cases]
    first = min(date.fromisoformat(ledger.created.time[:10]), *days)
    last = max([*days, *[date.fromisoformat(today())] * ledger.has_places])
    span, series = range((last - first).days + 1), []
    for cases in sites.values():
        own = sorted(case.allocated_on for case in cases)
        series.append([(day + 1, bisect(own, str(first + timedelta(day)))) for day in span])
    y_ticks = ticks(0, max(map(len, sites.values())), 1)
    return chart("Patients enrolled", list(sites), series, len(span), y_ticks, f"Days from {first}")
