"""Compiling loops with numba: once, from their annotations, and cached on disk."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, get_args

import numba
from numba.core.registry import cpu_target
from numba.core.sigutils import normalize_signature

from surfsnes.parallel import Comm

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
_OPTIONS = {"error_model": "numpy"}
_pending: list[Any] = []


def kernel(function: Function) -> Function:
    """Mark a loop that Python calls. Its arguments are numbers, arrays and tuples of them."""
    try:
        compiled = numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        compiled = numba.njit(function, **_OPTIONS)
    _pending.append(compiled)
    return compiled


def inlined(function: Function) -> Function:
    """Mark a helper of the kernels. Keep it in their file, or the cache misses its changes."""
    return numba.njit(function, inline="always", **_OPTIONS)


def _numba_type(annotation: Any) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if hasattr(annotation, "_fields"):
        members = [_numba_type(member) for member in annotation.__annotations__.values()]
        return numba.types.BaseTuple.from_types(members, annotation)
    return normalize_signature(f"({get_args(annotation)[1]},)")[0][0]


def compile_kernels(comm: Comm) -> None:
    """Rank 0 goes first, so that the others find the cache filled and never race to write it."""
    if comm.rank > 0:
        cpu_target.target_context.refresh()  # Most of the loading time; it needs no cache.
        comm.Barrier()
    while _pending:
        compiled = _pending.pop()
        parameters = inspect.signature(compiled.py_func).parameters.values()
        signature = tuple(_numba_type(parameter.annotation) for parameter in parameters)
        try:
            compiled.compile(signature)
        except OSError:  # The cache could not be saved, but the kernel is compiled.
            compiled.compile(signature)
        compiled.disable_compile()
    if comm.rank == 0:
        comm.Barrier()
