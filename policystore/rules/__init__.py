"""One module for each allocation rule, and nothing else.

A rule is a function, `allocate`, described in `allocation.inputs`. Lookups and live trials run it
as plain Python; exact evaluation and the simulator run the same function compiled. What else the
product must know of it, the rule declares in `traits`: see `allocation.traits`.
"""
