"""Moving an iterate along the soil's curves, rather than along their tangents.

Each move agrees with the plain one to first order, so Newton's method stays quadratic.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, ReadOnly, Vectors, filled, indices
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.power_sum import solve_power_sum
from surfsnes.compiled.records import Record
from surfsnes.parallel import largest
from surfsnes.physics.boundaries.active_set import stopped_at_limit, stopped_from_below
from surfsnes.physics.boundaries.roots import LAST_STRESS, SPENT, RootZone
from surfsnes.physics.model import Model
from surfsnes.physics.soil.model import LINEAR_UP_TO, Shape
from surfsnes.physics.solute.transport import Transport
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.richards import Richards
from surfsnes.physics.water.surface_tension import lowered
from surfsnes.solvers.context import Leeway
from surfsnes.solvers.unknowns import Unknowns

# The most that the effective saturation, or (suction/length)^power, may change in one iteration.
LARGEST_MOVE = 0.2


@inlined
def _near_saturation(
    suction: float,
    change: float,
    shape: tuple[float, float, float],
    storage: float,
    exponent: float,
    most: float,
) -> float:
    """Move in whichever variable the node's equation is most nearly linear in.

    For the flux that is suction + rise·(suction/length)^power. The storage, whose slope is
    `storage` times that of the pressure term, goes with suction^exponent.
    """
    length, power, rise = shape
    corner = LINEAR_UP_TO * length if power < 1 else 0.0
    at_corner = LINEAR_UP_TO**power if power < 1 else 0.0
    drained = at_corner * suction / corner if suction < corner else (suction / length) ** power
    farthest = length * (drained + most) ** (1 / power)
    if drained + most < at_corner:
        farthest = corner * (drained + most) / at_corner
    is_steep, slope = power < 1 and rise > 0, 1.0
    if is_steep and suction > 0:
        slope += (1.0 if suction < corner else power) * rise * drained / suction
    if storage > slope:
        exponent = 1 + (exponent - 1) * storage / (storage + slope)
        left = 1 + exponent * change / suction
        # The exponent is only local, so a near miss of saturation is not taken for a hit.
        return min(suction * max(left, 0.01) ** (1 / exponent), farthest) if left > -0.1 else 0.0
    if not is_steep:
        return min(max(suction + change, 0.0), farthest)
    total = suction + rise * drained + slope * change
    if total < corner + rise * at_corner:
        return min(max(total, 0.0) * corner / (corner + rise * at_corner), farthest)
    return min(solve_power_sum(total, rise / length**power, power), farthest)


class _HeadMoves(Record):
    flow: Richards
    # For each node, the store with the most awkward curves, which decides.
    store: Indices
    # For each material, its Shape.
    shapes: Vectors
    # At each node: the height of its connections, and its drainable volume over its conductance.
    rise: Floats
    slowness: Floats
    # For each surfactant, if they are among the unknowns: its place among a node's, and its unit.
    offset: Indices
    unit: Floats
    # Fixed steps keep the moves, and so the iteration counts, that have been published for them.
    is_controlled: bool

    def __init__(self, unknowns: Unknowns, store: Indices) -> None:
        model, flow = unknowns.state.model, unknowns.state.flow
        moving = [field for field in model.surfactants.curves if field in unknowns.fields]
        self.offset, self.unit = (
            indices(list(map(unknowns.fields.index, moving))),
            unknowns.units[moving],
        )
        grid, links, elevation = model.grid, model.grid.connections, model.elevation
        self.flow, self.store, self.is_controlled = flow, store, model.case.time.step is None
        self.shapes = np.ones((model.materials.count, len(Shape._fields)))
        for column, part in zip(self.shapes.T, model.hydraulics.shape, strict=True):
            column[grid.stores.material] = part
        self.rise = np.zeros(grid.nodes.count)
        for end in (links.a, links.b):
            np.maximum.at(self.rise, end, np.abs(elevation[links.a] - elevation[links.b]))
        self.slowness = grid.stored(model.hydraulics.span) / (flow.conductance + 1e-300)


@inlined
def _moved_head(
    moves: _HeadMoves, node: int, change: float, most: float, rate: float, moved: Floats
) -> float:
    """`moved` has the node's new concentrations."""
    water, store = moves.flow.water, moves.store[node]
    head, tension = water.fields[HEAD, node], water.tension[node] if len(water.tension) else 1.0
    shape = moves.shapes[water.stores.material[store]]
    entry, length, suction = shape[0], shape[1], -water.scaled_head[store]
    new_tension = 1.0 if len(moves.offset) else tension
    for k, offset in enumerate(moves.offset):
        new_tension = lowered(water.surfactants, k, new_tension, moves.unit[k] * moved[offset])
    beyond, drying = suction - entry, -(change + suction * (new_tension - tension)) / tension
    if abs(drying) <= 1e-3 * beyond or max(beyond, beyond + drying) <= 0:
        return head + change
    saturation, capacity = water.saturation[store], water.saturation_slope[store]
    capacity *= water.curve_head_slope[store] if len(water.curve_head_slope) else 1.0
    of_flux, slowness = (length, shape[2], moves.rise[node]), rate * moves.slowness[node]
    if beyond <= 0:
        # The tangent knew of no storage; go no further than it takes to release that water.
        crossed = _near_saturation(0.0, beyond + drying, of_flux, 0.0, 1.0, most)
        suction = entry + min(crossed, length * ((beyond + drying) / slowness) ** (1 / shape[3]))
    elif suction < length:
        storage = slowness * capacity / water.conductivity[store]
        exponent = min(max(beyond * capacity / max(1 - saturation, 1e-16), 1.0), 10.0)
        suction = entry + _near_saturation(beyond, drying, of_flux, storage, exponent, most)
    elif drying > 0:
        suction += min(drying, 3 * suction)
    else:
        # Wetting dry soil: move in the saturation, taken as a power of the suction.
        gain = min(-drying * capacity, most) / saturation
        exponent = capacity * suction / saturation
        suction = max(suction * (1 + gain) ** (-1 / exponent), entry)
    # Rounding must not leave a node that has reached saturation outside it.
    return -(suction if suction > entry else entry * (1 - 1e-14)) * new_tension


