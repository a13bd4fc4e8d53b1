"""Design strings: parsing, validation, and the keys of the tables that a design reads."""

from policystore.designs.design import Design
from policystore.designs.families import FAMILIES
from policystore.designs.multipliers import Multipliers
from policystore.designs.parse import parse_design
from policystore.designs.penalties import Penalties
from policystore.designs.specs import IndexSpec, Spec, TableSpec
from policystore.designs.values import BetaPrior, NormalPrior, Schedule

__all__ = [
    "FAMILIES",
    "BetaPrior",
    "Design",
    "IndexSpec",
    "Multipliers",
    "NormalPrior",
    "Penalties",
    "Schedule",
    "Spec",
    "TableSpec",
    "parse_design",
]
