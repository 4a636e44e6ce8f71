"""Kernels: functions and methods that are compiled once, from their annotations, and cached.

Each becomes a C function that returns 0 or an error's code. An array is passed as its address and
shape, a method's record comes after the other arguments, and the result is written through a last
pointer. So a method can be one of PETSc's callbacks, with its record as the context.
"""

import ctypes
import functools
import sys
from collections.abc import Callable
from typing import Any, cast, get_args, get_type_hints

from mpi4py import MPI

from surfsnes.arrays import Layout
from surfsnes.compiled import cache
from surfsnes.compiled.kinds import NUMBERS, Kind, address_and_shape, address_of, kind_of
from surfsnes.compiled.marks import Function
from surfsnes.environment import show
from surfsnes.parallel import Comm, anywhere

_pending: list["Kernel"] = []
# Whether to say so, also when a rare process is compiled later, as a case first uses it.
_speaks = False


class Kernel:
    def __init__(self, function: Any, context_from: str | None = None) -> None:
        self.function, self.context_from = function, context_from
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.owner: type | None = None
        self.__doc__ = function.__doc__
        _pending.append(self)

    def __set_name__(self, owner: type, _: str) -> None:
        self.owner = owner

    def __get__(self, record: object, _: type) -> Any:
        return self if record is None else functools.partial(self.call_on, record)

    @functools.cached_property
    def parameters(self) -> list[Kind]:
        """Without a method's record."""
        code, hints = self.function.__code__, get_type_hints(self.function, include_extras=True)
        names = code.co_varnames[bool(self.owner) : code.co_argcount]
        return [cast(Kind, kind_of(hints[name])) for name in names]

    @functools.cached_property
    def results(self) -> tuple[type, ...]:
        result = self.function.__annotations__.get("return")
        return () if result is None else get_args(result) or (result,)

    @functools.cached_property
    def address(self) -> int:
        if self in _pending:
            _compile_pending()
        return cache.load(self)

    @functools.cached_property
    def _entry(self) -> Any:
        words: list[Any] = []
        for kind in self.parameters:
            count = 1 + kind.axes if isinstance(kind, Layout) else 1
            words += [ctypes.c_double if kind is float else ctypes.c_int64] * count
        words += [ctypes.c_void_p] * (bool(self.owner) + bool(self.results))
        return ctypes.PYFUNCTYPE(ctypes.c_int, *words)(self.address)

    def call_on(self, record: Any, *arguments: Any) -> Any:
        words: list[Any] = []
        for kind, value in zip(self.parameters, arguments, strict=True):
            if kind in NUMBERS:
                words.append(kind(value))  # type: ignore[operator]
            elif isinstance(kind, Layout):
                words += address_and_shape(value, kind, self.name)
            else:
                words.append(address_of(value, cast(type, kind), self.name))
        if record is not None:
            words.append(record.address)
        if not self.results:
            return _check(self._entry(*words), self.name)
        found = (ctypes.c_double * len(self.results))()
        _check(self._entry(*words, found), self.name)
        numbers = tuple(kind(number) for kind, number in zip(self.results, found, strict=True))
        return numbers if len(numbers) > 1 else numbers[0]

    def __call__(self, *arguments: Any) -> Any:
        return self.call_on(*arguments) if self.owner else self.call_on(None, *arguments)


def _check(code: int, name: str) -> None:
    if code == 1:
        raise RuntimeError(f"{name} has raised an exception")
    if code:
        from petsc4py import PETSc

        raise PETSc.Error(code)


def kernel(function: Function) -> Function:
    """Compile a function for Python to call, or a record's method for Python and kernels to call.

    It takes numbers, arrays and records, by position, and allocates nothing. A subclass may
    override a method; kernels find the right one through the record.
    """
    return cast(Function, Kernel(function))


def shell_callback(context_from: str) -> Callable[[Function], Function]:
    """A method for one of PETSc's shells, which gives up its record through this function."""
    return cast(Any, functools.partial(Kernel, context_from=context_from))


def _compile_pending() -> None:
    def announce(count: int) -> None:
        if _speaks:
            text = "this takes under a minute, and later runs start at once"
            show(f"compiling {count} kernels for this processor; {text}", sys.stderr)

    cache.complete(list(_pending), announce)
    _pending.clear()


def compile_kernels(comm: Comm, *, quiet: bool = True) -> None:
    """Compile those that the cache lacks: first on rank 0, whose cache the other hosts may share,
    and then on one rank of each host. That hands them to the host's other ranks."""
    global _speaks
    _speaks |= not quiet and comm.rank == 0
    if comm.size > 1 and anywhere(comm, _pending):
        host, names = comm.Split_type(MPI.COMM_TYPE_SHARED), [own.name for own in _pending]
        if comm.rank == 0:
            _compile_pending()
        comm.Barrier()
        if host.rank == 0:
            _compile_pending()
        entries = host.bcast(cache.entries_of(names) if host.rank == 0 else None)
        host.Free()
        cache.adopt(entries)
        _pending[:] = [own for own in _pending if own.name not in entries]
    _compile_pending()
