"""The names of things on a report's page, which depend on its outcome, arms and options."""

from policystore.designs.families import ARM_LETTERS
from policystore.evaluation.options import two_binary_arms
from policystore.evaluation.scenarios import Scenario
from policystore.reports.brief import Brief


def truth(brief: Brief) -> str:
    return "success rate" if brief.binary else "mean"


def best(brief: Brief) -> str:
    return "better arm" if brief.first.arms == 2 else "best arm"


def difference(brief: Brief) -> str:
    return "A − B" if two_binary_arms(brief.first) else f"{brief.letter} − A"


def estimator(brief: Brief) -> str:
    if brief.analysis.estimator != "mle":
        return f"the {brief.analysis.estimator} estimator"
    return "the sample proportion" if brief.binary else "the sample mean"


def scenario(given: Scenario, without: int | None = None) -> str:
    """Such as `A 0.5, B 0.7`."""
    arms = (
        pair
        for arm, pair in enumerate(zip(ARM_LETTERS, given.means, strict=False))
        if arm != without
    )
    text = ", ".join(f"{letter}\N{NO-BREAK SPACE}{mean:.10g}" for letter, mean in arms)
    if given.sds is None:
        return text
    sds = given.sds[:1] if len(set(given.sds)) == 1 else given.sds
    return f"{text}; s.d.\N{NO-BREAK SPACE}{', '.join(f'{sd:g}' for sd in sds)}"


def sweep(brief: Brief) -> str:
    held = scenario(brief.main, without=brief.arm)
    return f"The true {truth(brief)} of {brief.letter} varies, and the rest is held ({held})."


def main(brief: Brief) -> str:
    return f"the main scenario ({scenario(brief.main)})"
