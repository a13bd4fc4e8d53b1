"""Allocation rules: what has been observed goes in, the chance of each arm comes out.

Each rule is one module with one function, `allocate`, described in `plan`. Lookups and live trials
run it as plain Python; exact evaluation and the simulator run the same function compiled.
"""

from policystore.rules.rule import Decision, Patient, Rule, build_rule

__all__ = ["Decision", "Patient", "Rule", "build_rule"]
