"""The case's own scales, which make tolerances independent of its units."""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.values import Series
from surfsnes.errors import CaseError
from surfsnes.parallel import largest, smallest, total
from surfsnes.physics.model import Model
from surfsnes.physics.moisture import relative_tension

SAMPLES = 16


def _sample_times(model: Model) -> list[float]:
    """Times at which to look at the loads: spread over the run, and at each series' extremes."""
    end = model.case.time.end
    varying = [value for _, value in model.case.values() if value.varies_in_time]
    times = set(np.linspace(0, end, SAMPLES + 1)[1:] if varying else [end])
    for value in varying:
        if isinstance(value, Series):
            used = np.abs(value.values[: np.searchsorted(value.times, end) + 1])
            times.add(value.times[used.argmax()])
        else:
            times |= {jump * shift for jump in value.jumps()[:SAMPLES] for shift in (0.999, 1.001)}
    return sorted({min(time, end) for time in times if time > 0})


def find_scales(model: Model, initial: Sequence[Array]) -> tuple[Array, float]:
    """The size of each field, and the least relative surface tension that the case prescribes."""
    grid, loads, comm, case = model.grid, model.loads, model.comm, model.case
    owned = grid.nodes.owned
    highest = largest(comm, [field.max(initial=0) for field in initial])
    _check_tension(model, highest, ["", *(f"initial.solute.{name}" for name in case.solute)])
    supplied = np.zeros(len(initial))
    for time in _sample_times(model) if case.solute else ():
        loads.set_time(time)
        peaks = np.zeros((len(initial), max(len(loads.names), 1)))
        for field, row in enumerate(peaks):
            np.maximum.at(row, loads.account[field], loads.concentration[field])
        peaks = largest(comm, peaks)
        tables = ["boundary"] * len(case.boundary) + ["source"] * len(case.source)
        tables += ["well"] * len(case.well)
        for table, name, peak in zip(tables, loads.names, peaks.T, strict=False):
            _check_tension(model, peak, [f"{table}.{name}.solute.{n}" for n in model.names])
        highest = np.maximum(highest, peaks.max(axis=1))
        sources = [0.0 if source is None else np.abs(source).sum() for source in loads.source]
        supplied = np.maximum(supplied, total(comm, np.abs(loads.supply).sum(axis=1) + sources))
    volume = total(comm, grid.volume[:owned].sum())
    scales = np.where(highest > 0, highest, supplied * case.time.end / volume)
    # A solute that only reactions make is taken to be as large as those they make it from.
    scales[scales == 0] = scales[1:].max(initial=0) or 1.0
    shape = model.retention.shape
    extent = largest(
        comm, np.abs(initial[0]).max(initial=0) + model.flow_equation.elevation.max(initial=0)
    )
    length = smallest(comm, np.min(shape.entry + shape.length, initial=np.inf))
    scales[0] = min(length, extent or length)
    return scales, max(float(relative_tension(model.surfactants, highest)), 0.1)


def _check_tension(model: Model, concentrations: Array, keys: list[str]) -> None:
    for field, curve in model.surfactants.items():
        tension = relative_tension({field: curve}, concentrations)
        if tension <= 0:
            raise CaseError(
                f"solute.{model.names[field]}.surface_tension: the relative surface tension is "
                f"{tension:.3g} at c = {concentrations[field]:g} ({keys[field]}); "
                "it must stay above 0"
            )
