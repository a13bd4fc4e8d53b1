"""The schema that the models declare, which the migrations must arrive at."""

import policystore.catalog.models
import policystore.results.models
import policystore.trials.models
import policystore.workers.models  # noqa: F401
from policystore.db.models import Base

metadata = Base.metadata


def is_ours(name: str | None, kind: str, parents: object) -> bool:
    """False for the job queue's own tables, which have no models here."""
    return not (kind == "table" and str(name).startswith("procrastinate_"))
