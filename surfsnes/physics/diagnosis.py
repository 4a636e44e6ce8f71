"""Saying where and why a step has no solution, or none that a soil could have."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from surfsnes.arrays import Array, Floats, Indices, Vectors, indices
from surfsnes.case.conditions import Flux, Head, Rate
from surfsnes.case.units import LENGTH
from surfsnes.case.values import Value
from surfsnes.compiled import Record, interpreted, kernel, lowest, summed
from surfsnes.errors import point_text
from surfsnes.parallel import anywhere, total
from surfsnes.physics.boundaries.roots import RootZone
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.soil.model import SATURATION
from surfsnes.physics.state import State
from surfsnes.physics.water.surface_tension import LEAST_TENSION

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


class PoreSpace(Record):
    """The pore space left in a rigid domain that has no outlet but free drainage."""

    state: State
    is_closed: bool
    drainage: float
    pores: Floats

    def __init__(self, state: State) -> None:
        self.state, model, flow = state, state.model, state.flow
        yields = len(model.forcing.limits.node) or np.any(model.hydraulics.specific_storage)
        self.is_closed = not anywhere(model.comm, yields or flow.sinks or flow.drains)
        self.drainage = total(model.comm, model.forcing.drain.sum())
        self.pores = model.grid.stored(model.hydraulics.theta_s)[: flow.owned]

    @kernel
    def time_left(self) -> float:
        """If the stage's inflow cannot fit, how long it takes to fill the room. Else infinity."""
        if not self.is_closed:
            return math.inf
        forcing, team, stage = self.state.forcing, self.state.team, self.state.stage
        inflow = summed(forcing.supply[HEAD]) + summed(forcing.sources.totals[HEAD])
        net = team.total(inflow) - self.drainage
        if net <= 0:
            return math.inf
        pores = team.total(summed(self.pores))
        room = max(pores - team.total(summed(stage.base[HEAD, : len(self.pores)])), 0.0)
        margin = 1e-12 * (pores + (net + self.drainage) / stage.rate)
        return math.inf if net / stage.rate <= room + margin else room / net

    def reason(self) -> str:
        forcing = self.state.forcing
        supplied = np.bincount(forcing.account[HEAD], forcing.supply[HEAD], len(forcing.names))
        rates = total(self.state.model.comm, supplied + forcing.sources.totals[HEAD])
        inlet = forcing.names[int(np.argmax(rates))]
        if self.drainage:
            return (
                f"the domain is full, and '{inlet}' forces in more water than can drain, so no "
                "solution exists; an atmospheric boundary would let the rest run off"
            )
        return (
            f"'{inlet}' forces water into a domain that is closed and full, so no solution exists; "
            "add an outlet (a head, seepage or free-drainage boundary) or specific_storage"
        )


