"""Simulated trials of any design, and reruns of a real one."""
