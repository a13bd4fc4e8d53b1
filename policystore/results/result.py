"""Between the database's rows and the results that callers get."""

from dataclasses import dataclass, fields
from typing import Any

from policystore.allocation.traits import traits_of
from policystore.designs import Design
from policystore.evaluation.measure_names import arranged
from policystore.results.models import StoredResult


@dataclass(frozen=True)
class Result:
    """One design in one scenario. A measure is None where it is undefined."""

    design: str
    scenario: list[float]  # each arm's true rate or mean
    sd: list[float] | None
    method: str  # exact or simulation
    test: str
    alpha: float
    estimator: str
    critical: float | None  # if the user gave one
    among: str
    reps: int | None
    seed: int | None
    delay: str | None
    drift: float
    measures: dict[str, float | None]
    standard_errors: dict[str, float | None] | None
    by_patient: list[list[float | None]] | None  # the chance of each arm, if it was asked for
    table_hash: str | None
    version: str
    cached: bool
    dropout: list[float] | None = None  # each arm's chance
    accrual: float | None = None  # patients a day
    follow_up: float | None = None  # days


def result_of(row: StoredResult, by_patient: bool, cached: bool) -> Result:
    values: dict[str, Any] = {each.name: getattr(row, each.name, None) for each in fields(Result)}
    values["cached"] = cached
    for name in ("measures", "standard_errors"):
        if (figures := values[name]) is not None:
            # With no look the two are one, and an older row holds only the first.
            same = {"reject_overall": figures["reject"]} if row.interim is None else {}
            values[name] = arranged(same | figures)
    if not by_patient:
        values["by_patient"] = None
    return Result(**values)


def design_columns(design: Design) -> dict[str, object]:
    """A setting that the family does not have is null."""
    traits = traits_of(design)
    has_prior = traits.uses_prior or design.sets_prior
    return {
        "design": str(design),
        "family": design.name,
        "horizon": design.horizon,
        "size": design.size,
        "arms": design.arms,
        "outcome": design.outcome,
        "prior_a": str(design.priors[0]) if has_prior else None,
        "prior_b": str(design.priors[1]) if has_prior else None,
        "p_a": design.p_a.single if traits.ranks_arms else None,
        "p_b": design.p_b.single if traits.ranks_arms else None,
        "min_per_arm": design.minimum,
        "after_trial": design.after_trial,
        "precision": design.precision if design.table_kind == "actions" else None,
        "burn_in": design.burn_in,
        "interim": design.interim,
        "discount": design.discount,
        "block": design.block,
    }
