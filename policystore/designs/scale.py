"""Whether normal outcomes lie where the design's priors expect them."""

from collections.abc import Sequence

from policystore.designs.design import Design
from policystore.designs.values import NormalPrior

_FAR = 10  # prior standard deviations


def off_scale(design: Design, means: Sequence[float | None]) -> list[tuple[int, float, float]]:
    """(arm, its mean, its prior mean) for each arm whose mean is far from its prior's.

    Such a prior makes an arm with no outcomes look hopeless, or ideal, and swamps the posterior.
    """
    return [
        (arm, mean, prior.mean)
        for arm, (prior, mean) in enumerate(zip(design.priors, means, strict=True))
        if isinstance(prior, NormalPrior)
        and prior.weight
        and mean is not None
        and abs(mean - prior.mean) > _FAR * (prior.sd or design.sigma or 0)
    ]
