"""What the linearised model says of the estimates, in the optimiser's variables."""

from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Array

# A change of the variable by 1 that moves the model by less than this share of it is rounding.
NO_EFFECT = 1e-5
# Past this inflation of its variance, other parameters can stand in for one.
CONFOUNDED = 1e4


class Uncertainty(NamedTuple):
    # Infinite for a parameter that has no effect.
    errors: Array
    correlation: Array
    is_confounded: Array


def uncertainty(jacobian: Array, variance: float, size: float) -> Uncertainty:
    """`variance` is that of a weighted residual, and `size` the norm of the weighted model."""
    norms = np.linalg.norm(jacobian, axis=0)
    acts = np.flatnonzero(norms > NO_EFFECT * size)
    errors, correlation = np.full(len(norms), np.inf), np.eye(len(norms))
    inflation = np.ones(len(norms))
    if len(acts):
        _, singular, right = np.linalg.svd(jacobian[:, acts] / norms[acts], full_matrices=False)
        inverse = (right.T / np.maximum(singular, 1e-8) ** 2) @ right
        inflation[acts] = np.diag(inverse)
        errors[acts] = np.sqrt(variance * inflation[acts]) / norms[acts]
        scaled = inverse / np.sqrt(np.outer(inflation[acts], inflation[acts]))
        correlation[np.ix_(acts, acts)] = ((scaled + scaled.T) / 2).clip(-1, 1)
    return Uncertainty(errors, correlation, inflation > CONFOUNDED)
