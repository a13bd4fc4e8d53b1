"""The law of a trial's final state, from the pass that suits its rule."""

import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from policystore.allocation import Rule
from policystore.designs import Design
from policystore.errors import InputError
from policystore.evaluation.exact.binomials import binomials
from policystore.evaluation.exact.layer import Layer, Stage
from policystore.evaluation.finished_trials import Trials
from policystore.evaluation.limits import check_forward_pass, check_room, quick_steps
from policystore.progress import Progress, silent

_KEPT_BYTES = 300_000_000  # of laws, besides the latest
_KEPT_LAWS = 16
_UNLIKELY = 1e-21


@dataclass(frozen=True, eq=False)
class FinalLaw:
    """The states in which a trial of two binary arms with immediate outcomes can end.

    They are counted as outcomes are measured. The last layer is of trials that were not stopped.
    """

    size: int
    layers: list[Layer]
    criticals: dict[tuple[int, float], np.ndarray] = field(default_factory=dict)  # see `exact_test`

    def likely(self, rates: Sequence[float]) -> tuple[Trials, np.ndarray]:
        """Every final state that matters under these rates, and its chance."""
        on_a, on_b = (binomials(self.size, rate) for rate in rates)
        states, chances = [], []
        for layer in self.layers:
            for n_a in range(layer.step + 1):
                (rows, a), (columns, b) = on_a.inside(n_a), on_b.inside(n_b := layer.step - n_a)
                block = layer.block(n_a)[rows, columns] * np.outer(a, b)
                s_a, s_b = np.nonzero(block > _UNLIKELY)
                chances.append(block[s_a, s_b])
                s_a, s_b = s_a + rows.start, s_b + columns.start
                states.append(np.array([s_a, n_a - s_a, s_b, n_b - s_b], np.int16))
        trials = Trials.of_states(np.hstack(states).T)
        stopped = trials.patients.sum(axis=0) < self.size
        return trials._replace(stopped=stopped), np.concatenate(chances)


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
        make_room(design)
        law = law_of(design, stages(rule, progress))
        LAWS.add(key, law)
    return law


def law_of(design: Design, course: Iterator[Stage]) -> FinalLaw:
    ends: dict[int, Layer] = {}
    for layer in (stage.layer for stage in course if stage.ends):
        if ends.setdefault(layer.step, layer) is not layer:  # one more result of a burn-in
            ends[layer.step].weights[:] += layer.weights
    layers = [ends[step].reversed() if design.harm else ends[step] for step in sorted(ends)]
    return FinalLaw(design.size, layers)


def stages(rule: Rule, progress: Progress = silent, every_step: bool = False) -> Iterator[Stage]:
    """Every trial's course, with successes counted first."""
    design = rule.design
    check_forward_pass(design, "simulate it")
    if rule.traits.draws or rule.simulation_only:
        raise InputError(
            f"{design} draws random numbers of its own, so it cannot be worked out exactly; "
            "use simulate in place of evaluate"
        )
    for stage in _quickest(rule, every_step):
        progress(f"evaluating {design}", stage.layer.step**4, design.size**4)
        yield stage


def _quickest(rule: Rule, every_step: bool) -> Iterator[Stage]:
    """Each pass is imported when it is needed, as only the plain one has to compile the rule."""
    quick, start = quick_steps(rule.design), None
    if quick and rule.traits.ignores_outcomes:
        from policystore.evaluation.exact.blind_pass import blind_stages

        yield from blind_stages(rule)
    elif quick:
        from policystore.evaluation.exact.table_pass import table_stages

        for stage in table_stages(rule, every_step):
            if stage.ends or stage.layer.step < quick:
                yield stage
            else:
                start = stage.layer.copied()
        del stage
    if quick < rule.design.size:
        from policystore.evaluation.exact.plain_pass import plain_stages

        yield from plain_stages(rule, start)
