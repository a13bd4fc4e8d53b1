"""What can be worked out exactly and what can be simulated, decided before any work is done."""

import math

from policystore.allocation.traits import traits_of
from policystore.costs import Cost, format_bytes
from policystore.designs import Design
from policystore.errors import InputError, ResourceError
from policystore.evaluation.options import ORDERED_ESTIMATORS, Analysis, Simulation
from policystore.system import free_memory

LARGEST_SIZE = 600
"""The most patients in a trial that is evaluated exactly."""

MOST_SIMULATED_PATIENTS = 10**11

SMALL_ARM = 15
"""With fewer patients, a binary arm's own variance is too unsteady for the z test."""

_BYTES_A_FINAL_STATE = 260


def why_not_exact(design: Design) -> str | None:
    """Why the design has no forward pass, in words that follow its name; None if it has one."""
    if not design.two_binary_arms:
        return "does not have two arms with binary outcomes"
    if design.size > LARGEST_SIZE:
        return f"has more than {LARGEST_SIZE} patients"
    if _passes(design) * design.size**4 > 4 * LARGEST_SIZE**4:
        return "needs a pass for each result of its burn-in, which is too many"
    into_blocks = (design.interim_step or 0) - 2 * design.burn_in
    if into_blocks > 0 and into_blocks % design.block:
        return "has its interim look inside a block"
    return None


def _passes(design: Design) -> int:
    return (design.burn_in + 1) ** 2 if traits_of(design).skips_burn_in else 1


def forward_pass_cost(design: Design) -> Cost:
    """On one core, with the analysis of the final states, if every state can be reached."""
    final_states = math.comb(design.size + 3, 3)
    seconds = 2e-8 * _passes(design) * math.comb(design.size + 3, 4) + 1e-6 * final_states
    return Cost(seconds, _BYTES_A_FINAL_STATE * final_states, 0)


def check_room(design: Design) -> None:
    """Refuse a forward pass that this machine has not the memory for."""
    needed = forward_pass_cost(design).memory
    if needed > (free := free_memory()):
        raise ResourceError(
            f"working out {design} exactly takes up to {format_bytes(needed)} of memory and "
            f"{format_bytes(free)} is free; simulate it, with a test other than exact"
        )


def check_forward_pass(design: Design, remedy: str) -> None:
    if reason := why_not_exact(design):
        raise InputError(f"{design} {reason}, so it cannot be worked out exactly; {remedy}")


def check_exact(design: Design, analysis: Analysis) -> Analysis:
    """The analysis in canonical form, if the design can be evaluated exactly with it."""
    check_forward_pass(design, "use simulate in place of evaluate")
    analysis = analysis.checked(design)
    if analysis.estimator in ORDERED_ESTIMATORS:
        raise InputError(
            f"{analysis.estimator} depends on the order of events, so it cannot be worked out "
            "exactly; use simulate in place of evaluate"
        )
    return analysis


def check_simulated(
    design: Design, analysis: Analysis, simulation: Simulation
) -> tuple[Analysis, Simulation]:
    """Both in canonical form, if the design can be simulated with them."""
    analysis, simulation = analysis.checked(design), simulation.checked(design)
    if simulation.reps * design.size > MOST_SIMULATED_PATIENTS:
        raise InputError(
            f"that is more than {MOST_SIMULATED_PATIENTS:.0e} simulated patients a scenario; "
            f"use --reps {MOST_SIMULATED_PATIENTS // design.size} or fewer"
        )
    if analysis.test == "exact":
        remedy = "use --test z, whose critical value is calibrated by simulation"
        if simulation.delay:
            raise InputError(f"the exact test holds only for immediate outcomes; {remedy}")
        check_forward_pass(design, remedy)
    return analysis, simulation
