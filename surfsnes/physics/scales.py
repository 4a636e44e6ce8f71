"""The case's own scales, which make tolerances independent of its units."""

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.case.case import Case
from surfsnes.case.values import Series
from surfsnes.discretization.grid import Grid
from surfsnes.errors import CaseError
from surfsnes.parallel import Comm, largest, smallest, total
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.soil.model import Shape
from surfsnes.physics.water.surface_tension import Surfactants

SAMPLES = 16
# In °C, the least size of the temperature.
LEAST_WARMTH = 10.0


def of_head(shape: Shape, extent: float, comm: Comm) -> float:
    """The shortest of the soils' lengths, or the range of the heads if that is less."""
    length = float(smallest(comm, np.min(shape.entry + shape.length, initial=np.inf)))
    return min(length, float(extent) or length)


def extremes(
    case: Case, grid: Grid, forcing: Forcing, surfactants: Surfactants, initial: Vectors
) -> Vectors:
    """By field: the highest concentration, and the one that its sources alone could give."""
    comm, names = grid.nodes.comm, ["head", *case.carried]
    highest = largest(comm, initial.max(axis=1, initial=0))
    _check_tension(surfactants, highest, names, "initial")
    kinds = {
        name: table for table in ("boundary", "source", "well") for name in getattr(case, table)
    }
    tables = [f"{kinds.get(name)}.{name}" for name in forcing.names]
    supplied = np.zeros(len(initial))
    for time in _sample_times(case) if case.carried else ():
        forcing.set_time(time, 0.0)
        peaks = np.zeros((len(initial), max(len(tables), 1)))
        for field, row in enumerate(peaks):
            np.maximum.at(row, forcing.account[field], forcing.concentration[field])
        for field, solute in enumerate(case.solute.values(), start=1):
            if solute.gas:
                np.maximum.at(
                    peaks[field], forcing.account[field], forcing.air[field] / solute.gas.henry
                )
        peaks = largest(comm, peaks)
        for table, peak in zip(tables, peaks.T, strict=False):
            _check_tension(surfactants, peak, names, table)
        highest = np.maximum(highest, peaks.max(axis=1))
        sources = np.abs(forcing.sources.at_nodes).sum(axis=1)
        supplied = np.maximum(supplied, total(comm, np.abs(forcing.supply).sum(axis=1) + sources))
    volume = total(comm, grid.volume[: grid.nodes.owned].sum())
    return np.array([highest, supplied * case.time.duration / volume])


def of_solutes(case: Case, extremes: Vectors) -> Floats:
    """Their sizes, by field."""
    names, scales = ["head", *case.solute], np.where(extremes[0] > 0, extremes[0], extremes[1])
    for name in case.parents_first():
        fed = sum(y * scales[names.index(p)] for p, y in case.solute[name].parents.items())
        scales[names.index(name)] = max(scales[names.index(name)], fed)
    # A solute that only reactions make is taken to be as large as those they make it from.
    scales[len(names) :] = np.maximum(scales[len(names) :], LEAST_WARMTH)
    scales[scales == 0] = scales[1 : len(names)].max(initial=0) or 1.0
    return scales


def _sample_times(case: Case) -> list[float]:
    """Times at which to look at the forcing: spread over the run, and at each series' extremes."""
    start, end = case.period
    varying = [value for _, value in case.values() if value.varies_in_time]
    is_stepwise = len(varying) < 2 and all(isinstance(v, Series) and not v.linear for v in varying)
    times = set([end] if is_stepwise else np.linspace(start, end, SAMPLES + 1)[1:])
    for value in varying:
        if isinstance(value, Series):
            first = int(np.searchsorted(value.times[:-1], start, side="right"))
            used = np.abs(
                value.values[first : max(first, int(np.searchsorted(value.times, end))) + 1]
            )
            times.add(value.times[first + int(used.argmax())])
        else:
            times |= {jump * shift for jump in value.jumps()[:SAMPLES] for shift in (0.999, 1.001)}
    return sorted({min(time, end) for time in times if time > start})


def _check_tension(surfactants: Surfactants, peaks: Floats, names: list[str], table: str) -> None:
    for field, lowering in zip(surfactants.curves, surfactants.lowering(peaks), strict=True):
        if lowering >= 1:
            raise CaseError(
                f"solute.{names[field]}.surface_tension: the relative surface tension is "
                f"{1 - lowering:.3g} at c = {peaks[field]:g} ({table}.solute.{names[field]}); "
                "it must stay above 0"
            )
