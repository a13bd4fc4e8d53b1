"""Filling a document's template. Users' text is escaped."""

from datetime import UTC, datetime

import jinja2

from policystore.trials.state import Ledger

LOADER = jinja2.PackageLoader("policystore.trials.documents")


def environment(*loaders: jinja2.BaseLoader) -> jinja2.Environment:
    made = jinja2.Environment(
        loader=jinja2.ChoiceLoader([*loaders, LOADER]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters["sentence"] = lambda message: f"{message[:1].upper()}{message[1:]}."
    made.filters["time"] = lambda stamp: f"{str(stamp)[:10]} {str(stamp)[11:16]} UTC"
    return made


def document(template: str, ledger: Ledger, **values: object) -> str:
    shared = {"name": ledger.name, "rehearsal": ledger.rehearsal, "head": ledger.head.hash}
    page = environment().get_template(f"{template}.html")
    return page.render(shared | values, made_at=datetime.now(UTC))
