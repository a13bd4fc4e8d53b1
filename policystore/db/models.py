"""The base of every model, and the rows that say which store a database is and if it is retired."""

from datetime import datetime
from typing import Any, ClassVar

from sqlalchemy import CheckConstraint, DateTime, Double, MetaData, Text
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column


class Base(DeclarativeBase):
    # PostgreSQL's own default names, so that migrations need not spell them out.
    metadata = MetaData(
        naming_convention={
            "pk": "%(table_name)s_pkey",
            "uq": "%(table_name)s_%(column_0_N_name)s_key",
            "fk": "%(table_name)s_%(column_0_N_name)s_fkey",
            "ix": "%(table_name)s_%(column_0_N_name)s_idx",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        float: Double,
        datetime: DateTime(timezone=True),
        dict[str, Any]: JSONB,
    }


class StoreIdentity(Base):
    """Made by the first migration. `store_id` marks the store's shard folders and reader role."""

    __tablename__ = "store_identity"
    __table_args__ = (CheckConstraint("only_row", name="store_identity_one_row"),)

    only_row: Mapped[bool] = mapped_column(primary_key=True)
    store_id: Mapped[str]
    reader_password: Mapped[str]


class Retirement(Base):
    """While this row exists the store has moved elsewhere, and a trigger refuses trials' events."""

    __tablename__ = "retirement"
    __table_args__ = (CheckConstraint("only_row", name="retirement_one_row"),)

    only_row: Mapped[bool] = mapped_column(primary_key=True)
    retired_at: Mapped[datetime]
