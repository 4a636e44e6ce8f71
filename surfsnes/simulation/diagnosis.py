"""Saying where and why a step has no solution."""

import numpy as np

from surfsnes.arrays import Array
from surfsnes.errors import point_text
from surfsnes.parallel import anywhere, total
from surfsnes.physics.model import Model
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.surface_tension import LEAST_TENSION
from surfsnes.simulation.history import History


def _peak(model: Model, values: Array, *extras: Array) -> tuple[float, ...]:
    """The largest of the owned nodes' values, the extras there, and its coordinates."""
    nodes = model.grid.nodes
    values = np.nan_to_num(values[: nodes.owned], nan=np.inf)
    mine: tuple[float, ...] = (-np.inf,)
    if len(values):
        node = values.argmax()
        mine = (values[node], *(extra[node] for extra in extras), *nodes.points[node])
    return max(model.comm.allgather(mine), key=lambda peak: peak[0])


class PoreSpace:
    """The pore space left in a rigid domain that has no outlet but free drainage."""

    def __init__(self, model: Model) -> None:
        self._model, forcing = model, model.forcing
        yields = len(forcing.limits.node) or np.any(model.hydraulics.specific_storage)
        self._is_closed = not anywhere(model.comm, yields)
        self._drainage = float(total(model.comm, forcing.drain.sum()))
        self._pores = model.grid.stored(model.hydraulics.theta_s)[: model.grid.nodes.owned]

    def overflow(self, stored: Array, duration: float) -> tuple[str, float] | None:
        """If the step's inflow cannot fit: why, and how long it takes to fill the room left."""
        if not self._is_closed:
            return None
        forcing, full = self._model.forcing, self._pores
        supplied = np.bincount(forcing.account[HEAD], forcing.supply[HEAD], len(forcing.names))
        rates = supplied + forcing.sources.totals[HEAD]
        if self._model.comm.size == 1 and rates.sum() <= self._drainage:
            return None
        sums = [full.sum(), (full - stored[: len(full)]).sum(), *rates]
        pores, room, *rates = total(self._model.comm, sums)
        net = sum(rates) - self._drainage
        if net * duration <= max(room, 0) + 1e-12 * (pores + duration * np.abs(rates).sum()):
            return None
        inlet = forcing.names[int(np.argmax(rates))]
        reason = (
            f"'{inlet}' forces water into a domain that is closed and full, so no solution exists; "
            "add an outlet (a head, seepage or free-drainage boundary) or specific_storage"
        )
        if self._drainage:
            reason = (
                f"the domain is full, and '{inlet}' forces in more water than can drain, so no "
                "solution exists; an atmospheric boundary would let the rest run off"
            )
        return reason, max(room, 0) / net


def explain_failure(state: State, history: History) -> str:
    """Where water is drawn from soil that has none, or else where the balance is worst.

    The state is at the last iterate, and is put back to the last time level.
    """
    model, forcing, grid = state.model, state.model.forcing, state.model.grid
    old_head = history.now.fields[HEAD]
    state.evaluate(tuple(state.transport))
    peaks = [
        _peak(model, np.abs(residual) / (scale * grid.reference_volume), old_head)
        for residual, scale in zip(state.terms.residual, [1.0, *model.scales[1:]], strict=True)
    ]
    history.rewind()
    forced: Array = np.bincount(forcing.contacts.node, forcing.supply[HEAD], grid.nodes.count)
    forced = forced + (state.flow.source if len(state.flow.source) else 0.0)
    k = grid.node_means(state.water.conductivity)
    dryness, head, *point = _peak(model, (forced < 0) - k, old_head)
    if dryness > 1 - 1e-12:
        return (
            f"at {point_text(point)}, where the head is {head:.4g}, the soil is too dry to give "
            "the water asked of it; an atmospheric boundary or a fixed head would limit the rate"
        )
    field = max(range(len(peaks)), key=lambda field: peaks[field][0])
    _, head, *point = peaks[field]
    what = "water" if field == HEAD else f"solute {model.names[field]}"
    return f"the {what} balance is worst at {point_text(point)}, where the head was {head:.4g}"


def lost_tension(state: State) -> str | None:
    model, tension = state.model, state.water.tension
    if not model.surfactants.curves:
        return None
    if not anywhere(model.comm, tension.min(initial=1) <= LEAST_TENSION):
        return None
    _, *point = _peak(model, -tension)
    return (
        f"the surfactant has concentrated until the surface tension is zero at {point_text(point)}"
    )
