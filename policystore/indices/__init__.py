"""Whittle and Gittins indices: computing their tables, and reading values from them."""
