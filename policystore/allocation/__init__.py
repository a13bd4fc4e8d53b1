"""What runs a rule: its inputs and traits, random streams, burn-in, blocks and compilation.

The rules themselves are in `policystore.rules`. What several of them share is here.
"""

from policystore.allocation.allocator import Decision, Patient, Rule, build_rule

__all__ = ["Decision", "Patient", "Rule", "build_rule"]
