"""Replaying a trial's log, from the store or from a bundle."""
