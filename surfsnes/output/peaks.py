"""Whether a curve has had its peak."""

import numpy as np

from surfsnes.arrays import Array

# What happens in this first share of a run may be the doing of its start.
START_UP = 0.05
# The last two tenths of a curve are compared. Below this share, a rise is a plateau's.
LEAST_RISE = 1e-3


def is_rising(times: Array, values: Array, start: float) -> bool:
    """Whether it still rises at its end, through any swings of the weather. NaN is no value."""
    known = np.isfinite(values)
    if known.sum() < 2:
        return False
    times, values = times[known], values[known]
    span = times[-1] - start
    last = np.interp(np.linspace(times[-1] - span / 5, times[-1], 201), times, values)
    late, at_top = values[times >= start + START_UP * span], 100 + int(last[100:].argmax())
    top, rounding = last[at_top], 1e-6 * abs(last[at_top])
    swing = (np.maximum.accumulate(last) - last)[: at_top + 1].max()
    return bool(
        last[100:].mean() - last[:101].mean() > LEAST_RISE * abs(top)
        and top - last[-1] <= swing + rounding
        and top - late.min() >= (0.9 if swing > rounding else 0.5) * np.ptp(late)
    )
