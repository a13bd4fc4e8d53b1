"""One archive of the database and the shards, and filling an empty store from it."""
