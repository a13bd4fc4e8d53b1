"""The analysis of one finished trial under its design."""
