"""How much each parameter decides a result, from the runs that there are.

The result's ranks are fitted by a sparse series of cosines in the parameters' quantiles, and of
products of two. Those are orthonormal, so their squared weights are Sobol's shares of the variance.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Array

# A wave has at least so many runs for each half period. More runs than the most add nothing.
RUNS_PER_WAVE, MOST_WAVES, MOST_RUNS = 4, 32, 2048
# The two waves of a product have so many half periods in all, or fewer if that makes too many.
MOST_IN_PRODUCT, MOST_PRODUCTS = 8, 2000
MOST_TERMS = 80


class Influence(NamedTuple):
    """For each parameter: its share alone, and with others; and Spearman's correlation."""

    share: Array
    total: Array
    spearman: Array
    # The share of the variance that the series accounts for.
    explained: float


def ranks(values: Array) -> Array:
    """Equal values share their mean rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts + 1) / 2)[which]


def influence(quantiles: Array, results: Array) -> Influence | None:
    """None if the result does not vary."""
    if np.ptp(results) <= 1e-9 * np.abs(results).max():
        return None
    order = ranks(results)
    spearman = np.array([np.corrcoef(ranks(own), order)[0, 1] for own in quantiles.T])
    order, quantiles = order[:MOST_RUNS], quantiles[:MOST_RUNS]
    waves = _waves(*quantiles.shape)
    terms = np.ones((len(order), len(waves)))
    for own, counts in zip(quantiles.T, waves.T, strict=True):
        terms[:, counts > 0] *= math.sqrt(2) * np.cos(np.pi * np.outer(own, counts[counts > 0]))
    terms -= terms.mean(axis=0)
    chosen = _chosen(terms, order - order.mean(), waves)
    weights = np.linalg.lstsq(terms[:, chosen], order - order.mean(), rcond=None)[0]
    left = order - order.mean() - terms[:, chosen] @ weights
    unexplained = left @ left / (len(order) - 1 - len(chosen))
    shares, is_in = weights**2 / (weights @ weights + unexplained), waves[chosen] > 0
    alone = shares @ (is_in & (is_in.sum(axis=1, keepdims=True) == 1))
    return Influence(alone, shares @ is_in, spearman, float(shares.sum()))


def _waves(runs: int, count: int) -> Array:
    """For each term, the half periods of its wave in each parameter."""
    each, most = np.eye(count, dtype=int), min(max(runs // RUNS_PER_WAVE, 1), MOST_WAVES)
    waves = [k * own for k in range(1, most + 1) for own in each]
    pairs = list(itertools.combinations(each, 2))
    for size in range(2, min(MOST_IN_PRODUCT, most // 2) + 1):
        if len(pairs) * size * (size - 1) // 2 <= MOST_PRODUCTS:
            waves += [k * a + (size - k) * b for k in range(1, size) for a, b in pairs]
    return np.array(waves)


def _chosen(terms: Array, values: Array, waves: Array) -> list[int]:
    """One at a time, for as long as a term gains more than the best of so many would by chance."""
    runs, (terms, left) = len(values), (terms.copy(), values.copy())
    # A simple term has few rivals, and so needs to gain less.
    size = waves.sum(axis=1) * (waves > 0).sum(axis=1)
    chance = 2 + 2 * np.log(np.searchsorted(np.sort(size), size, side="right"))
    chosen: list[int] = []
    while len(chosen) < min(max(runs // 2, 1), runs - 2, MOST_TERMS):
        lengths, squares = (terms**2).sum(axis=0), left @ left
        gains = (left @ terms) ** 2 / np.maximum(lengths, 1e-9) * (lengths > 0.1 * runs)
        rest = np.maximum(1 - gains / squares, 1e-12)
        merit = -(runs - len(chosen) - 2) * np.log(rest) - chance
        if merit[best := int(merit.argmax())] <= 0 or squares < 1e-6 * values @ values:
            break
        chosen.append(best)
        unit = terms[:, best] / math.sqrt(lengths[best])
        left -= unit * (unit @ left)
        terms -= np.outer(unit, unit @ terms)
    return chosen
