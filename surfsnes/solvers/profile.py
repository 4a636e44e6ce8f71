"""The events that `-log_view` shows beside PETSc's own. Without it, they cost nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from petsc4py import PETSc

SET_UP, ASSEMBLY, STEP_CONTROL, OUTPUT = range(4)
_NAMES = ("SetUp", "Assembly", "StepControl", "Output")


@cache
def _event(part: int) -> PETSc.LogEvent:
    return PETSc.Log.Event(_NAMES[part])


def is_logging() -> bool:
    return bool(PETSc.Log.isActive())


def note(part: int, begins: bool) -> None:
    _event(part).begin() if begins else _event(part).end()


@contextmanager
def logged(part: int) -> Iterator[None]:
    if is_kept := is_logging():
        note(part, True)
    yield
    if is_kept:
        note(part, False)
