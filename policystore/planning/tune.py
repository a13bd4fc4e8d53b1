"""Choosing p and l: the most patient benefit that reaches a power and keeps the type I error."""

import copy
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from policystore import results
from policystore.catalog import Catalog
from policystore.compiler import in_order
from policystore.costs import format_seconds
from policystore.designs import Design, values
from policystore.errors import InputError, warn
from policystore.evaluation.limits import LARGEST_SIZE, check_room
from policystore.evaluation.options import (
    TWO_ARM_TESTS,
    Analysis,
    Values,
    known_word,
    listed_values,
    whole_number,
)
from policystore.evaluation.scenarios import Scenario, Scenarios, read_scenarios
from policystore.planning import search
from policystore.planning.search import Candidate, Setting
from policystore.progress import silent

CHANCES = (0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0)
MOST_DESIGNS = 5000
MOST_SCENARIOS = 100

_SIDE_BY_SIDE = 150  # smaller trials cannot keep every core busy, and take little memory
_ROUNDING = 1 + 1e-9
_EQUAL = (0.5, 0)
_V = TypeVar("_V")


@dataclass(frozen=True)
class Tuning:
    """`best` is None unless the target is `reached`; `most_powerful`, if none keeps the level."""

    n: int
    scenarios: list[list[float]]
    test: str
    alpha: float
    target_power: float
    reached: bool
    best: Candidate | None
    most_powerful: Candidate | None
    equal_randomisation: Candidate
    frontier: list[Candidate]
    tried: list[Candidate]


def tune(
    catalog: Catalog,
    n: int,
    scenarios: Scenarios,
    power: float,
    analysis: Analysis,
    p: Values[float] | None,
    minimum: Values[int | str] | None,
    settings: str | None,
) -> Tuning:
    """Search the recursion's designs for n patients. `settings` are further keys for them all.

    `p` and `minimum` list the values to try. Given `minimum`, every pair is tried; it may be `all`.
    """
    n = whole_number(n, "n", 2, LARGEST_SIZE)
    target = _read(values.probability, power, "the power")
    settings = _checked_settings(settings)
    harm = catalog.design(f"dp:n={n},l=0{settings}").harm
    equal = catalog.design(f"fixed:T={n}" + ",better=lower" * harm)
    known_word(analysis.test or "fisher", TWO_ARM_TESTS, "test")
    analysis = analysis.checked(equal)
    bench = _Bench(catalog, equal, settings, _alternatives(equal, scenarios), analysis)
    chances, minima = _chances(p), _minima(minimum, n)
    stride = max(n // 12, 1) if minimum is None else 1
    bench.check(chances, minima[::stride])

    tried = search.search(chances, minima, stride, target, bench.measure)
    tried.insert(0, bench.candidate(_EQUAL))
    chosen, frontier = search.best(tried, target), search.frontier(tried)
    return Tuning(
        n=n,
        scenarios=[list(each.means) for each in bench.scenarios],
        test=str(analysis.test),
        alpha=analysis.alpha,
        target_power=target,
        reached=chosen is not None,
        best=chosen,
        most_powerful=frontier[-1] if frontier else None,
        equal_randomisation=tried[0],
        frontier=frontier,
        tried=tried,
    )


@dataclass(frozen=True)
class _Bench:
    """Measures designs. Tables and results come from the store, or are added to it."""

    catalog: Catalog
    equal: Design
    settings: str
    scenarios: list[Scenario]
    analysis: Analysis

    def check(self, chances: Sequence[float], minima: Sequence[int]) -> None:
        count, request = len(chances) * len(minima), self._request((chances[-1], minima[-1]))
        if count > MOST_DESIGNS:
            raise InputError(f"that is more than {MOST_DESIGNS:,} designs; give fewer values of p")
        check_room(request.design)
        if (seconds := count * request.cost().seconds) > 300:
            warn(
                f"trying {count} designs may take {format_seconds(seconds)} on one core; what is "
                "done is kept, and --p and --l narrow the search"
            )

    def measure(self, settings: list[Setting]) -> list[Candidate]:
        found, mapping = [], in_order if self.equal.size <= _SIDE_BY_SIDE else map
        for candidate in mapping(self.candidate, settings):
            found.append(candidate)
            self.catalog.progress("trying designs", len(found), len(settings))
        return found

    def candidate(self, setting: Setting) -> Candidate:
        quiet = copy.copy(self.catalog)  # the same store, without a line for each small table
        quiet.progress = silent
        found = results.run(quiet, self._request(setting))

        def each(name: str) -> list[float]:
            return [result.measures[name] or 0.0 for result in found]

        error = each("type_i_error_max")[0]
        return Candidate(
            found[0].design,
            *setting,
            power=min(each("reject_overall")),
            successes=statistics.fmean(each("successes_mean")),
            share_best=statistics.fmean(each("share_best_mean")),
            type_i_error_max=error,
            type_i_error_rate=each("type_i_error_rate")[0],
            keeps_level=error <= self.analysis.alpha * _ROUNDING,
        )

    def _request(self, setting: Setting) -> results.Request:
        text = "dp:n={},p={!r},l={}{}".format(self.equal.size, *setting, self.settings)
        design = self.equal if setting == _EQUAL else self.catalog.design(text)
        return results.Request.of(design, self.scenarios, None, self.analysis)


def _read(reader: Callable[[str], _V], given: object, what: str) -> _V:
    try:
        return reader(str(given).strip())
    except InputError as error:
        raise InputError(f"{what} {error}, not {given!r}") from None


def _chances(given: object) -> list[float]:
    if given is None:
        return list(CHANCES)
    chances = sorted({_read(values.probability, each, "p") for each in _listed(given, "p")})
    if chances[0] < 0.5 or chances[-1] == 0.5:
        raise InputError("p is the chance of the favoured arm; give values above 0.5 and up to 1")
    return [each for each in chances if each > 0.5]  # at 0.5 is equal randomisation, always shown


def _minima(given: object, n: int) -> list[int]:
    if given is None or (isinstance(given, str) and given.strip().lower() == "all"):
        return list(range(n // 2 + 1))
    found = {
        _read(lambda text: values.patients(text, n), each, "l") for each in _listed(given, "l")
    }
    if max(found) > n // 2:
        raise InputError(f"two arms of {max(found)} do not fit in {n}; give l of at most {n // 2}")
    return sorted(found)


def _checked_settings(settings: str | None) -> str:
    text = (settings or "").strip().strip(",")
    keys = {part.partition("=")[0].strip().lower() for part in text.split(",")}
    if taken := keys & {"n", "p", "p_a", "p_b", "l", "ℓ"}:
        raise InputError(f"tune sets {min(taken)} itself; use --n, --p and --l, not --with")
    return f",{text}" if text else ""


def _alternatives(design: Design, scenarios: Scenarios) -> list[Scenario]:
    differing = [each for each in read_scenarios(design, scenarios) if each != each.null]
    if not differing:
        raise InputError(
            "power needs a scenario in which the arms differ, such as --theta 0.3,0.6; "
            "every null rate is checked in any case"
        )
    if len(differing) > MOST_SCENARIOS:
        raise InputError(f"tune takes up to {MOST_SCENARIOS} scenarios; give fewer")
    return differing


def _listed(given: object, what: str) -> list[object]:
    if not (listed := listed_values(given)):
        raise InputError(f"no value of {what} was given; give some, or leave it out")
    return listed
