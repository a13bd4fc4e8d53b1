"""Keeping numba's cache of compiled code honest."""

import inspect
import zlib
from pathlib import Path
from typing import Any


def fingerprint(*used: Any) -> int:
    """A checksum of the source files of some modules or functions.

    numba recompiles a function only when its own file changes. It does count an argument's
    default as part of the signature, so a default of this keeps it from running stale code.
    """
    return zlib.crc32(b"".join(Path(inspect.getfile(each)).read_bytes() for each in used))
