"""The node coordinates along each axis of a box: even, given, or graded towards its sides."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from surfsnes.arrays import Array, Floats
from surfsnes.case.case import Case
from surfsnes.case.expression import Expression
from surfsnes.case.forms import COORDINATES
from surfsnes.case.units import LENGTH
from surfsnes.case.values import AXES, Formula
from surfsnes.errors import CaseError, suggestion
from surfsnes.mesh.mesh import SIDES

# From one cell to the next, unless there are too few cells for that.
GROWTH = 1.12
# A column that meshes itself: its cells, and as fractions of its length the size of those at the
# surface, and at its base and where soils meet. A drying front is a fraction of a millimetre thick.
COLUMN_CELLS, AT_SURFACE, AT_INTERFACE = 280, 2e-5, 5e-4
THICKEST_SURFACE_METRES = 5e-5


def cell_counts(case: Case) -> list[int]:
    """Along each axis, before any refinement."""
    if case.mesh.ticks:
        return [len(ticks) - 1 for ticks in case.mesh.ticks]
    return case.mesh.cells or [len(_column(case)) - 1]


def box_ticks(case: Case) -> list[Floats]:
    """After the case's refinement."""
    mesh = case.mesh
    if mesh.ticks:
        axes = [np.array(ticks) for ticks in mesh.ticks]
    elif mesh.cells:
        axes = [_axis(case, axis, count) for axis, count in enumerate(mesh.cells)]
    else:
        axes = [_column(case)]
    places = (np.arange((len(t) - 1 << mesh.refine) + 1) / 2**mesh.refine for t in axes)
    return [np.interp(p, np.arange(len(t)), t) for p, t in zip(places, axes, strict=True)]


def _ends(case: Case, axis: int) -> tuple[float, float, dict[float, float]]:
    """The axis' ends, and the size that the case asks for at either."""
    mesh = case.mesh
    assert mesh.lower and mesh.upper
    sides, finest = SIDES[len(mesh.lower)], mesh.finest or {}
    known = [name for pair in sides for name in pair]
    for name in sorted(finest.keys() - set(known)):
        raise CaseError(f"mesh.finest.{name}: the box has no such side{suggestion(name, known)}")
    ends = mesh.lower[axis], mesh.upper[axis]
    sizes = {
        end: finest[name] for end, name in zip(ends, sides[axis], strict=True) if name in finest
    }
    if min(sizes.values(), default=math.inf) < 1e-9 * max(*map(abs, ends)):
        raise CaseError("mesh.finest: is too small beside the box's coordinates to be represented")
    return *ends, sizes


def _axis(case: Case, axis: int, count: int) -> Floats:
    lower, upper, sizes = _ends(case, axis)
    if min(sizes.values(), default=math.inf) >= (upper - lower) / count:
        return np.linspace(lower, upper, count + 1)
    if count <= len(sizes):
        raise CaseError(f"mesh.cells: needs more than {count} along an axis with mesh.finest")
    breaks = interfaces(case, axis, lower, upper)
    return graded([lower, *(breaks if 4 * len(breaks) < count else []), upper], sizes, count)


def _column(case: Case) -> Floats:
    lower, upper, given = _ends(case, 0)
    breaks, length = interfaces(case, 0, lower, upper), upper - lower
    surface = AT_SURFACE * length
    if case.units.length:
        surface = min(surface, case.units.system().convert(THICKEST_SURFACE_METRES, "m", LENGTH))
    sizes = dict.fromkeys([lower, *breaks], AT_INTERFACE * length) | {upper: surface}
    if not case.mesh.gravity:  # Either end may be the surface.
        sizes[lower] = surface
    return graded([lower, *breaks, upper], sizes | given, max(COLUMN_CELLS, 20 * len(breaks)))


