"""Saying where and why a step has no solution."""

import numpy as np

from surfsnes.arrays import Array
from surfsnes.errors import point_text
from surfsnes.parallel import anywhere, total
from surfsnes.physics.model import Model, State
from surfsnes.physics.moisture import HEAD, LEAST_TENSION, Moisture


def _peak(model: Model, values: Array, *extras: Array) -> tuple[float, ...]:
    """The largest of the owned nodes' values, the extras there, and its coordinates."""
    nodes = model.grid.nodes
    values = np.nan_to_num(values[: nodes.owned], nan=np.inf)
    mine: tuple[float, ...] = (-np.inf,)
    if len(values):
        node = values.argmax()
        mine = (values[node], *(extra[node] for extra in extras), *nodes.points[node])
    return max(model.comm.allgather(mine), key=lambda peak: peak[0])


class Room:
    """The pore space left in a rigid domain that has no outlet."""

    def __init__(self, model: Model) -> None:
        self._model, loads = model, model.loads
        yields = len(loads.limits.node) or loads.drains or np.any(model.retention.specific_storage)
        self._is_closed = not anywhere(model.comm, bool(yields))

    def overflow(self, stored: Array, duration: float) -> tuple[str, float] | None:
        """If the step's inflow cannot fit: why, and how long it takes to fill the room left."""
        if not self._is_closed:
            return None
        model, loads, owned = self._model, self._model.loads, self._model.grid.nodes.owned
        full = model.grid.stored(model.retention.theta_s)[:owned]
        supplied = np.bincount(loads.account[HEAD], loads.supply[HEAD], len(loads.names))
        rates = supplied + loads.source_totals[HEAD]
        pores, room, *rates = total(model.comm, [full.sum(), (full - stored[:owned]).sum(), *rates])
        if sum(rates) * duration <= max(room, 0) + 1e-12 * (pores + duration * np.abs(rates).sum()):
            return None
        inlet = loads.names[int(np.argmax(rates))]
        reason = (
            f"'{inlet}' forces water into a domain that is closed and full, so no solution exists; "
            "add an outlet (a head, seepage or free-drainage boundary) or specific_storage"
        )
        return reason, max(room, 0) / sum(rates)


def explain_failure(state: State, old: Moisture) -> str:
    """Where water is drawn from soil that has none, or else where the balance is worst."""
    model, loads, grid = state.model, state.model.loads, state.model.grid
    forced: Array = np.bincount(loads.contacts.node, loads.supply[HEAD], grid.nodes.count)
    forced = forced + (0.0 if (source := loads.source[HEAD]) is None else source)
    dryness, head, *point = _peak(model, (forced < 0) - grid.node_means(old.conductivity), old.head)
    if dryness > 1 - 1e-12:
        return (
            f"at {point_text(point)}, where the head is {head:.4g}, the soil is too dry to give "
            "the water asked of it; an atmospheric boundary or a fixed head would limit the rate"
        )
    with np.errstate(all="ignore"):
        peaks = [
            _peak(model, np.abs(state.equation(field).residual) / (scale * grid.reach), old.head)
            for field, scale in enumerate([1.0, *model.scales[1:]])
        ]
    field = max(range(len(peaks)), key=lambda field: peaks[field][0])
    _, head, *point = peaks[field]
    what = "water" if field == HEAD else f"solute {model.names[field]}"
    return f"the {what} balance is worst at {point_text(point)}, where the head was {head:.4g}"


def lost_tension(moisture: Moisture, model: Model) -> str | None:
    if not model.surfactants:
        return None
    if not anywhere(model.comm, (moisture.tension <= LEAST_TENSION).any()):
        return None
    _, *point = _peak(model, -moisture.tension)
    return (
        f"the surfactant has concentrated until the surface tension is zero at {point_text(point)}"
    )
