"""Compiling plain functions, with all that they call, and caching the result safely.

numba's own cache looks only at the file of the outermost function. Here the cache's name holds a
digest of every source file reached, so a change to any of them compiles afresh.
"""

import hashlib
import inspect
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
from numba.extending import is_jitted, overload, register_jitable

from policystore.rules import plan
from policystore.shards.compiled import action_at
from policystore.shards.packed import Packed

# Without numba's runtime there is no counting of references, which threads would contend for.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_lock = threading.Lock()
_registered: set[Callable[..., Any]] = {plan.stored_action}
_compiled: dict[Any, Any] = {}


@overload(plan.stored_action, jit_options={**_OPTIONS, "forceinline": True}, strict=False)
def _stored_action(actions: Any, s_a: Any, f_a: Any, s_b: Any, f_b: Any) -> Any:
    return lambda actions, s_a, f_a, s_b, f_b: action_at(actions, s_a, f_a, s_b, f_b)


def kernel(function: Any) -> Any:
    """The function compiled, to be called from Python on any number of threads."""
    with _lock:
        if function not in _compiled:
            named = _prepared(function, function.__name__)
            _compiled[function] = numba.njit(nogil=True, cache=True, **_OPTIONS)(named)
        return _compiled[function]


def address(function: Any, name: str, signature: Any) -> int:
    """Where compiled code can call the function. `name` tells closures of one function apart."""
    with _lock:
        if name not in _compiled:
            named = _prepared(function, name)
            _compiled[name] = numba.cfunc(signature, cache=True, **_OPTIONS)(named)
        return _compiled[name].address


def _prepared(function: FunctionType, name: str) -> FunctionType:
    """A copy of the function, named by its sources, whose callees numba now knows."""
    reached: dict[Any, None] = {}
    constants: list[str] = []
    _walk(function, reached, constants)
    for each in reached:
        if each is not function and isinstance(each, FunctionType) and each not in _registered:
            register_jitable(forceinline=True, **_OPTIONS)(each)
            _registered.add(each)
    files = {inspect.getfile(getattr(each, "py_func", each)) for each in reached}
    files |= {inspect.getfile(each) for each in (_prepared, plan, action_at.py_func, Packed)}
    files.add(str(Path(__file__).with_name("compiled.py")))  # it lays out the frames
    digest = hashlib.sha256(repr(constants).encode())
    for file in sorted(files):
        digest.update(Path(file).read_bytes())
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    copy.__name__ = copy.__qualname__ = f"{name}_{digest.hexdigest()[:12]}"
    return copy


def _walk(function: Any, reached: dict[Any, None], constants: list[str]) -> None:
    reached[function] = None
    # The code as it was imported counts too, as the files may have been upgraded since.
    function = getattr(function, "py_func", function)
    constants.append(function.__code__.co_code.hex())
    for value in (*function.__code__.co_consts, *_mentioned(function)):
        if isinstance(value, int | float):
            constants.append(repr(value))
        callee = is_jitted(value) or isinstance(value, FunctionType)
        if callee and _ours(value.__module__) and value not in reached:
            _walk(value, reached, constants)


def _mentioned(function: FunctionType) -> Iterator[Any]:
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    names = function.__code__.co_names
    for value in map(function.__globals__.get, names):
        if isinstance(value, ModuleType) and _ours(value.__name__):
            yield from map(vars(value).get, names)
        else:
            yield value


def _ours(module: str) -> bool:
    return module.startswith("policystore.")
