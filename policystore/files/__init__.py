"""Reading users' tables and coding their values; writing files safely."""

import os
from pathlib import Path

Location = str | os.PathLike[str]


def full_path(path: Location) -> Path:
    return Path(path).expanduser().absolute()
