"""How much each parameter decides a result, from the runs that there are."""

import numpy as np
from numpy.polynomial import legendre

from surfsnes.arrays import Array


def ranks(values: Array) -> Array:
    """Equal values share their mean rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts + 1) / 2)[which]


def influence(shares: Array, results: Array) -> tuple[Array, Array]:
    """Each parameter's share in the variance of the result's ranks, and Spearman's correlation.

    The shares are of first order, from a sum of one cubic for each parameter. Unlike the
    correlation, they also show an effect that rises and falls.
    """
    runs, count = shares.shape
    degree = min((runs - 1) // (3 * count), 3)
    if degree == 0 or np.ptp(results) <= 1e-9 * np.abs(results).max():
        return np.full(count, np.nan), np.full(count, np.nan)
    order = ranks(results)
    terms = legendre.legvander(2 * shares - 1, degree)[:, :, 1:]
    terms -= terms.mean(axis=0)
    weights = np.linalg.lstsq(terms.reshape(runs, -1), order - order.mean(), rcond=None)[0]
    effects = (terms * weights.reshape(count, degree)).sum(axis=2)
    spearman = [np.corrcoef(ranks(own), order)[0, 1] for own in shares.T]
    return np.minimum(effects.var(axis=0) / order.var(), 1), np.array(spearman)
