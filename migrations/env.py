"""Alembic's entry point: on a connection that policystore hands over, or from `alembic.ini`."""

from alembic import context

from policystore.db.database import Database
from policystore.db.settings import Settings

if (connection := context.config.attributes.get("connection")) is not None:
    context.configure(connection=connection)
    context.run_migrations()
else:
    from policystore.migrations.declared import is_ours, metadata

    database = Database(Settings.load())
    database.start()
    with database.engine.begin() as connection:
        context.configure(connection=connection, target_metadata=metadata, include_object=is_ours)
        context.run_migrations()
