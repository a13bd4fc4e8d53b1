"""Compiling the kernel so that numba's cache on disk can be trusted.

numba notices a change only in a function's own file, and two processes that compile different
signatures of one function at once can overwrite each other's code. So each variant is compiled
under a name of its own, which includes a checksum of all the source that goes into it.
"""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from numba import njit

from policystore.designs import interim
from policystore.shards import packed

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}  # it allocates nothing
_FILES = sorted(Path(__file__).parent.glob("*.py"))
_FILES += [Path(inspect.getfile(module)) for module in (interim, packed)]
_SOURCE = zlib.crc32(b"".join(file.read_bytes() for file in _FILES))


@cache
def compiled(function: Callable[..., Any], *variant: str | bool) -> Callable[..., Any]:
    """`function`, compiled on its first call. A `variant` must always pass the same types."""
    named = FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = "_".join(map(str, (function.__name__, *variant, _SOURCE)))
    try:
        return njit(cache=True, **_OPTIONS)(named)
    except RuntimeError:  # no folder for the cache can be written
        return njit(**_OPTIONS)(named)
