"""What we keep beside procrastinate's own rows for jobs and workers."""

from datetime import datetime

from sqlalchemy import ARRAY, BigInteger, Column, ForeignKey, Table, Text, false, func
from sqlalchemy.orm import Mapped, mapped_column

from policystore.db.models import Base

# Declared only for the foreign keys below to point at.
for _name in ("procrastinate_jobs", "procrastinate_workers"):
    Table(_name, Base.metadata, Column("id", BigInteger, primary_key=True))


class JobRow(Base):
    """One piece of work. Asking for it again puts this same job back in the queue."""

    __tablename__ = "job"

    id: Mapped[int] = mapped_column(
        BigInteger, ForeignKey("procrastinate_jobs.id", ondelete="CASCADE"), primary_key=True
    )
    fingerprint: Mapped[str] = mapped_column(unique=True)
    design: Mapped[str]
    needs: Mapped[list[str]] = mapped_column(ARRAY(Text))  # the keys of the tables that it reads
    seconds: Mapped[float]
    memory: Mapped[int] = mapped_column(BigInteger)
    disk: Mapped[int] = mapped_column(BigInteger)
    too_large: Mapped[bool] = mapped_column(server_default=false())  # for every worker last seen
    failures: Mapped[int] = mapped_column(server_default="0")  # since it was last queued by a user
    reason: Mapped[str | None]
    worker: Mapped[str | None]
    queued_at: Mapped[datetime] = mapped_column(server_default=func.now())
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]


class WorkerRow(Base):
    __tablename__ = "worker"

    id: Mapped[int] = mapped_column(
        BigInteger, ForeignKey("procrastinate_workers.id", ondelete="CASCADE"), primary_key=True
    )
    memory: Mapped[int] = mapped_column(BigInteger)
