"""PostgreSQL: the embedded server, connections, the schema and read-only queries."""
