"""What the analysis of one trial finds. The fields are the keys of its JSON."""

from dataclasses import dataclass
from typing import Literal

Validity = Literal["valid", "approximate", "invalid"]
"""Whether a result keeps its promise (level, coverage or no bias) under the design.

`approximate` allows for the design but promises nothing at this size. `invalid` takes the arms'
sizes to be fixed in advance, when the outcomes chose them.
"""


@dataclass(frozen=True)
class Flag:
    """Something in the data that the design could not have done."""

    sequence: int
    patient: str
    problem: str


@dataclass(frozen=True)
class Arm:
    """What was observed on one arm."""

    name: str
    allocated: int
    observed: int
    successes: int | None  # for binary outcomes
    mean: float | None
    sd: float | None  # for normal outcomes


@dataclass(frozen=True)
class Test:
    """A test that the arms do not differ."""

    name: str
    of: str  # the arms compared
    p_value: float
    validity: Validity
    note: str


@dataclass(frozen=True)
class Estimate:
    """One estimator's value for each arm."""

    estimator: str
    values: list[float | None]  # by arm
    validity: Validity


@dataclass(frozen=True)
class Interval:
    """Two-sided, of level 1 - alpha. An end that is not finite is None."""

    method: str
    of: str
    estimate: float | None
    low: float | None
    high: float | None
    validity: Validity


@dataclass(frozen=True)
class Posterior:
    """One arm's, from the design's prior, with an equal-tailed credible interval."""

    arm: str
    prior: str
    law: str
    mean: float
    low: float | None
    high: float | None
    better_than_control: float | None
    best: float


@dataclass(frozen=True)
class Findings:
    """`p_value` is that of the first of `tests`, or None if no test is valid for these data."""

    design: str
    p_value: float | None
    flags: list[Flag]
    notes: list[str]
    arms: list[Arm]
    stopped_early: bool
    tests: list[Test]
    posterior: list[Posterior]
    estimates: list[Estimate]
    intervals: list[Interval]
    alpha: float
    reps: int
    seed: int
