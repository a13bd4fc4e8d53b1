import pytest

import policystore


@pytest.fixture
def moved_to(new_database, tmp_path):
    """A function that restores a backup elsewhere. It gives the answer, and the new store."""

    def restore(path):
        place = {"database_url": new_database(empty=True), "shards": tmp_path / "new"}
        return policystore.restore(path, **place), policystore.connect(**place)

    return restore
