"""A step's first iterate, extrapolated from the last two or three time levels."""

from collections.abc import Sequence

from surfsnes.arrays import Vectors
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.physics.terms import HEAD


def predict(levels: Sequence[Vectors], gaps: Sequence[float], out: Vectors) -> None:
    """The levels are newest first, and lie these times before the step's end."""
    last = gaps[1] - gaps[0]
    ratio, bend, earlier = gaps[0] / last, 0.0, 0.0
    if len(gaps) > 2:
        bend, earlier = ratio * gaps[1] / (gaps[2] - gaps[0]), last / (gaps[2] - gaps[1])
    _predict(levels[0], levels[1], levels[-1], ratio, bend, earlier, out)


@inlined
def _change(now: float, before: float, first: float, weights: tuple[float, float, float]) -> float:
    """Along the parabola, as far as that stays near the straight line."""
    ratio, bend, earlier = weights
    straight, curved = ratio * (now - before), bend * (now - before - earlier * (before - first))
    return straight + min(max(curved, -abs(straight)), abs(straight))


@inlined
def _head(now: float, before: float, first: float, weights: tuple[float, float, float]) -> float:
    """A falling suction goes on in its inverse, as the water content nearly does. Neither a suction
    nor a pressure crosses saturation."""
    if max(now, before, first) < 0:
        if now < before:
            factor = 1 + _change(now, before, first, weights) / now
        else:
            factor = 1 / (1 + _change(1.0, now / before, now / first, weights))
        return now * min(max(factor, 0.5), 1.5)
    if min(now, before, first) > 0:
        return max(now + _change(now, before, first, weights), 0.0)
    return now


@kernel
def _predict(
    now: Vectors,
    before: Vectors,
    first: Vectors,
    ratio: float,
    bend: float,
    earlier: float,
    out: Vectors,
) -> None:
    for i, head in enumerate(now[HEAD]):
        if head * first[HEAD, i] > 0:
            out[HEAD, i] = _head(head, before[HEAD, i], first[HEAD, i], (ratio, bend, earlier))
        else:
            out[HEAD, i] = _head(head, before[HEAD, i], before[HEAD, i], (ratio, 0.0, 0.0))
    for field in range(1, len(now)):
        for i, c in enumerate(now[field]):
            change = _change(c, before[field, i], first[field, i], (ratio, bend, earlier))
            out[field, i] = max(c + change, 0.5 * min(c, 2 * c))
