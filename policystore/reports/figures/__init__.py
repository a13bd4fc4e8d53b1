"""A report's figures, drawn with matplotlib."""
