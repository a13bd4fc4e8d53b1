"""The distance from the normal law, for a design of this store."""

from typing import Any

from policystore.analysis import normality as numerical
from policystore.catalog import Catalog
from policystore.evaluation.law import final_law
from policystore.evaluation.limits import check_forward_pass, check_room
from policystore.evaluation.scenarios import read_scenarios
from policystore.rules import build_rule


def normality(catalog: Catalog, design: str, scenarios: Any) -> list[numerical.Normality]:
    """For each scenario, how far the design's standardised estimates are from the normal law."""
    parsed = catalog.design(design)
    check_forward_pass(parsed, "`report` shows the simulated distribution of its estimates")
    checked = read_scenarios(parsed, scenarios)
    for scenario in checked:
        numerical.check_rates(scenario.means)
    check_room(parsed)
    law = final_law(build_rule(parsed, catalog.opened(parsed)), catalog.progress)
    found = []
    for scenario in checked:
        found.append(numerical.normality(parsed, law, scenario.means))
        catalog.progress(f"scenarios of {parsed}", len(found), len(checked))
    return found
