"""Compiling loops with numba: once, from their annotations, and cached on disk."""

import contextlib
import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

from surfsnes.compiled.arguments import numba_type
from surfsnes.compiled.records import Record
from surfsnes.parallel import Comm

Function = TypeVar("Function", bound=Callable[..., object])

# A kernel allocates nothing, so it does without numba's reference counts, which slow its loops.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_pending: list[tuple[Dispatcher, partial[object]]] = []


def kernel(function: Function) -> Function:
    """Mark a loop that Python calls. Its arguments are numbers, arrays and records, by position."""
    compiled = numba.njit(function, **_OPTIONS)
    # Where neither the install nor the user's cache folder is writable, each run compiles.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _Cache(function)
    # A partial is the quickest callable whose target can be set later.
    entry = partial(_not_compiled, function.__qualname__)
    _pending.append((compiled, entry))
    return cast(Function, entry)


def _not_compiled(name: str, *_: object) -> object:
    raise RuntimeError(f"{name} was called before compile_kernels")


def inlined(function: Function) -> Function:
    """Mark a helper that only kernels call."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


class _Cache(FunctionCache):
    """Numba watches a kernel's own file; this also watches those of its helpers and records."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, signature: object, context: object) -> object:
        """Numba would first load all that it needs to compile, which takes longer than the rest."""
        return self._load_overload(signature, context)

    def holds(self, signature: object, codegen: object) -> bool:
        return self._index_key(signature, codegen) in self._cache_file._load_index()

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        # A loop that is made around a formula has its code in one module and its name in another.
        modules = sorted(
            _sources(self._function.__module__) | _sources(self._function.__globals__["__name__"])
        )
        magic = codegen.magic_tuple()  # type: ignore[attr-defined]
        return str(signature), magic, self._function.__qualname__, *map(_digest, modules)


@cache
def _sources(module: str) -> frozenset[str]:
    """This module, and all from which it takes something compiled."""
    origins = set()
    for item in filter(callable, list(vars(sys.modules[module]).values())):
        is_record = isinstance(item, type) and issubclass(item, Record)
        origin = getattr(item, "__module__", None) or ""
        if is_record or isinstance(item, Dispatcher) or origin.startswith(__package__):
            origins.add(origin)
    return frozenset([module]).union(*map(_sources, origins - {module}))


@cache
def _digest(module: str) -> str:
    return hashlib.sha256(Path(inspect.getfile(sys.modules[module])).read_bytes()).hexdigest()


def compile_kernels(comm: Comm) -> None:
    """Rank 0 goes first, so that the others find the cache filled and never race to write it."""
    if comm.rank > 0:
        comm.Barrier()
    while _pending:
        compiled, entry = _pending.pop(0)
        parameters = inspect.signature(compiled.py_func).parameters.values()
        signature = tuple(numba_type(p.annotation, is_argument=True) for p in parameters)
        stored = compiled._cache
        if isinstance(stored, _Cache) and stored.holds(signature, compiled.targetctx.codegen()):
            # A run needs about half of the kernels, so each is loaded when it is first called.
            _aim(entry, partial(_load_and_call, compiled, signature, entry), compiled)
        else:
            _load(compiled, signature, entry)
    if comm.rank == 0:
        comm.Barrier()


def _aim(entry: partial[object], target: Callable[..., object], owner: Dispatcher) -> None:
    entry.__setstate__((target, (), {}, {"owner": owner}))  # type: ignore[attr-defined]


def _load(compiled: Dispatcher, signature: object, entry: partial[object]) -> None:
    try:
        target = compiled.compile(signature)
    except OSError:  # The cache could not be saved, but the kernel is compiled.
        target = compiled.compile(signature)
    _aim(entry, target, compiled)


def _load_and_call(
    compiled: Dispatcher, signature: object, entry: partial[object], *arguments: object
) -> object:
    _load(compiled, signature, entry)
    return entry(*arguments)
