"""One archive of the database and the shards. `policystore.restoring` fills a store from it."""
