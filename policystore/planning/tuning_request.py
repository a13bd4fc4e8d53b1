"""A request to tune, checked, and how each design that it tries is measured."""

import operator
import statistics
from dataclasses import dataclass, replace
from functools import cached_property

from policystore import results
from policystore.catalog import Catalog
from policystore.designs import Design
from policystore.designs.design import NO_LOOKS
from policystore.errors import InputError
from policystore.evaluation.limits import LARGEST_SIZE
from policystore.evaluation.options import (
    TWO_ARM_TESTS,
    Options,
    known_word,
    whole_number,
)
from policystore.evaluation.scenarios import Scenario, Scenarios
from policystore.planning import targets
from policystore.planning.search import Candidate, Setting
from policystore.planning.targets import figure, power_of
from policystore.results import Request, Result


@dataclass(frozen=True)
class TuningRequest:
    """Made by `of`. Tables and results come from the store, or are added to it."""

    catalog: Catalog
    equal: Design
    settings: str  # further keys for every design, each after a comma
    scenarios: list[Scenario]
    options: Options
    simulated: bool  # or else designs are judged exactly, with immediate outcomes
    power: float | None  # None for that of equal randomisation

    @classmethod
    def of(
        cls,
        catalog: Catalog,
        n: int | str,
        scenarios: Scenarios | None,
        options: Options,
        *,
        effect: float | str | None,
        power: float | str,
        settings: str | None,
    ) -> "TuningRequest":
        n, keys = whole_number(n, "n", 2, LARGEST_SIZE), _checked_settings(settings)
        plain = catalog.design(f"dp:n={n},l=0{keys}")
        equal = catalog.design(f"fixed:T={n},{plain.outcome_keys}")
        if plain.tests_by_boundary:
            equal = replace(equal, stopping=plain.stopping)
        else:
            known_word(options.test or "fisher", TWO_ARM_TESTS, "test")
        options = options.checked(plain).seeded()
        if scenarios is None and effect is None:
            raise InputError("power needs scenarios; give --theta 0.3,0.6, or --effect 0.3")
        found = [] if scenarios is None else targets.alternatives(plain, scenarios)
        ranged = [] if effect is None else targets.of_effect(effect, plain.harm)
        found += [each for each in ranged if targets.can_show(plain, each, options)]
        as_equal = str(power).strip().lower() == "equal"
        target = None if as_equal else targets.read_power(power)
        return cls(
            catalog=catalog,
            equal=equal,
            settings=keys,
            scenarios=list(dict.fromkeys(found)),
            options=options,
            simulated=not options.immediate,
            power=target,
        )

    @cached_property
    def targets(self) -> list[float]:
        """The power to reach in each scenario."""
        if self.power is not None:
            return [self.power] * len(self.scenarios)
        usual, fisher = replace(self.equal, stopping=NO_LOOKS), replace(self.options, test="fisher")
        request = Request.of(usual, self.scenarios, fisher, simulated=self.simulated)
        return [power_of(each) for each in self.run(request)]

    @property
    def sets_horizon(self) -> bool:
        return ",t=" in self.settings.lower().replace(" ", "")

    def design(self, setting: Setting) -> Design:
        horizon = "" if self.sets_horizon else f",T={setting.horizon}"
        keys = f"n={self.equal.size}{horizon},p={setting.p!r},l={setting.minimum}{self.settings}"
        return self.catalog.design(f"dp:{keys}")

    def request(self, design: Design) -> Request:
        return Request.of(design, self.scenarios, self.options, simulated=self.simulated)

    def run(self, request: Request) -> list[Result]:
        return results.run(self.catalog.quiet(), request)

    def candidate(self, design: Design) -> Candidate:
        found = self.run(request := self.request(design))
        powers = [power_of(each) for each in found]
        weakest = found[powers.index(min(powers))]
        level = targets.level_of(self.catalog.quiet(), request, found[0])
        return Candidate(
            design=str(design),
            p=0.5 if design == self.equal else design.largest_p,
            min_per_arm=design.minimum,
            power=min(powers),
            successes=statistics.fmean(_successes(design, each) for each in found),
            share_best=statistics.fmean(figure(each, "share_best_mean") for each in found),
            type_i_error_max=level.error,
            type_i_error_rate=level.rate,
            keeps_level=level.within(self.options.alpha),
            horizon=design.horizon,
            margin=min(map(operator.sub, powers, self.targets)),
            power_se=targets.standard_error(weakest, "reject_overall"),
            type_i_error_se=level.se,
        )


def _successes(design: Design, result: Result) -> float:
    """Of all n patients, so that a stop is no loss: those whom it spares get the better arm."""
    spared = design.size - figure(result, "patients_mean") if design.tests_by_boundary else 0
    return figure(result, "successes_mean") + spared * max(map(design.oriented, result.scenario))


def _checked_settings(settings: str | None) -> str:
    text = (settings or "").strip().strip(",")
    keys = {part.partition("=")[0].strip().lower() for part in text.split(",")}
    if taken := keys & {"n", "p", "p_a", "p_b", "l", "ℓ"}:
        raise InputError(f"tune sets {min(taken)} itself; use --n, --p and --l, not --with")
    return f",{text}" if text else ""
