"""Each design's final law, worked out once in a process."""

import math
import threading
from collections import OrderedDict
from dataclasses import replace
from functools import partial

from policystore.allocation import Rule
from policystore.allocation.looks import Look
from policystore.designs import Design
from policystore.evaluation.exact.boundaries import law_with_boundaries, stops_at
from policystore.evaluation.exact.final_states import FinalLaw, law_of, stages
from policystore.evaluation.exact.layer import Stops
from policystore.evaluation.limits import check_room
from policystore.progress import Progress, silent
from policystore.solver.look import stopping

_KEPT_BYTES = 300_000_000  # of laws, besides the latest
_KEPT_LAWS = 16


class _Laws:
    """The laws that this process has worked out, so that no scenario or test repeats a pass."""

    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[object, ...], FinalLaw] = OrderedDict()
        self._lock = threading.Lock()

    def find(self, key: tuple[object, ...]) -> FinalLaw | None:
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
            return self._kept.get(key)

    def add(self, key: tuple[object, ...], law: FinalLaw) -> None:
        with self._lock:
            self._kept[key] = law

    def has(self, design: Design) -> bool:
        with self._lock:
            return any(key[0] == design for key in self._kept)

    def trim(self, most: int = _KEPT_BYTES) -> None:
        with self._lock:
            sizes = [sum(e.weights.nbytes for e in law.layers) for law in self._kept.values()]
            while sum(sizes) > most or len(sizes) > _KEPT_LAWS:
                self._kept.popitem(last=False)
                del sizes[0]


LAWS = _Laws()


def make_room(design: Design, lists_states: bool = False) -> None:
    """Let go of other large laws, and refuse work that would still not fit. See `check_room`."""
    if not (has_law := LAWS.has(design)):
        LAWS.trim()
    check_room(design, lists_states, has_law)


def final_law(rule: Rule, progress: Progress = silent) -> FinalLaw:
    """From one forward pass, unless this process has made it already."""
    design = rule.design
    key = design, rule.module, getattr(rule.plan.actions, "files", None)
    if (law := LAWS.find(key)) is None:
        make_room(design, lists_states=design.looks is not None)
        if design.looks and not design.looks.futility:
            law = law_with_boundaries(rule, design.looks, progress)
        else:
            law = law_of(design, stages(rule, stops_of(rule, progress), progress))
            law = replace(law, boundaries=boundaries_of(rule, progress))
        LAWS.add(key, law)
    return law


def without_futility(rule: Rule) -> Rule:
    """The rule without its stops for futility, which do not bind."""
    design = rule.design.without_futility()
    return rule if design == rule.design else replace(rule, design=design)


def boundaries_of(rule: Rule, progress: Progress = silent) -> tuple[float, ...]:
    """One for each of the design's looks, and the last for its end; or none if it has no looks."""
    return final_law(without_futility(rule), progress).boundaries if rule.design.looks else ()


def planned_looks(rule: Rule, progress: Progress = silent) -> list[Look]:
    """The design's looks, and last its final test; or none."""
    steps = (*rule.design.look_steps, rule.design.size)
    return list(
        map(Look, steps, (b if b < math.inf else None for b in boundaries_of(rule, progress)))
    )


def stops_of(rule: Rule, progress: Progress = silent) -> Stops:
    design = rule.design
    if design.looks:
        return stops_at(rule, design.looks, boundaries_of(rule, progress)[:-1], design.size)
    interim = partial(stopping, level=design.interim or 0)
    return Stops(design.size, dict.fromkeys(design.look_steps, interim))
