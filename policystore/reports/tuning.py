"""Choosing p and l: the most patient benefit that reaches a power and keeps the type I error."""

import copy
import statistics
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from policystore import results
from policystore.analysis.null import NullCurve
from policystore.catalog import Catalog
from policystore.designs import Design, values
from policystore.errors import InputError, PolicyStoreWarning
from policystore.evaluation.law import final_law
from policystore.evaluation.limits import LARGEST_SIZE, check_room
from policystore.evaluation.options import TWO_ARM_TESTS, Analysis, known_word, whole_number
from policystore.evaluation.runs import in_order
from policystore.evaluation.scenarios import Scenario, read_scenarios
from policystore.reports import search
from policystore.reports.search import Score, Setting
from policystore.rules import build_rule
from policystore.work import format_seconds, silent

CHANCES = tuple(percent / 100 for percent in range(55, 101, 5))
MOST_DESIGNS = 5000
MOST_SCENARIOS = 100

_SIDE_BY_SIDE = 150  # smaller trials cannot keep every core busy, and take little memory
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class Candidate:
    """Benefit is averaged over the scenarios, and power is the least in any of them."""

    design: str
    p: float
    min_per_arm: int
    power: float
    successes: float
    share_best: float
    type_i_error: float | None  # the largest at any null rate; None if the choice did not need it
    null_rate: float | None  # where that falls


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
    scenarios: Any,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    test: str | None = None,
    p: Iterable[float] | str | None = None,
    minimum: Iterable[int | str] | str | None = None,
    settings: str | None = None,
) -> Tuning:
    """Search the recursion's designs for n patients. `settings` are further keys for them all.

    `p` and `minimum` list the values to try. Given `minimum`, every pair is tried; it may be `all`.
    """
    n = whole_number(n, "n", 2, LARGEST_SIZE)
    target = _read(values.probability, power, "the power")
    equal = catalog.design(f"fixed:T={n}")
    analysis = Analysis(known_word(test or "fisher", TWO_ARM_TESTS, "test"), alpha).checked(equal)
    bench = _Bench(
        catalog, n, _checked_settings(settings), _alternatives(equal, scenarios), analysis
    )
    chances, minima = _chances(p), _minima(minimum, n)
    stride = max(n // 12, 1) if minimum is None else 1
    bench.check(chances, minima[::stride])

    scores = search.search(chances, minima, stride, target, bench.score, bench.keeps_level)
    chosen = search.best(scores, target, bench.keeps_level)
    strongest = search.strongest(scores, bench.keeps_level)
    bench.prepare(list(search.frontier(scores, lambda _: True)))
    frontier = list(search.frontier(scores, bench.keeps_level))
    bench.score([_EQUAL])
    bench.keeps_level(_EQUAL)
    return Tuning(
        n=n,
        scenarios=[list(each.means) for each in bench.scenarios],
        test=str(analysis.test),
        alpha=analysis.alpha,
        target_power=target,
        reached=chosen is not None,
        best=bench.candidate(chosen) if chosen else None,
        most_powerful=bench.candidate(strongest) if strongest else None,
        equal_randomisation=bench.candidate(_EQUAL),
        frontier=[bench.candidate(each) for each in frontier],
        tried=[bench.candidate(each) for each in sorted(scores)],
    )


_EQUAL = Setting(0.5, 0)


@dataclass(frozen=True)
class _Bench:
    """Measures each setting once. Tables and results come from the store, or are added to it."""

    catalog: Catalog
    n: int
    settings: str
    scenarios: list[Scenario]
    analysis: Analysis
    found: dict[Setting, list[results.Result]] = field(default_factory=dict)
    errors: dict[Setting, tuple[float, float]] = field(default_factory=dict)

    def design(self, setting: Setting) -> Design:
        if setting == _EQUAL:
            return self.catalog.design(f"fixed:T={self.n}")
        keys = f"n={self.n},p={setting.p!r},l={setting.minimum}"
        return self.catalog.design(f"dp:{keys}{self.settings}")

    def check(self, chances: Sequence[float], minima: Sequence[int]) -> None:
        count = len(chances) * len(minima)
        if count > MOST_DESIGNS:
            raise InputError(f"that is more than {MOST_DESIGNS:,} designs; give fewer values of p")
        design = self.design(Setting(chances[-1], minima[-1]))
        request = results.Request.of(design, self.scenarios, None, self.analysis)
        check_room(design)
        if (seconds := count * request.cost().seconds) > 300:
            warnings.warn(
                f"trying {count} designs may take {format_seconds(seconds)} on one core; what is "
                "done is kept, and --p and --l narrow the search",
                PolicyStoreWarning,
                stacklevel=3,
            )

    def score(self, settings: list[Setting]) -> dict[Setting, Score]:
        self._each("trying designs", self._evaluate, settings)
        candidates = {each: self.candidate(each) for each in settings}
        # Rounding lets designs that differ only in the last digits tie.
        return {key: Score(round(c.successes, 9), c.power) for key, c in candidates.items()}

    def prepare(self, settings: list[Setting]) -> None:
        self._each("checking type I error", self.keeps_level, settings)

    def keeps_level(self, setting: Setting) -> bool:
        if setting not in self.errors:
            design = self.design(setting)
            law = final_law(build_rule(design, self._quiet().opened(design)))
            self.errors[setting] = NullCurve.of(design, law, self.analysis).worst()
        return self.errors[setting][0] <= self.analysis.alpha * _ROUNDING

    def candidate(self, setting: Setting) -> Candidate:
        found = self.found[setting]
        power, successes, share = (
            [each.measures[name] or 0.0 for each in found]
            for name in ("reject", "successes_mean", "share_best_mean")
        )
        benefit = statistics.fmean(successes), statistics.fmean(share)
        error, rate = self.errors.get(setting, (None, None))
        return Candidate(found[0].design, *setting, min(power), *benefit, error, rate)

    def _evaluate(self, setting: Setting) -> None:
        request = results.Request.of(self.design(setting), self.scenarios, None, self.analysis)
        self.found[setting] = results.run(self._quiet(), request)

    def _each(self, what: str, work: Callable[[Setting], Any], settings: list[Setting]) -> None:
        mapped = in_order(work, settings) if self.n <= _SIDE_BY_SIDE else map(work, settings)
        for done, _ in enumerate(mapped, start=1):
            self.catalog.progress(what, done, len(settings))

    def _quiet(self) -> Catalog:
        """The same store, without a line of progress for each small table."""
        quiet = copy.copy(self.catalog)
        quiet.progress = silent
        return quiet


def _read(reader: Callable[[str], Any], given: Any, what: str) -> Any:
    try:
        return reader(str(given).strip())
    except InputError as error:
        raise InputError(f"{what} {error}, not {given!r}") from None


def _listed(given: Any, what: str) -> list[Any]:
    parts = given.split(",") if isinstance(given, str) else given
    listed = list(parts) if isinstance(parts, Iterable) else [parts]
    if not listed:
        raise InputError(f"no value of {what} was given; give some, or leave it out")
    return listed


def _chances(given: Any) -> list[float]:
    if given is None:
        return list(CHANCES)
    chances = sorted({_read(values.probability, each, "p") for each in _listed(given, "p")})
    if chances[0] < 0.5 or chances[-1] == 0.5:
        raise InputError("p is the chance of the favoured arm; give values above 0.5 and up to 1")
    return [each for each in chances if each > 0.5]  # at 0.5 is equal randomisation, always shown


def _minima(given: Any, n: int) -> list[int]:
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


def _alternatives(design: Design, scenarios: Any) -> list[Scenario]:
    differing = [each for each in read_scenarios(design, scenarios) if each != each.null]
    if not differing:
        raise InputError(
            "power needs a scenario in which the arms differ, such as --theta 0.3,0.6; "
            "every null rate is checked in any case"
        )
    if len(differing) > MOST_SCENARIOS:
        raise InputError(f"tune takes up to {MOST_SCENARIOS} scenarios; give fewer")
    return differing
