"""A series that starts again when it ends."""

import math

import numpy as np

from surfsnes.arrays import Array

MOST_ROWS = 20_000_000


def repeated(
    times: Array, values: Array, period: float, end: float, *, is_linear: bool
) -> tuple[Array, Array]:
    """As many rounds as reach from t = 0 to the end."""
    if not period > 0:
        raise ValueError("'repeat' needs a series that lasts for some time")
    if not math.isfinite(end):
        return times, values
    if times[-1] - times[0] >= period * (1 - 1e-12):  # The last row meets the next round's first.
        if is_linear and values[0] != values[-1]:
            times = np.append(times[:-1], times[-1] - 1e-9 * period)
        else:
            times, values = (times[:-1], values[:-1]) if is_linear else (times[1:], values[1:])
    first, last = max(math.floor(-times[-1] / period), 0), (end - times[0]) / period + 1
    if (last - first) * len(times) > MOST_ROWS:
        raise ValueError(f"'repeat' gives more than {MOST_ROWS} values before time.end")
    rounds = np.arange(first, max(math.ceil(last), first + 1) + 1)
    return (period * rounds[:, None] + times).ravel(), np.tile(values, len(rounds))
