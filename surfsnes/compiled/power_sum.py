"""Inverting x + factor·x^power, as Freundlich's storage and the flux near saturation need."""

import numpy as np

from surfsnes.compiled.marks import inlined


@inlined
def solve_power_sum(total: float, factor: float, power: float) -> float:
    """The x with x + factor·x^power = total. In ln x, Newton's method falls to it from above."""
    x = min(total, (total / factor) ** (1 / power))
    for _ in range(30):
        if x < 1e-290:
            break
        curved = factor * x**power
        change = (x + curved - total) / (x + power * curved)
        x *= np.exp(-change)
        if change < 1e-8:
            break
    return x
