"""The law of a trial's final state, and the test that it makes exact."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from policystore.allocation import Rule
from policystore.compiler import kernel
from policystore.errors import InputError
from policystore.evaluation.exact.forward_pass import Layer, Stage, log_choose, stages
from policystore.evaluation.finished_trials import Trials
from policystore.evaluation.limits import check_forward_pass, check_room
from policystore.evaluation.significance import exact_statistic
from policystore.progress import Progress, silent

_AS_EXTREME = 1e-9  # statistics this close count as equal


@dataclass(frozen=True, eq=False)
class FinalLaw:
    """The states in which a trial of two binary arms with immediate outcomes can end."""

    size: int
    trials: Trials  # one for each such state
    weights: np.ndarray  # g / (C(nA, sA) C(nB, sB)), which no scenario changes

    def chances(self, rates: Sequence[float]) -> np.ndarray:
        """The chance of each of `trials` when these are the true rates."""
        out = np.empty_like(self.weights)
        on_a, on_b = (binomial_table(self.size, rate) for rate in rates)
        kernel(_weigh)(self.weights, *self.trials[:2], on_a, on_b, out)
        return out

    def p_values(self, trials: Trials) -> np.ndarray:
        """The exact test, of trials that ran to the end or were stopped by the look.

        When the rates are equal, the law of the final state given the patients and successes in
        all does not depend on the rate. The p-value is its chance of a |z| at least as large. It is
        NaN if the design cannot end with those patients and successes.
        """
        sizes, p_values = abs(exact_statistic(trials)), np.full(len(trials.stopped), np.nan)
        for margin, members in _by_margin(trials):
            if margin in self._tails:
                ordered, tails = self._tails[margin]
                p_values[members] = tails[np.searchsorted(ordered, sizes[members] - _AS_EXTREME)]
        return p_values

    @cached_property
    def _tails(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each margin, the values of |z| in order, and the chance of each or a larger."""
        sizes = abs(exact_statistic(self.trials))
        ways = log_choose(self.trials.patients, self.trials.total.astype(int)).sum(axis=0)
        log_g = np.log(self.weights) + ways
        found = {}
        for margin, members in _by_margin(self.trials):
            members = members[np.argsort(sizes[members])]
            tails = np.cumsum(np.exp(log_g[members] - log_g[members].max())[::-1])[::-1]
            found[margin] = sizes[members], np.append(tails / tails[0], 0.0)
        return found


def _by_margin(trials: Trials) -> list[tuple[int, np.ndarray]]:
    """The trials grouped by their patients and successes in all."""
    margins = (trials.patients.sum(axis=0) << 32) + trials.total.sum(axis=0).astype(np.int64)
    order = np.argsort(margins, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(margins[order])) + 1)
    return [(int(margins[members[0]]), members) for members in groups if len(members)]


def _weigh(
    weights: np.ndarray,
    patients: np.ndarray,
    total: np.ndarray,
    on_a: np.ndarray,
    on_b: np.ndarray,
    out: np.ndarray,
) -> None:
    for at in range(len(weights)):
        chance_a = on_a[patients[0, at], int(total[0, at])]
        out[at] = weights[at] * chance_a * on_b[patients[1, at], int(total[1, at])]


@lru_cache(maxsize=32)
def binomial_table(size: int, rate: float) -> np.ndarray:
    """The chance of s successes in n, by [n, s]."""
    table = np.zeros((size + 1, size + 1))
    table[0, 0] = 1
    for n in range(size):
        table[n + 1] = table[n] * (1 - rate)
        table[n + 1, 1:] += table[n, :-1] * rate
    return table


def final_law(rule: Rule, progress: Progress = silent) -> FinalLaw:
    """One forward pass."""
    _check(rule)
    size = rule.design.size
    ends: dict[int, Layer] = {}
    for layer, patients, _ in stages(rule):
        progress(f"evaluating {rule.design}", layer.step**4, size**4)
        if not patients:
            ends.setdefault(layer.step, Layer.empty(layer.step)).weights[:] += layer.weights
    reached = [(layer, np.flatnonzero(layer.weights)) for layer in ends.values()]
    trials = Trials.of_states(np.hstack([layer.states(places) for layer, places in reached]).T)
    weights = np.concatenate([layer.weights[places] for layer, places in reached])
    total, enrolled = (
        rule.design.oriented(trials.total, trials.patients),
        trials.patients.sum(axis=0),
    )
    return FinalLaw(size, Trials(trials.patients, total, enrolled < size), weights)


def chances_by_patient(rule: Rule, rates: Sequence[Sequence[float]]) -> np.ndarray:
    """The chance of each arm, given that the patient is enrolled, by [scenario, patient, arm]."""
    _check(rule)
    size = rule.design.size
    successes = rule.design.oriented(np.array(rates, float)).tolist()
    tables = np.array([[binomial_table(size, rate) for rate in pair] for pair in successes])
    chances = np.zeros((len(rates), size, 2))
    for stage in stages(rule):
        if stage.patients:
            step = stage.layer.step
            chances[:, step : step + stage.patients] += _arm_chances(stage, tables)[:, np.newaxis]
    with np.errstate(invalid="ignore"):
        return chances / chances.sum(axis=2, keepdims=True)


def _arm_chances(stage: Stage, tables: np.ndarray) -> np.ndarray:
    layer = stage.layer
    to_a = Layer(layer.step, layer.weights * stage.chances)
    found = np.zeros((len(tables), 2))
    for arm, moving in enumerate((to_a, Layer(layer.step, layer.weights - to_a.weights))):
        for n_a in range(layer.step + 1):
            n_b = layer.step - n_a
            on_a, on_b = tables[:, 0, n_a, : n_a + 1], tables[:, 1, n_b, : n_b + 1]
            found[:, arm] += (on_a @ moving.block(n_a) * on_b).sum(axis=1)
    return found


def _check(rule: Rule) -> None:
    check_forward_pass(rule.design, "simulate it")
    check_room(rule.design)
    if rule.traits.draws or rule.simulation_only:
        raise InputError(
            f"{rule.design} draws random numbers of its own, so it cannot be worked out exactly; "
            "use simulate in place of evaluate"
        )
