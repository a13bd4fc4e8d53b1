"""A question about one design, checked in full before any table is solved or code compiled."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from policystore.allocation.traits import traits_of
from policystore.costs import Cost
from policystore.designs import Design
from policystore.designs.values import VAGUE
from policystore.evaluation.limits import (
    check_exact,
    check_simulated,
    forward_pass_cost,
    scenario_seconds,
)
from policystore.evaluation.options import Analysis, Simulation
from policystore.evaluation.scenarios import Scenario, Scenarios, Spreads, read_scenarios

_PROCESS_BYTES = 400_000_000


@dataclass(frozen=True)
class Request:
    """Made by `of`. With no `simulation` the answer is exact."""

    design: Design
    scenarios: tuple[Scenario, ...]
    analysis: Analysis
    simulation: Simulation | None
    by_patient: bool = False

    @classmethod
    def of(
        cls,
        design: Design,
        scenarios: Scenarios,
        sd: Spreads = None,
        analysis: Analysis | None = None,
        simulation: Simulation | None = None,
        by_patient: bool = False,
    ) -> "Request":
        if simulation is None:
            analysis = check_exact(design, analysis or Analysis())
        else:
            analysis, simulation = check_simulated(design, analysis or Analysis(), simulation)
        checked = tuple(read_scenarios(design, scenarios, sd))
        return cls(design, checked, analysis, simulation, by_patient)

    @classmethod
    def of_task(
        cls, task: str, design: Design, scenarios: Scenarios, options: Mapping[str, Any]
    ) -> "Request":
        """For `evaluate` or `simulate`, with that command's options by name."""
        analysis, simulation = (
            {each.name: options[each.name] for each in fields(kind) if each.name in options}
            for kind in (Analysis, Simulation)
        )
        simulated = Simulation(**simulation) if task == "simulate" else None
        return cls.of(design, scenarios, options.get("sd"), Analysis(**analysis), simulated)

    @property
    def seed(self) -> int | None:
        return self.simulation.seed if self.simulation else None

    def options(self) -> dict[str, object]:
        """All that shapes the answer but the design, the scenario and the seed, by column."""
        analysis, simulation = self.analysis, self.simulation
        return {
            "method": "simulation" if simulation else "exact",
            "test": analysis.test,
            "alpha": analysis.alpha,
            "estimator": analysis.estimator,
            "critical": analysis.critical,
            "among": analysis.among,
            "reps": simulation.reps if simulation else None,
            "delay": str(simulation.delay) if simulation and simulation.delay else None,
            "drift": simulation.drift if simulation else 0.0,
        } | self._conduct()

    def _conduct(self) -> dict[str, object]:
        """Only those that are set, so that other questions keep their digests."""
        names = ("dropout", "accrual", "follow_up", "resamples")
        return {name: value for name in names if (value := getattr(self.simulation, name, None))}

    def questions(self) -> dict[Scenario, str]:
        """For each scenario, the digest under which its answers are stored, whatever their seed."""
        shared = repr(
            (self._revision, str(self.design), *self.options().values(), *self._conduct())
        )
        return {each: digest(shared, each.means, each.sds) for each in self.scenarios}

    @property
    def _revision(self) -> int:
        """Raised for the requests whose answers have changed, so that no older one is given again.

        Revision 1 left a look's stop out of the type I error, and had no vague prior.
        """
        shrinks = self.analysis.estimator == "posterior-mean" and VAGUE in self.design.priors
        return 2 if shrinks or self.design.interim is not None else 1

    def cost(self) -> Cost:
        """A rough estimate for one core, once the tables are solved and the code is compiled."""
        design, count = self.design, len(self.scenarios)
        seconds, memory = 0.0, _PROCESS_BYTES
        if design.table_kind == "actions":
            memory += design.horizon**3
        if self.simulation is None or self.analysis.needs_forward_pass:
            forward = forward_pass_cost(design)
            seconds, memory = forward.seconds, memory + forward.memory
        if self.simulation is None:
            return Cost(seconds + count * scenario_seconds(design), memory, 0)
        calibrates = self.analysis.has_critical and self.analysis.critical is None
        runs = 1 + calibrates + (self.simulation.resamples or 0)
        patients = count * runs * self.simulation.reps * design.size
        a_patient = 4e-8 + traits_of(design).seconds_a_patient
        return Cost(seconds + 0.005 * count + patients * a_patient, memory, 0)


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
