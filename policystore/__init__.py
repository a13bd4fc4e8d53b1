"""Solve, store, evaluate and run response-adaptive clinical trial designs."""