class Watch(Record):
    """For solutions that no soil could have. Each of its kernels leaves its reason in `finding`."""

    state: State
    # Whether a prescribed rate may yet draw on soil that is drier than an oven would make it.
    watches_sinks: bool
    driest: float
    # The root zones that have not yet been found empty.
    zones: Sequence[RootZone]
    # The contacts of wells that are held at a head of 0 or less, and a rate that counts there.
    watches_drains: bool
    drains: Indices
    least_rate: float

    def __init__(self, state: State) -> None:
        self.state, case, self.zones, self.finding = (
            state,
            state.model.case,
            state.forcing.roots,
            "",
        )
        waters = (exchange.water for exchange in case.exchanges().values())
        self.watches_sinks = any(isinstance(water, Flux | Rate | Value) for water in waters)
        self._find_drains()
        # Without units, the soil's own length stands for ten centimetres.
        self.driest = -1e6 * state.model.scales[HEAD]
        if case.units.length:
            self.driest = -OVEN_DRY_METRES * case.units.system().from_si(LENGTH)

    def _find_drains(self) -> None:
        model, forcing = self.state.model, self.state.forcing
        is_drain = np.zeros(len(forcing.highest), bool)
        for name, well in model.case.well.items():
            mine = forcing.contacts.owner[HEAD] == forcing.names.index(name)
            is_plain = isinstance(well.water, Head) and not well.solute  # Or it is meant to give.
            if is_plain and not anywhere(model.comm, (forcing.highest[mine] > 0).any()):
                is_drain, self.watches_drains = is_drain | mine, True
                self.least_rate = 1e-6 * model.drainable_pores / model.case.time.duration
        self.drains = indices(np.flatnonzero(is_drain))

    @kernel
    def is_impossible(self) -> bool:
        """Whether the run must end at the evaluated state. Collective."""
        water = self.state.water
        is_lost = lowest(water.tension.values, 1.0) <= LEAST_TENSION
        if len(water.surfactants.field) and self.state.team.anywhere(is_lost):
            return self._note_tension()
        return water.has_viscous_solutes and self._note_viscosity()

    @kernel
    def has_warning(self) -> bool:
        """Each comes only once. Collective."""
        forcing, head, found = self.state.forcing, self.state.fields[HEAD], False
        if self.watches_sinks:
            for node, rate in enumerate(forcing.sources.at_nodes[HEAD]):
                found |= rate < 0 and head[node] < self.driest
            for contact, node in enumerate(forcing.contacts.node):
                found |= forcing.supply[HEAD, contact] < 0 and head[node] < self.driest
            if self.state.team.anywhere(found):
                return self._note_overdrying()
        if self.watches_drains:
            given = 0.0
            for i in self.drains:
                given += max(self.state.evaluation.inflow[HEAD, i], 0.0) * (forcing.highest[i] <= 0)
            if self.state.team.total(given) > self.least_rate:
                return self._note_giving_drain()
        for zone in self.zones:
            if zone.is_empty and zone.demand > 0:
                return self._note_missing_roots(zone)
        return False

    @interpreted
    def _note_tension(self) -> bool:
        place = point_text(_peak(self.state.model, -self.state.water.tension.values)[1:])
        self.finding = (
            f"the surfactant has concentrated until the surface tension is zero at {place}"
        )
        return True

    @interpreted
    def _note_viscosity(self) -> bool:
        formula = self.state.model.viscosity.failing(self.state.fields)
        for key in filter(None, self.state.model.comm.allgather(formula and formula.key)):
            self.finding = f"{key} is no longer finite and above 0 "
            self.finding += "at the concentrations that have been reached"
            return True
        return False

    @interpreted
    def _note_missing_roots(self, zone: RootZone) -> bool:
        self.zones = [other for other in self.zones if other is not zone]
        self.finding = (
            f"{zone.prescribed[0].value.key}: is 0 at every node at "
            f"t = {self.state.stage.time:g}, so nothing transpires while it is"
        )
        return True

    @interpreted
    def _note_giving_drain(self) -> bool:
        forcing, inflow = self.state.forcing, self.state.evaluation.inflow[HEAD, self.drains]
        rates = np.bincount(forcing.account[HEAD, self.drains], inflow.clip(0), len(forcing.names))
        name = forcing.names[int(total(self.state.model.comm, rates).argmax())]
        self.watches_drains = False
        self.finding = (
            f"well.{name}.water: gives water to the soil at t = {self.state.stage.time:g}, though "
            'its head is 0 or less; a drain, which only takes water, is type = "seepage"'
        )
        return True

    @interpreted
    def _note_overdrying(self) -> bool:
        forcing, head, peaks = self.state.forcing, self.state.fields[HEAD], []
        for index in range(len(forcing.names)):
            drawn = forcing.sources.drawn_by(index)
            takes = (forcing.account[HEAD] == index) & (forcing.supply[HEAD] < 0)
            drawn[forcing.contacts.node[takes]] = True
            peaks.append(_peak(self.state.model, np.where(drawn, -head, 0.0)))
        index = max(range(len(peaks)), key=lambda index: peaks[index][0])
        self.watches_sinks = False
        self.finding = (
            f"'{forcing.names[index]}' draws water at {point_text(peaks[index][1:])} from soil "
            f"that is past oven dry, at a head of {-peaks[index][0]:.2g}; no real sink could, "
            "and an atmospheric boundary or a fixed head would limit the rate"
        )
        return True


def explain_failure(state: State, old: Vectors, rewind: Callable[[], None]) -> str:
    """Where water is drawn from soil that has none, or else where the balance is worst.

    The state is at the last iterate, and is rewound to the `old` fields.
    """
    model, forcing, grid = state.model, state.model.forcing, state.model.grid
    old_head = old[HEAD]
    state.evaluate(state.order)
    peaks = [
        _peak(model, np.abs(residual) / (scale * grid.reference_volume), old_head)
        for residual, scale in zip(state.evaluation.residual, [1.0, *model.scales[1:]], strict=True)
    ]
    rewind()
    forced: Array = np.bincount(forcing.contacts.node, forcing.supply[HEAD], grid.nodes.count)
    forced = forced + (forcing.sources.at_nodes[HEAD] if forcing.sources.parts else 0.0)
    k = grid.node_means(state.water.conductivity.values)
    dryness, head, *point = _peak(model, (forced < 0) - k, old_head)
    if dryness > 1 - 1e-12:
        return (
            f"at {point_text(point)}, where the head is {head:.4g}, the soil is too dry to give "
            "the water asked of it; an atmospheric boundary or a fixed head would limit the rate"
        )
    field = max(range(len(peaks)), key=lambda field: peaks[field][0])
    _, head, *point = peaks[field]
    what = state.unknowns[field].title
    return f"the {what} balance is worst at {point_text(point)}, where the head was {head:.4g}"


def explain_stall(state: State, field: int, misses: Array) -> str:
    """Where a field changes most abruptly, and the likely cause."""
    model, grid, water = state.model, state.model.grid, state.water
    lowering = 1 - water.tension.values if model.surfactants.curves else np.zeros(grid.nodes.count)
    extras = state.fields[HEAD], grid.node_means(water.curves[SATURATION]), lowering
    _, head, saturation, lowered, *point = _peak(model, misses, *extras)
    cause = "a front crosses cells that are far finer than it needs; coarser ones would help"
    if lowered > 0.01:
        cause = "a surfactant's front is one cell wide; coarser cells or more diffusion would help"
    elif field == HEAD and saturation > 0.99:
        cause = "the soil goes in and out of saturation; an air_entry or coarser cells would help"
    elif saturation < 1e-3:
        cause = "the soil is down to its residual water; a wetter min_head or start would help"
    what = "The water" if field == HEAD else state.unknowns[field].title
    what = what[0].upper() + what[1:]
    return (
        f"{what} limits them at {point_text(point)}, where the head is {head:.4g}. Likely {cause}"
    )
