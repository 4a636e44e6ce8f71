"""Saying where and why a step has no solution, or none that a soil could have."""

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.conditions import Flux, Rate
from surfsnes.case.units import LENGTH
from surfsnes.case.values import Value
from surfsnes.compiled.kernels import kernel
from surfsnes.errors import point_text
from surfsnes.parallel import anywhere, total
from surfsnes.physics.model import Model
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.deep_drainage import DeepDrainage
from surfsnes.physics.water.richards import Richards
from surfsnes.physics.water.surface_tension import LEAST_TENSION
from surfsnes.simulation.history import History

OVEN_DRY_METRES = 1e5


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
        self._is_closed = not anywhere(
            model.comm, yields or forcing.roots or DeepDrainage.all_of(model)
        )
        self._drainage = float(total(model.comm, forcing.drain.sum()))
        # The last forcing whose inflow could all drain.
        self._drained_at = -1
        self._pores = model.grid.stored(model.hydraulics.theta_s)[: model.grid.nodes.owned]

    def overflow(self, stored: Array, duration: float) -> tuple[str, float] | None:
        """If the step's inflow cannot fit: why, and how long it takes to fill the room left."""
        if not self._is_closed:
            return None
        forcing, full = self._model.forcing, self._pores
        if self._drained_at == forcing.changes:
            return None
        supplied = np.bincount(forcing.account[HEAD], forcing.supply[HEAD], len(forcing.names))
        rates = supplied + forcing.sources.totals[HEAD]
        if self._model.comm.size == 1 and rates.sum() <= self._drainage:
            self._drained_at = forcing.changes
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


class Sinks:
    """Whether a prescribed rate draws on soil that is drier than an oven would make it."""

    def __init__(self, state: State) -> None:
        self._state, case, self._zones = state, state.model.case, list(state.model.forcing.roots)
        self._is_watching = any(
            isinstance(e.water, Flux | Rate | Value) for e in case.exchanges().values()
        )
        # Without units, the soil's own length stands for ten centimetres.
        self._driest = -1e6 * state.model.scales[HEAD]
        if case.units.length:
            self._driest = -OVEN_DRY_METRES * case.units.system().from_si(LENGTH)

    def missing_roots(self) -> str | None:
        """A warning, the first time that a zone has a demand but no roots at any node."""
        for zone in self._zones:
            if zone.is_empty and zone.demand > 0:
                self._zones.remove(zone)
                return (
                    f"roots.{zone.name}.density: is 0 at every node at "
                    f"t = {self._state.step.time:g}, so nothing transpires while it is"
                )
        return None

    def overdrying(self) -> str | None:
        """A warning, the first time that it is so."""
        state, model = self._state, self._state.model
        if not self._is_watching or not anywhere(
            model.comm, _is_overdrawn(state.flow, self._driest)
        ):
            return None
        self._is_watching, forcing, head = False, model.forcing, state.fields[HEAD]
        peaks = []
        for index in range(len(forcing.names)):
            drawn = forcing.sources.drawn_by(index)
            drawn[
                forcing.contacts.node[(forcing.account[HEAD] == index) & (forcing.supply[HEAD] < 0)]
            ] = True
            peaks.append(_peak(model, np.where(drawn, -head, 0.0)))
        index = max(range(len(peaks)), key=lambda index: peaks[index][0])
        return (
            f"'{forcing.names[index]}' draws water at {point_text(peaks[index][1:])} from soil "
            f"that is past oven dry, at a head of {-peaks[index][0]:.2g}; no real sink could, "
            "and an atmospheric boundary or a fixed head would limit the rate"
        )


@kernel
def _is_overdrawn(flow: Richards, driest: float) -> bool:
    head, forcing, found = flow.water.fields[HEAD], flow.forcing, False
    for node, rate in enumerate(flow.source):
        found |= rate < 0 and head[node] < driest
    for contact, node in enumerate(forcing.contacts.node):
        found |= forcing.supply[HEAD, contact] < 0 and head[node] < driest
    return found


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


def explain_stall(state: State, field: int, misses: Array) -> str:
    """Where a field changes most abruptly, and the likely cause."""
    model, grid, water = state.model, state.model.grid, state.water
    lowering = 1 - water.tension if len(water.tension) else np.zeros(grid.nodes.count)
    extras = state.fields[HEAD], grid.node_means(water.saturation), lowering
    _, head, saturation, lowered, *point = _peak(model, misses, *extras)
    cause = "a front crosses cells that are far finer than it needs; coarser ones would help"
    if lowered > 0.01:
        cause = "a surfactant's front is one cell wide; coarser cells or more diffusion would help"
    elif field == HEAD and saturation > 0.99:
        cause = "the soil goes in and out of saturation; an air_entry or coarser cells would help"
    elif saturation < 1e-3:
        cause = "the soil is down to its residual water; a wetter min_head or start would help"
    what = "The water" if field == HEAD else f"Solute {model.names[field]}"
    return (
        f"{what} limits them at {point_text(point)}, where the head is {head:.4g}. Likely {cause}"
    )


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


def lost_viscosity(state: State) -> str | None:
    if not state.model.viscosity:
        return None
    formula = state.model.viscosity.failing(state.fields)
    for key in filter(None, state.model.comm.allgather(formula and formula.key)):
        return f"{key} is no longer finite and above 0 at the concentrations that have been reached"
    return None