@lru_cache(maxsize=8)
def _turns(formulas: tuple[str, ...], name: str, lower: float, upper: float) -> frozenset[float]:
    found: set[float] = set()
    expressions = (Expression(text, [*COORDINATES, "t"]) for text in formulas)
    for expression in (own for own in expressions if name in own.names):
        samples = np.union1d(np.linspace(lower, upper, 10_001), expression.thresholds(name))
        samples = np.union1d(samples, (samples[1:] + samples[:-1]) / 2)
        for holds in expression.comparisons(name):
            turns = np.flatnonzero(np.diff(holds(samples)))
            found.update(_bisect(holds, samples[turns], samples[turns + 1]).tolist())
    return frozenset(found)


def interfaces(case: Case, axis: int, lower: float, upper: float) -> list[float]:
    """Where along this axis alone a soil or a source changes: where a comparison turns."""
    assert case.mesh.lower
    name = AXES[len(case.mesh.lower)][axis]
    tables = [*case.soil.values(), *case.source.values()]
    values = (value for table in tables for _, value in table.values())
    formulas = tuple(str(value.written) for value in values if isinstance(value, Formula))
    found = {*_turns(formulas, name, lower, upper)}
    if name == "z":
        found |= {upper - depth for depth in _turns(formulas, "depth", 0.0, upper - lower)}
    breaks, margin = [lower], 1e-7 * (upper - lower)
    for place in sorted(float(f"{place:.13g}") for place in found):
        if breaks[-1] + margin < place < upper - margin:
            breaks.append(place)
    return breaks[1:]


def _bisect(holds: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where the condition turns between each low and high."""
    at_low = holds(low)
    for _ in range(60):
        middle = (low + high) / 2
        is_same = holds(middle) == at_low
        low, high = np.where(is_same, middle, low), np.where(is_same, high, middle)
    return high


def graded(breaks: list[float], sizes: dict[float, float], count: int) -> Floats:
    """So many cells with a node on each break, which grow away from the sizes at some places."""
    return _graded(tuple(breaks), tuple(sizes.items()), count).copy()


@lru_cache(maxsize=8)  # Each run of a batch asks for them.
def _graded(
    breaks: tuple[float, ...], given: tuple[tuple[float, float], ...], count: int
) -> Floats:
    sizes = dict(given)
    length, least = breaks[-1] - breaks[0], min(sizes.values())
    offsets = np.geomspace(least / 100, length, 1000)
    near = [place + side * offsets for place in sizes for side in (-1, 1)]
    x = np.concatenate([breaks, np.linspace(breaks[0], breaks[-1], 2001), *near])
    x = np.unique(x.clip(breaks[0], breaks[-1]))
    middles = (x[1:] + x[:-1]) / 2

    def cells_up_to(rate: float, widest: float) -> Floats:
        """The size grows as the distance times `rate`, which makes each cell e^rate the last."""
        start = rate / math.expm1(rate)
        cones = [size * start + rate * np.abs(middles - place) for place, size in sizes.items()]
        widths = np.minimum(np.minimum.reduce(cones), widest)
        return np.concatenate([[0], np.cumsum(np.diff(x) / widths)])

    def fitted(cells: Callable[[float], Floats], low: float, high: float) -> Floats:
        exponent = _bisect(lambda e: cells(math.exp(e))[-1] > count, np.log(low), np.log(high))
        return cells(math.exp(exponent))

    if cells_up_to(math.log(GROWTH), length)[-1] <= count:
        cells = fitted(lambda widest: cells_up_to(math.log(GROWTH), widest), length / count, length)
    else:
        cells = fitted(lambda rate: cells_up_to(rate, length), math.log(GROWTH), 50)
    # Each break takes the nearest whole number that leaves every layer a cell.
    at_breaks, order = np.interp(breaks, x, cells), np.arange(len(breaks))
    spare = np.maximum.accumulate(np.round(at_breaks) - order).clip(0, count - order[-1])
    ticks = np.interp(np.interp(np.arange(count + 1), spare + order, at_breaks), cells, x)
    ticks[(spare + order).astype(int)] = breaks
    return ticks
