"""How many kits each site has, whether it is running low, and how many it will need."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from policystore.files.coding import patient_key
from policystore.trials.follow_up import today
from policystore.trials.kits.stock import Stock
from policystore.trials.randomness import LARGEST_RESERVE
from policystore.trials.state import TrialState

NOTICE_DAYS = 28
FEWEST_AHEAD = 5
COVERED = 0.99

_EVEN = 10  # patients' worth of belief that the sites recruit alike


@dataclass(frozen=True)
class Supply:
    """One arm's kits at one site. `needed` is what it should hold now, for the rest of the trial.

    `to_add` is what it lacks, but at least 2 if any arm lacks some: a delivery must mix the arms.
    """

    site: str
    arm: str
    in_stock: int
    given: int
    unusable: int
    needed: int
    to_add: int


def low_stock(trial: TrialState) -> list[str]:
    """Where the next month's patients could empty a shelf, should they all get one arm."""
    if trial.stock is None or not trial.has_places:
        return []
    since = str(date.fromisoformat(today()) - timedelta(NOTICE_DAYS))
    lately = Counter(patient_key(c.site or "") for c in trial.patients if c.allocated_on >= since)
    left = trial.design.size - trial.places_taken
    return [
        f"{site} is low on {arm}: it has {count}, and allocates nobody once that falls to a "
        f"reserve of up to {LARGEST_RESERVE}; `trial supply` says what to send"
        for key, site in trial.stock.supplied().items()
        for arm in trial.arms
        if (count := len(trial.stock.shelf(site, arm))) - LARGEST_RESERVE
        < min(max(lately[key], FEWEST_AHEAD), left)
    ]


def supplies(
    stock: Stock, patients: dict[str, int], arms: Sequence[str], further: np.ndarray
) -> list[Supply]:
    """`patients` are each site's so far, and `further` those to come, by [arm, simulated trial].

    Each of those comes to a site by its share of the patients, which is uncertain in its turn.
    """
    generator, found = np.random.default_rng(1), []
    shares = generator.dirichlet([_EVEN + each for each in patients.values()], further.shape[1])
    given = Counter((kit.site, kit.arm) for kit in stock.kits.values() if kit.given)
    unusable = Counter(
        (kit.site, kit.arm) for kit in stock.kits.values() if not (kit.given or kit.usable)
    )
    for site, share in zip(patients, shares.T, strict=True):
        coming = np.quantile(generator.binomial(further, share), COVERED, axis=1, method="higher")
        needed = (coming + (LARGEST_RESERVE + 1 if further.any() else 0)).tolist()
        held = [len(stock.shelf(site, arm)) for arm in arms]
        least = 2 if any(need > has for need, has in zip(needed, held, strict=True)) else 0
        for arm, need, has in zip(arms, needed, held, strict=True):
            supply = Supply(
                site=site,
                arm=arm,
                in_stock=has,
                given=given[site, arm],
                unusable=unusable[site, arm],
                needed=need,
                to_add=max(need - has, least),
            )
            found.append(supply)
    return found
