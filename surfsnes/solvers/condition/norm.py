"""The 2-norm of an operator, from below, by Golub and Kahan's bidiagonalisation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

Operator = Callable[[PETSc.Vec, PETSc.Vec], object]
MOST_STEPS = 60


class Accuracy(NamedTuple):
    """An estimate stops once a step gains less than `gain`."""

    gain: float
    least_steps: int


def two_norm(
    apply: Operator, transposed: Operator, work: list[PETSc.Vec], accuracy: Accuracy
) -> float:
    """Of three work vectors, the first is the start. NaN if the operator fails."""
    this, last, image = work
    this.normalize()
    entries, estimate = [0.0], 0.0
    for step in range(1, MOST_STEPS):
        for operator in (apply, transposed):
            operator(this, image)
            last.aypx(-entries[-1], image)
            entries.append(last.norm())
            if not math.isfinite(entries[-1]):
                return math.nan
            if entries[-1] <= 1e-12 * max(entries):
                return _bidiagonal_norm(entries)
            last.scale(1 / entries[-1])
            this, last = last, this
        earlier, estimate = estimate, _bidiagonal_norm(entries)
        if step >= accuracy.least_steps and estimate < earlier * (1 + accuracy.gain):
            break
    return estimate


def _bidiagonal_norm(entries: list[float]) -> float:
    """Given the entries of its diagonal and of the one above in turns."""
    return float(np.linalg.eigvalsh(np.diag(entries, -1))[-1])
