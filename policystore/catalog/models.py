"""The rows that index tables and their shards."""

import hashlib
from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import (
    BigInteger,
    CheckConstraint,
    ForeignKey,
    ForeignKeyConstraint,
    Identity,
    Index,
    UniqueConstraint,
    func,
)
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column, relationship

from policystore.costs import Built
from policystore.db.models import Base
from policystore.designs import Spec, TableSpec
from policystore.version import VERSION


class PenaltySet(Base):
    """The contents of a penalties file, so that any machine can follow a key's digest."""

    __tablename__ = "penalty_set"

    digest: Mapped[str] = mapped_column(primary_key=True)
    rows: Mapped[list[list[float]]] = mapped_column(JSONB)


class MultiplierSet(Base):
    """What `tune --constrained` found, under the digest by which a design names it."""

    __tablename__ = "multiplier_set"

    digest: Mapped[str] = mapped_column(primary_key=True)
    body: Mapped[str]


class Shard(Base):
    __tablename__ = "shard"

    table_id: Mapped[int] = mapped_column(
        ForeignKey("stored_table.id", ondelete="CASCADE"), primary_key=True
    )
    position: Mapped[int] = mapped_column(primary_key=True)
    path: Mapped[str] = mapped_column(unique=True)  # relative to the shard folder
    sha256: Mapped[str]
    bytes: Mapped[int] = mapped_column(BigInteger)


class StoredTable(Base):
    """A table of actions or of index values. The view `policies` describes the columns."""

    __tablename__ = "stored_table"
    __table_args__ = (
        UniqueConstraint("id", "hash"),
        Index(
            "stored_table_design_idx",
            *("horizon", "prior_a_alpha", "prior_a_beta", "prior_b_alpha", "prior_b_beta"),
            *("p_a", "p_b", "min_per_arm", "after_trial", "precision"),
        ),
        CheckConstraint(
            "horizon > 0 AND 2 * min_per_arm <= horizon AND after_trial >= 0 "
            "AND p_a BETWEEN 0 AND 1 AND p_b BETWEEN 0 AND 1 "
            "AND precision IN ('float64', 'float32')",
            name="stored_table_ranges",
        ),
    )

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    key: Mapped[str] = mapped_column(unique=True)
    family: Mapped[str]
    kind: Mapped[str]
    horizon: Mapped[int]
    prior_a: Mapped[str | None]
    prior_b: Mapped[str | None]
    prior_a_alpha: Mapped[float | None]
    prior_a_beta: Mapped[float | None]
    prior_b_alpha: Mapped[float | None]
    prior_b_beta: Mapped[float | None]
    p_a: Mapped[float | None]
    p_b: Mapped[float | None]
    min_per_arm: Mapped[int | None]
    penalty: Mapped[float | None]
    after_trial: Mapped[float | None]
    precision: Mapped[str]
    eps: Mapped[float | None]
    optimism: Mapped[str | None]
    interim: Mapped[float | None]
    discount: Mapped[float | None]
    value: Mapped[float | None]
    tie_share: Mapped[float | None]
    states: Mapped[int] = mapped_column(BigInteger)
    bytes: Mapped[int] = mapped_column(BigInteger)
    seconds: Mapped[float]
    hash: Mapped[str]
    version: Mapped[str]
    solved_at: Mapped[datetime] = mapped_column(server_default=func.now())

    shards: Mapped[list[Shard]] = relationship(
        order_by=Shard.position, lazy="joined", cascade="all, delete-orphan"
    )


class Pin(Base):
    """While this row exists, PostgreSQL lets nobody remove the table or change its shards."""

    __tablename__ = "table_pin"
    __table_args__ = (
        ForeignKeyConstraint(["table_id", "table_hash"], ["stored_table.id", "stored_table.hash"]),
    )

    table_id: Mapped[int] = mapped_column(primary_key=True)
    holder: Mapped[str] = mapped_column(primary_key=True)
    table_hash: Mapped[str]


def new_row(spec: Spec, built: Built, shards: list[Shard], seconds: float) -> StoredTable:
    """The row of a table that has just been solved."""
    row = StoredTable(
        key=spec.key,
        family=spec.key.partition(":")[0],
        kind=spec.kind,
        horizon=spec.horizon,
        value=built.value,
        tie_share=built.tie_share,
        states=built.states,
        bytes=sum(shard.bytes for shard in shards),
        seconds=seconds,
        hash=table_hash(shard.sha256 for shard in shards),
        version=VERSION,
        shards=shards,
    )
    if isinstance(spec, TableSpec):
        row.precision, row.eps = spec.precision, spec.eps
        row.p_a, row.p_b = spec.p_a.single, spec.p_b.single
        row.min_per_arm, row.penalty = spec.minimum, spec.penalty
        row.after_trial, row.interim = spec.after_trial, spec.interim
        row.optimism = str(spec.optimism).removesuffix(".0") if spec.optimism else None
        priors = spec.prior_a, spec.prior_b
    else:
        row.precision, row.discount = "float64", spec.discount
        if spec.prior is None:
            return row
        priors = spec.prior, spec.prior
    row.prior_a, row.prior_b = map(str, priors)
    (row.prior_a_alpha, row.prior_a_beta), (row.prior_b_alpha, row.prior_b_beta) = priors
    return row


def table_hash(shard_hashes: Iterable[str]) -> str:
    """The SHA-256 of the shards' SHA-256 in hexadecimal, a line each, in order."""
    return hashlib.sha256("".join(f"{each}\n" for each in shard_hashes).encode()).hexdigest()
