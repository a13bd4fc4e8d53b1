"""The analysis of one trial under its design, and exact checks of how far analyses can be trusted."""
