"""The marks for functions that kernels call. Numba reads them only when it has to compile."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., object])
INLINED, INTERPRETED, EXTERNAL, PRIMITIVE = "inlined", "interpreted", "external", "primitive"
marked: list[Any] = []


def _mark(function: Any, mark: str) -> Any:
    function.mark = mark
    marked.append(function)
    return function


def inlined(function: Function) -> Function:
    """Compile a helper or a method into each kernel that calls it, for the types that it is given.

    Python can still call it, unless it uses a primitive.
    """
    return _mark(function, INLINED)


def interpreted(method: Function) -> Function:
    """Let kernels call a record's method in Python, which takes about a microsecond.

    It takes numbers, records and `Floats`, and may return a number. What it raises ends the kernel.
    """
    return _mark(method, INTERPRETED)


def _only_in_kernels(stub: Function, mark: str) -> Function:
    @functools.wraps(stub)
    def refuse(*_: object) -> None:
        raise TypeError(f"only a kernel can call {stub.__name__}")

    return cast(Function, _mark(refuse, mark))


def external(stub: Function) -> Function:
    """Declare a function of PETSc's. Its result is what it writes through its last arguments."""
    return _only_in_kernels(stub, EXTERNAL)


def primitive(stub: Function) -> Function:
    """Declare an operation whose instructions are in primitive_lowering.py or dual_lowering.py."""
    return _only_in_kernels(stub, PRIMITIVE)


@functools.cache
def libraries() -> list[ctypes.CDLL]:
    """Where the functions lie that compiled code calls."""
    from petsc4py import PETSc

    return [ctypes.pythonapi, ctypes.CDLL(PETSc.__file__)]
