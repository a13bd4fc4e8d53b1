"""Finding stored results, and adding to them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from sqlalchemy import ColumnElement, Executable, Text, any_, func, literal, select
from sqlalchemy.dialects.postgresql import ARRAY, insert

from policystore.catalog import Catalog, StoredTable
from policystore.evaluation.scenarios import Scenario
from policystore.results.models import StoredResult
from policystore.results.request import Request, digest
from policystore.results.result import design_columns
from policystore.version import VERSION

if TYPE_CHECKING:
    from policystore.evaluation.measures import Performance


def find(catalog: Catalog, requests: Sequence[Request]) -> list[dict[Scenario, int]]:
    """For each request, the id of a stored answer for each scenario that has one.

    A request with no seed takes the earliest answer under any seed. An answer stands while its
    table is in the store or has been removed, but not once a different one has taken its place.
    """
    questions = [request.questions() for request in requests]
    keys = {spec.key for request in requests for spec in request.design.tables}
    tables = select(StoredTable.key, StoredTable.hash).where(StoredTable.key == _any_of(keys))
    row, asked = StoredResult, {each for digests in questions for each in digests.values()}
    has = {
        "by_patient": row.by_patient.is_not(None),
        "since_0_3": row.measures["futile"].astext.is_not(None),
        "against_evidence": row.measures["against_evidence"].astext.is_not(None),
    }
    answers = (
        select(row.question, row.id, row.seed, row.table_hash, *has.values())
        .where(row.question == _any_of(asked))
        .order_by(row.id)
    )
    stored: dict[str, list[Any]] = defaultdict(list)
    with catalog.database.transaction() as session:
        hashes = {table.key: table.hash for table in session.execute(tables)}
        for question, *answer in session.execute(answers):
            stored[question].append(answer)

    found: list[dict[Scenario, int]] = [{} for _ in requests]
    for request, digests, ids in zip(requests, questions, found, strict=True):
        present = [hashes[spec.key] for spec in request.design.tables if spec.key in hashes]
        for scenario, question in digests.items():
            for id, seed, table_hash, *parts in stored.get(question, ()):
                current = all(each in table_hash for each in present)
                full_enough = request.is_met_by(**dict(zip(has, parts, strict=True)))
                if current and request.seed in (None, seed) and full_enough:
                    ids.setdefault(scenario, id)
    return found


def fetch(catalog: Catalog, ids: Iterable[int]) -> dict[int, StoredResult]:
    query = select(StoredResult).where(StoredResult.id.in_(list(ids)))
    with catalog.database.transaction() as session:
        return {row.id: row for row in session.scalars(query)}


def add(
    catalog: Catalog,
    request: Request,
    scenario: Scenario,
    found: "Performance",
    *,
    question: str,
    table_hash: str | None,
) -> StoredResult:
    """Commit one answer. If it is there already, as after a race, this only fills its gaps."""
    row = dict(
        question=question,
        key=digest(question, request.seed, table_hash),
        **design_columns(request.design),
        table_hash=table_hash,
        scenario=scenario.means,
        sd=scenario.sds,
        **request.columns(),
        seed=request.seed,
        measures=found.measures,
        standard_errors=found.standard_errors,
        by_patient=found.by_patient,
        version=VERSION,
    )
    with catalog.database.transaction() as session:
        return session.scalars(_upsert(), [row]).one()


@cache
def _upsert() -> Executable:
    statement = insert(StoredResult)
    new, old = statement.excluded, StoredResult
    filled: dict[str, Any] = {"by_patient": func.coalesce(old.by_patient, new.by_patient)}
    for name in ("measures", "standard_errors"):
        filled[name] = new[name].concat(func.jsonb_strip_nulls(getattr(old, name)))
    return statement.on_conflict_do_update(index_elements=["key"], set_=filled).returning(old)


def _any_of(values: Iterable[str]) -> ColumnElement[bool]:
    # One array, since a statement may have only 65,535 parameters.
    return any_(literal(list(values), ARRAY(Text)))
