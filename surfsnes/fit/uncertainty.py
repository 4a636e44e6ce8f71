"""What the linearised model says of the estimates, in the optimiser's variables.

Each data set has its own variance, from its own misfit unless its sigma is known. Residuals that
follow one another are taken for an autoregressive process, from white noise to a random walk.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from surfsnes.arrays import Array

# A change of the variable by 1 that moves the model by less than this share of it is rounding.
NO_EFFECT = 1e-5
# Past this inflation of its variance, other parameters can stand in for one.
CONFOUNDED = 1e4
# A set with fewer degrees of freedom takes the variance of all the sets.
LEAST_FREEDOM = 2.0
# Residuals count as correlated beyond so many standard deviations of white noise's correlation.
CORRELATED = 1.7
# The shares of each residual that may live on in the next, and how likely each is beforehand: any
# is as likely as another, but a running total's, which is all, as likely as the rest together.
MEMORIES = np.array([*np.arange(0, 0.9, 0.05), *(1 - np.geomspace(0.1, 1e-3, 12)), 1])
PRIOR = np.append(np.diff(MEMORIES), 1)


class Noise(NamedTuple):
    """Of one data set's weighted residuals."""

    variance: float
    # Infinite where the given sigma stands.
    freedom: float
    # The correlation of neighbours, and how many standard deviations of white noise's that is.
    correlation: float
    significance: float


class Uncertainty(NamedTuple):
    # Infinite for a parameter that has no effect.
    errors: Array
    # Half of each 95% interval.
    reach: Array
    correlation: Array
    is_confounded: Array
    noises: list[Noise]


def uncertainty(
    jacobian: Array, residuals: Array, sets: Sequence[tuple[Array, bool]], size: float
) -> Uncertainty:
    """Both are weighted, and `size` is the norm of the weighted model.

    Each set gives its rows, in the order of time or place, and whether its sigma is known.
    """
    norms = np.linalg.norm(jacobian, axis=0)
    acts = np.flatnonzero(norms > NO_EFFECT * size)
    errors, reach = np.full((2, len(norms)), np.inf)
    correlation, inflation = np.eye(len(norms)), np.ones(len(norms))
    scaled = jacobian[:, acts] / norms[acts]
    _, singular, right = np.linalg.svd(scaled, full_matrices=False)
    inverse = (right.T / np.maximum(singular, 1e-8) ** 2) @ right
    # How each residual moves the estimates.
    gains, inflation[acts] = scaled @ inverse, np.diag(inverse)
    leverage = (gains * scaled).sum(axis=1).clip(0, 1)
    noises = [_noise(residuals, leverage, rows, is_known) for rows, is_known in sets]
    of_sets = (
        _covariance(noise, residuals[rows], scaled[rows], gains[rows])
        for noise, (rows, _) in zip(noises, sets, strict=True)
    )
    parts, doubts = map(np.array, zip(*of_sets, strict=True))
    covariance, shares = parts.sum(axis=0), np.einsum("kii->ki", parts) + 1e-300
    spread = np.sqrt(shares.sum(axis=0))
    # Welch and Satterthwaite's degrees of freedom.
    weights = doubts + [[1 / noise.freedom] for noise in noises]
    freedom = 1 / np.maximum((weights * (shares / spread**2) ** 2).sum(axis=0), 1e-9)
    errors[acts] = spread / norms[acts]
    reach[acts] = errors[acts] * special.stdtrit(freedom, 0.975)
    found = covariance / np.outer(spread, spread)
    correlation[np.ix_(acts, acts)] = ((found + found.T) / 2).clip(-1, 1)
    np.fill_diagonal(correlation, 1.0)
    return Uncertainty(errors, reach, correlation, inflation > CONFOUNDED, noises)


def _noise(residuals: Array, leverage: Array, rows: Array, is_known: bool) -> Noise:
    own, fitted = residuals[rows], leverage[rows].sum()
    squares, freedom = float(own @ own), float(len(own) - fitted)
    neighbours = float(own[1:] @ own[:-1]) / (squares + 1e-300)
    significance = (neighbours + fitted / len(own)) * math.sqrt(len(own)) * (freedom >= 6)
    if is_known and squares <= special.chdtri(max(freedom, 1.0), 0.05):
        # A misfit far below sigma adds nothing to it, however smooth.
        return Noise(1.0, math.inf, neighbours, significance * (squares > freedom / 4))
    if freedom < LEAST_FREEDOM:
        squares, freedom = float(residuals @ residuals), float(len(residuals) - leverage.sum())
    return Noise(squares / max(freedom, 1.0), max(freedom, 1.0), neighbours, significance)


def _covariance(
    noise: Noise, residuals: Array, jacobian: Array, gains: Array
) -> tuple[Array, Array]:
    """One set's part. Each memory of the noise counts by its restricted likelihood. Their
    disagreement is returned too, as the inverse of each variance's degrees of freedom."""
    white = noise.variance * gains.T @ gains
    if noise.significance < CORRELATED or not len(white):
        return white, np.zeros(len(white))
    left, singular, _ = np.linalg.svd(jacobian, full_matrices=False)
    basis = left[:, singular > 1e-6 * singular[0]]
    columns, freedom = np.column_stack([basis, residuals]), len(residuals) - basis.shape[1]
    variances, logs = np.zeros((2, len(MEMORIES)))
    for k, memory in enumerate(MEMORIES):
        shocks = np.vstack([columns[:1], columns[1:] - memory * columns[:-1]])
        sizes = np.abs(np.diag(np.linalg.qr(shocks, mode="r"))) + 1e-150
        variances[k], logs[k] = sizes[-1] ** 2 / freedom, -np.log(sizes[:-1]).sum()
    logs -= freedom / 2 * np.log(variances)
    weights = PRIOR * np.exp(logs - logs.max())
    weights /= weights.sum()
    # What each shock does to the estimates, through its own residual and all later ones.
    effect, sums = np.zeros((len(MEMORIES), len(white))), np.zeros((len(MEMORIES), *white.shape))
    for gain in gains[::-1]:
        effect = gain + MEMORIES[:, None] * effect
        sums += effect[:, :, None] * effect[:, None]
    each = variances[:, None, None] * sums
    mean, sizes = np.tensordot(weights, each, 1), np.log(np.einsum("kii->ki", each) + 1e-300)
    typical = np.sqrt(np.exp(weights @ sizes) / (np.diag(mean) + 1e-300))
    return mean * np.outer(typical, typical), weights @ (sizes - weights @ sizes) ** 2 / 2
