"""What runs a rule: its inputs and traits, random streams, burn-in, blocks and compilation.

The rules themselves are in `policystore.rules`. What several of them share is here.
"""

from policystore.allocation.allocator import Observation, Rule, RuleDecision, build_rule

__all__ = ["Observation", "Rule", "RuleDecision", "build_rule"]
