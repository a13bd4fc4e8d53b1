"""The analysis of one trial under its design, and exact checks of the usual methods."""
