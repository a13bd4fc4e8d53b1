"""Backward induction for tables of actions: `plain` states it, and `sweep` is the kernel."""
