"""Showing how data were read."""

from policystore.cli.output import table
from policystore.files.summary import Reading


def reading_text(reading: Reading) -> str:
    columns = ", ".join(
        heading if heading == key else f"{key} = {heading}"
        for key, heading in reading.columns.items()
    )
    lines = [("source", reading.source), ("columns", columns), ("rows", reading.rows)]
    lines += [("control", reading.control), ("order", reading.order)]
    values = [
        (each.of, each.value or "(blank)", each.meaning, each.count) for each in reading.values
    ]
    parts = [table(None, [line for line in lines if line[1]])]
    if values:
        parts.append(table(("of", "value", "means", "count"), values))
    return "\n\n".join(parts)
