"""Exact evaluation of two binary arms: one forward pass, then sums over the final states.

`layer` says what a pass carries. `plain_pass` serves any rule and is the reference; `table_pass`
and `blind_pass` give the same, sooner, for some rules. `final_states` holds the outcome of a
pass, `regions` finds where a test rejects, and `sums` weighs the states in a scenario.
"""
