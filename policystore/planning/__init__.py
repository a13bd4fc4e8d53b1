"""Choosing a design before the trial."""
