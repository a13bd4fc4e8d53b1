"""The schema that the models declare, which the migrations must arrive at."""

import policystore.catalog.models
import policystore.planning.plans
import policystore.results.models
import policystore.trials.models
import policystore.workers.models  # noqa: F401
from policystore.db.models import Base

metadata = Base.metadata


def is_ours(item: object, name: str | None, kind: str, reflected: bool, twin: object) -> bool:
    """False for the job queue's own tables, whose schema it declares itself."""
    return not (kind == "table" and str(name).startswith("procrastinate_"))
