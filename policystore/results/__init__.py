"""Evaluations and simulations, stored so that each is done once and can be queried in SQL."""

from policystore.results.request import Request
from policystore.results.rows import Result
from policystore.results.service import evaluate, run, simulate, write_trials

__all__ = ["Request", "Result", "evaluate", "run", "simulate", "write_trials"]
