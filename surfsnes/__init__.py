"""Water flow coupled to surfactant transport in variably saturated soil.

The names below are the public API; the modules behind them may change. They load on first use,
so that importing the package starts neither MPI nor PETSc.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from surfsnes.environment import importing_petsc
from surfsnes.errors import CaseError, ConvergenceError, OutputError, StoppedError, SurfsnesError
from surfsnes.version import __version__

if TYPE_CHECKING:
    from surfsnes.case.case import Case
    from surfsnes.case.loading import load
    from surfsnes.result import Result
    from surfsnes.runner import run
    from surfsnes.steering import Run, start

__all__ = [
    "Case",
    "CaseError",
    "ConvergenceError",
    "OutputError",
    "Result",
    "Run",
    "StoppedError",
    "SurfsnesError",
    "__version__",
    "load",
    "run",
    "start",
]
_MODULES = {"Case": "case.case", "load": "case.loading", "Result": "result", "run": "runner"}
_MODULES |= {"Run": "steering", "start": "steering"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'surfsnes' has no attribute '{name}'")
    with importing_petsc():
        return getattr(import_module(f"surfsnes.{_MODULES[name]}"), name)
