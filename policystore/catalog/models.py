"""The rows that index tables and their shards."""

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

from policystore.db.models import Base


class PenaltySet(Base):
    """The contents of a penalties file, so that any machine can follow a key's digest."""

    __tablename__ = "penalty_set"

    digest: Mapped[str] = mapped_column(primary_key=True)
    rows: Mapped[list[list[float]]] = mapped_column(JSONB)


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
