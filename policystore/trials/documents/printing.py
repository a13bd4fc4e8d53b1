"""Filling a document's template. Users' text is escaped."""

import re
from datetime import UTC, datetime

import jinja2

from policystore.trials.state import TrialState

LOADER = jinja2.PackageLoader("policystore.trials.documents")


def _sentence(message: str) -> str:
    """A design at its start keeps its small letter."""
    first = message[:1] if re.match(r"[\w-]+:\w", message) else message[:1].upper()
    return f"{first}{message[1:]}."


def _time(stamp: object) -> str:
    day, minute = str(stamp)[:10], str(stamp)[11:16]
    return f"{day} {minute} UTC" if minute else day


def environment(*loaders: jinja2.BaseLoader) -> jinja2.Environment:
    made = jinja2.Environment(
        loader=jinja2.ChoiceLoader([*loaders, LOADER]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters["sentence"] = _sentence
    made.filters["time"] = _time
    made.filters["without_command"] = lambda text: re.sub(r"( with|;) `trial [^;]*$", "", text)
    return made


def document(template: str, trial: TrialState, **values: object) -> str:
    shared = {"name": trial.name, "rehearsal": trial.rehearsal, "head": trial.head.hash}
    page = environment().get_template(f"{template}.html")
    return page.render(shared | values, made_at=datetime.now(UTC))
