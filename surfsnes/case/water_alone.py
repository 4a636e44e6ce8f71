"""A case without its solutes, heat and events, from which its initial heads are computed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from surfsnes.arrays import Numbers
from surfsnes.case.case import Case
from surfsnes.case.keys import Table
from surfsnes.case.loading import load
from surfsnes.case.settings import Output, Solver
from surfsnes.case.values import Constant, Formula, Places, Series, Value
from surfsnes.case.weather import Irrigation, Snow
from surfsnes.errors import CaseError

# An expression's mean is taken at so many times, and at fewer if that makes more values than this.
TIMES, MOST_VALUES = 1 << 20, 1 << 26
# The keys that the water alone does without.
_WITHOUT: dict[str, Any] = dict.fromkeys(("heat", "temperature", "salt_stress"))
_WITHOUT |= {
    key: {} for key in ("solute", "total", "max_concentration", "sorption", "osmotic", "active")
}


@dataclass
class Mean(Value):
    """Of an expression, over a period."""

    formula: Formula
    period: tuple[float, float]

    def _evaluate(self, places: Places, time: float) -> Numbers:
        points = places.points if self.formula.varies_in_space else places.points[:1]
        count = int(np.clip(MOST_VALUES // max(len(points), 1), 256, TIMES))
        # The golden ratio keeps the times from falling into step with any cycle.
        times = np.interp(np.arange(1, count + 1) * (math.sqrt(5) - 1) / 2 % 1, [0, 1], self.period)
        variables, found = self.formula.variables(points, 0.0), np.zeros(len(points))
        for some in np.array_split(times, max(count * len(points) // TIMES, 1)):
            values = self.formula.expression(variables | {"t": some[:, None]})
            found += np.broadcast_to(values, (len(some), len(points))).sum(axis=0) / count
        return found if self.formula.varies_in_space else float(found.sum())


def _without_solutes(case: Case) -> Case:
    def drained(table: Table) -> Table:
        keys = type(table).model_fields
        return table.model_copy(update={key: none for key, none in _WITHOUT.items() if key in keys})

    update: dict[str, Any] = {"solute": {}, "heat": None, "event": {}, "output": Output()}
    update |= {"solver": Solver(condition="off"), "initial": drained(case.initial)}
    update["initial"] = update["initial"].model_copy(update={"spin_up": None})
    for key in ("soil", "boundary", "source", "well", "roots"):
        update[key] = {name: drained(table) for name, table in getattr(case, key).items()}
    alone = case.model_copy(update=update)
    alone._ledger = None
    return alone


def _timed(case: Case, **keys: float | None) -> Case:
    return case.model_copy(update={"time": case.time.model_copy(update=keys)})


def water_alone(case: Case, span: float) -> Iterator[Case]:
    """Runs that pass through this much of the forcing. If a series ends too soon for that, the
    run's own period comes again and again."""
    alone, time = _timed(_without_solutes(case), step=None), case.time
    if span > time.duration:
        try:
            longer = load(alone.to_dict(), {"time.end": time.start + span})
        except CaseError:
            pass
        else:
            longer.ground.relief = case.ground.relief
            alone = longer
    while span > 1e-9 * alone.time.duration:
        yield _timed(alone, end=time.start + min(span, alone.time.duration))
        span -= alone.time.duration


def under_mean_forcing(case: Case, step: float) -> Case:
    """With fixed steps of this length."""

    def averaged(item: Any) -> Any:
        if isinstance(item, Value) and item.varies_in_time:
            return _mean(item, case)
        if isinstance(
            item, Snow | Irrigation
        ):  # Snow only delays the water; a trigger has no mean.
            return None
        if isinstance(item, Table):
            return item.model_copy(update={key: averaged(own) for key, own in item})
        return {key: averaged(own) for key, own in item.items()} if type(item) is dict else item

    return _timed(averaged(_without_solutes(case)), start=0.0, end=step, step=step, max_step=None)


def _mean(value: Value, case: Case) -> Value:
    time = case.time
    if isinstance(value, Series):
        return Constant(value.within(time.start, time.end)[1] / time.duration, key=value.key)
    assert isinstance(value, Formula)
    return Mean(value.written, value, (time.start, time.end), key=value.key, range=value.range)
