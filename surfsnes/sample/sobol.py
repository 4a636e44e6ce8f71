"""Sobol' points with Matoušek's (1998) scrambling, as `scipy.stats.qmc` draws them.

Importing that takes as long as twenty runs. Only its table of Joe and Kuo's (2008) numbers is read.
"""

from pathlib import Path

import numpy as np
import scipy

from surfsnes.arrays import Array

BITS = 30


def sobol(count: int, dimensions: int, seed: int) -> Array:
    """The first so many points."""
    generator, powers = np.random.default_rng(seed), 1 << np.arange(BITS)
    shift = generator.integers(2, size=(dimensions, BITS), dtype=np.uint32) @ powers
    mixing = generator.integers(2, size=(dimensions, BITS, BITS), dtype=np.uint32)
    mixing = np.tril(mixing, -1) + np.eye(BITS, dtype=int)
    digits = _directions(dimensions)[:, :, None] >> np.arange(BITS)[::-1] & 1
    directions = (digits @ mixing.swapaxes(1, 2) % 2) @ powers[::-1]
    # In Gray's order, each point differs from the last by the direction of its lowest set bit.
    numbers = np.arange(1, count)
    steps = directions.T[np.log2(numbers & -numbers).astype(int)]
    return np.bitwise_xor.accumulate(np.vstack([shift, steps])) / 2**BITS


def _directions(dimensions: int) -> Array:
    with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as table:
        polynomials, starts = table["poly"][:dimensions].tolist(), table["vinit"][:dimensions]
    rows = [[1] * BITS]
    for polynomial, start in zip(polynomials[1:], starts[1:].tolist(), strict=True):
        degree = polynomial.bit_length() - 1
        rows.append(row := start[:degree])
        while len(row) < BITS:
            number = row[-degree]
            for k in range(1, degree + 1):
                number ^= (polynomial >> degree - k & 1) * row[-k] << k
            row.append(number)
    return np.array(rows) << np.arange(BITS)[::-1]
