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
    answers = (
        select(row.question, row.id, row.seed, row.table_hash, row.by_patient.is_not(None))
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
            for id, seed, table_hash, has_patients in stored.get(question, ()):
                current = all(each in table_hash for each in present)
                full_enough = has_patients or not request.by_patient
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
    """Commit one answer. If it is there already, as after a race, that row stands."""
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
    by_patient = func.coalesce(StoredResult.by_patient, statement.excluded.by_patient)
    return statement.on_conflict_do_update(
        index_elements=["key"], set_={"by_patient": by_patient}
    ).returning(StoredResult)


def _any_of(values: Iterable[str]) -> ColumnElement[bool]:
    # One array, since a statement may have only 65,535 parameters.
    return any_(literal(list(values), ARRAY(Text)))
