"""A step's first iterate, extrapolated from the last two time levels."""

from surfsnes.arrays import Vectors
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.physics.terms import HEAD


@inlined
def _head(now: float, before: float, ratio: float) -> float:
    """Suctions go on geometrically and pressures linearly; neither crosses saturation."""
    if now < 0 and before < 0:
        growth = now / before
        factor = 1 + ratio * (growth - 1) if growth > 1 else 1 / (1 + ratio * (1 / growth - 1))
        return now * min(max(factor, 0.5), 1.5)
    if now > 0 and before > 0:
        return max(now + ratio * (now - before), 0.0)
    return now


@kernel
def predict(now: Vectors, before: Vectors, ratio: float, out: Vectors) -> None:
    """Go `ratio` times as far on as the last step went."""
    for i in range(now.shape[1]):
        out[HEAD, i] = _head(now[HEAD, i], before[HEAD, i], ratio)
    for field in range(1, len(now)):
        for i, c in enumerate(now[field]):
            out[field, i] = max(c + ratio * (c - before[field, i]), 0.5 * min(c, 2 * c))
