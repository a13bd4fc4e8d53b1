"""Each design's policy: the next patient's chance of an arm, by what has been observed."""

from collections.abc import Iterator, Sequence

from policystore.drawing import Plot, map_figure
from policystore.reports import labels
from policystore.reports.figure_data import DesignEvidence
from policystore.reports.scope import Scope

_MAP_ROWS = 4  # designs to a figure, so that one fits a page


def maps(scope: Scope, evidence: Sequence[DesignEvidence]) -> Iterator[Plot]:
    mapped = [each for each in evidence if each.maps]
    splits = {"even": "with the patients split evenly", "uneven": "with the control left behind"}
    caption = (
        f"The next patient's chance of {scope.letter}, given what has been observed. Above each "
        "panel are the patients so far, and how many of them each of the two arms has had. On "
        "the dotted line they have done equally well. Any burn-in and looks are set aside."
    )
    if scope.first.arms > 2 or not scope.binary:
        caption += " All else that has been observed is as in the main scenario."
    for split, (name, words) in enumerate(splits.items()):
        for first in range(0, len(mapped), _MAP_ROWS):
            more = ("-continued", ", continued") if first else ("", "")
            rows = [(each.label, each.maps[split]) for each in mapped[first : first + _MAP_ROWS]]
            figure = map_figure(rows, labels.truth(scope), scope.letter)
            yield Plot(f"policy-{name}{more[0]}", f"The policy, {words}{more[1]}", caption, figure)
