"""Benchmarks: `python -m benchmarks` prints every figure that the docs quote."""
