"""The report on some designs: its page, tables and figures."""