@kernel
def _move_heads(
    moves: _HeadMoves,
    correction: ReadOnly,
    offset: float,
    factor: float,
    rate: float,
    x: Floats,
    width: int,
) -> None:
    most = abs(factor) * LARGEST_MOVE  # Or backtracking would leave a capped move as it is.
    for node in range(len(x) // width):
        change = factor * (correction[width * node] - offset)
        x[width * node] = _moved_head(moves, node, change, most, rate, x[width * node :])
    active = moves.flow.active_set
    for i, node in enumerate(active.limits.node):
        before = moves.flow.water.fields[HEAD, node]
        x[width * node] = stopped_at_limit(active, i, before, x[width * node])
        if moves.is_controlled:
            x[width * node] = stopped_from_below(active, i, before, x[width * node])


@kernel
def _stop_at_wilting(zone: RootZone, moves: _HeadMoves, rate: float, x: Floats, width: int) -> None:
    """In soil with no water left to give, only the stress holds the head, and only above h4."""
    flow, water = moves.flow, moves.flow.water
    inside, last = zone.h4 + 1e-6 * (zone.h3 - zone.h4), zone.h4 * (1 - LAST_STRESS)
    for node, share in enumerate(zone.share):
        before, after = water.fields[HEAD, node], x[width * node]
        if share > 0 and (after <= zone.h4 < inside < before or before <= zone.h4 < inside < after):
            x[width * node] = inside
        elif share > 0 and after < last and water.saturation[moves.store[node]] < SPENT:
            drawn_otherwise = flow.terms.residual[HEAD, node] - flow.sink[node]
            if (
                drawn_otherwise <= SPENT * rate * water.stored[node]
                and not flow.terms.held[HEAD, node]
            ):
                x[width * node] = max(after, min(before, last))


class _ConcentrationMoves(Record):
    transport: Transport
    store: Indices
    # Where the field lies among each node's unknowns, and its unit there.
    offset: int
    unit: float


@inlined
def _moved_concentration(moves: _ConcentrationMoves, node: int, change: float) -> float:
    """Move in c + factor·c^power, the amount stored under a Freundlich isotherm."""
    c, bulk, store = moves.transport.c[node], moves.transport.bulk, moves.store[node]
    if not len(bulk.steep_factor) or abs(change) <= 1e-3 * c:
        return c + change
    factor = bulk.steep_factor[store] / bulk.water.content[store]
    power, floor = bulk.steep_power[store], bulk.floor
    if power >= 1 or factor <= 0:
        return c + change
    ratio = factor * max(c, floor) ** (power - 1)
    total = c * (1 + ratio) + change * (1 + (power if c > floor else 1) * ratio)
    moved = total / (1 + factor * floor ** (power - 1))
    return solve_power_sum(total, factor, power) if moved > floor else moved


@kernel
def _move_concentrations(
    moves: _ConcentrationMoves, correction: ReadOnly, factor: float, x: Floats, width: int
) -> None:
    for node in range(len(x) // width):
        place = width * node + moves.offset
        change = factor * moves.unit * correction[place]
        x[place] = _moved_concentration(moves, node, change) / moves.unit
    dispersion, c = moves.transport.dispersion, moves.transport.c
    links = dispersion.darcy.links
    for link in dispersion.closures[: len(dispersion.closures) * dispersion.is_tied_loosely]:
        # An outer face stores nothing, so it only follows the bend that its cell has taken.
        cell, face = width * links.a[link] + moves.offset, width * links.b[link] + moves.offset
        if face < len(x):
            apart = (c[links.b[link]] - c[links.a[link]]) / moves.unit
            x[face] = x[cell] + apart + factor * (correction[face] - correction[cell])
    for node in moves.transport.fixed.node:
        x[width * node + moves.offset] = moves.transport.c[node] / moves.unit


@kernel
def _keep_within(moves: _ConcentrationMoves, leeway: Leeway, x: Floats, width: int) -> None:
    field, c = moves.transport.field, moves.transport.c
    floor, ceiling = leeway.floors[field], leeway.ceilings[field]
    for node in range(len(x) // width):
        place = width * node + moves.offset
        if floor <= c[node] <= ceiling:
            x[place] = min(max(x[place], floor / moves.unit), ceiling / moves.unit)


class Safeguards:
    def __init__(self, unknowns: Unknowns) -> None:
        self._state, self._width = unknowns.state, len(unknowns.fields)
        self._leeway, store = unknowns.context.leeway, _deciding_stores(self._state.model)
        self._heads = _HeadMoves(unknowns, store) if HEAD in unknowns.fields else None
        self._solutes = [
            _ConcentrationMoves(
                transport=self._state.transport[field],
                store=store,
                offset=offset,
                unit=unknowns.units[field],
            )
            for offset, field in enumerate(unknowns.fields)
            if field != HEAD
        ]

    def move(self, correction: ReadOnly, factor: float, x: Floats, *, has_datum: bool) -> None:
        """Fill x with the state's fields after a change of factor·correction."""
        for moves in self._solutes:
            _move_concentrations(moves, correction, factor, x, self._width)
        if self._heads:
            self._state.water.slopes(HEAD)
            offset = 0.0 if has_datum else self._needless_drop(self._heads, correction)
            _move_heads(
                self._heads, correction, offset, factor, self._state.step.rate, x, self._width
            )
            for zone in self._state.model.forcing.roots:
                _stop_at_wilting(zone, self._heads, self._state.step.rate, x, self._width)

    def keep_within_bounds(self, x: Floats) -> None:
        """An iterate that may be left unfinished must be one that a solution could be."""
        for moves in self._solutes:
            _keep_within(moves, self._leeway, x, self._width)

    def _needless_drop(self, moves: _HeadMoves, correction: ReadOnly) -> float:
        """A full domain that loses water has no level for its heads, and the correction is a vast
        drop of them all. They need only drop until air enters somewhere."""
        water, drops = self._state.water, correction[:: self._width]
        store = moves.store[: len(drops)]
        entry, length = moves.shapes[water.stores.material[store], :2].T
        tension = water.tension[: len(drops)] if len(water.tension) else 1.0
        left = (water.scaled_head[store] + entry + 1e-3 * length) * tension
        return float(largest(self._state.model.comm, (drops - left).max(initial=0)))


def _deciding_stores(model: Model) -> Indices:
    node, shape = model.grid.stores.node, model.hydraulics.shape
    if model.grid.one_store_each:
        return node
    order = np.lexsort((filled(shape.length, len(node)), filled(shape.power, len(node)), node))
    return indices(order[np.unique(node[order], return_index=True)[1]])
