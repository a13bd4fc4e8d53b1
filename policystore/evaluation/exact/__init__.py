"""Exact evaluation of two binary arms: one forward pass, then sums over the final states."""
