"""Moving an iterate along the soil's curves, rather than along their tangents.

Each move agrees with the plain one to first order, so Newton's method stays quadratic.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array, Floats, Indices, Vectors, filled, indices
from surfsnes.case.soils import Shape
from surfsnes.kernels import inlined, kernel
from surfsnes.physics import darcy
from surfsnes.physics.model import Model, State
from surfsnes.physics.moisture import HEAD, Moisture
from surfsnes.physics.phases import LINEAR_BELOW

# The most that the effective saturation, or (suction/length)^power, may change in one iteration.
LARGEST_MOVE = 0.2


@inlined
def _solve_power_sum(total: float, factor: float, power: float) -> float:
    """The x with x + factor·x^power = total. In ln x, Newton's method falls to it from above."""
    x = min(total, (total / factor) ** (1 / power))
    for _ in range(30):
        if x < 1e-290:
            break
        curved = factor * x**power
        change = (x + curved - total) / (x + power * curved)
        x *= np.exp(-change)
        if change < 1e-8:
            break
    return x


@inlined
def _near_saturation(
    suction: float,
    change: float,
    shape: tuple[Any, ...],
    storage: float,
    exponent: float,
) -> float:
    """Move in whichever variable the node's equation is most nearly linear in.

    For the flux that is suction + rise·(suction/length)^power. The storage, whose slope is
    `storage` times that of the pressure term, goes with suction^exponent.
    """
    length, power, rise = shape
    drained = (suction / length) ** power
    farthest = length * (drained + LARGEST_MOVE) ** (1 / power)
    is_steep = power < 1 and rise > 0
    slope = 1 + (power * rise * drained / suction if is_steep and suction > 0 else 0.0)
    if storage > slope:
        exponent = 1 + (exponent - 1) * storage / (storage + slope)
        left = 1 + exponent * change / suction
        # The exponent is only local, so a near miss of saturation is not taken for a hit.
        return min(suction * max(left, 0.01) ** (1 / exponent), farthest) if left > -0.1 else 0.0
    if not is_steep:
        return min(max(suction + change, 0.0), farthest)
    total = suction + rise * drained + slope * change
    return min(_solve_power_sum(total, rise / length**power, power), farthest) if total > 0 else 0.0


@kernel
def move_heads(
    head: Floats,
    change: Floats,
    tension: Floats,
    shapes: Vectors,
    sizes: Annotated[Array, "float32[:, ::1]"],
    saturation: Floats,
    capacity: Floats,
    conductivity: Floats,
    rate: float,
) -> Floats:
    """`shapes` has each node's Shape, or one for all. `sizes` has the height of its connections,
    and its drainable volume over its saturated conductance."""
    moved = head.copy()
    for i in range(len(change)):
        row = min(i, len(shapes) - 1)
        entry, length, power = shapes[row, 0], shapes[row, 1], shapes[row, 2]
        shape = length, power, np.float64(sizes[i, 0])
        suction = -head[i] / tension[i]
        beyond, drying = suction - entry, -change[i] / tension[i]
        if abs(drying) <= 1e-3 * beyond or max(beyond, beyond + drying) <= 0:
            moved[i] += change[i]
            continue
        if beyond <= 1e-150 * length:
            # The tangent knew of no storage; go no further than it takes to release that water.
            released = (beyond + drying) / (rate * sizes[i, 1])
            crossed = _near_saturation(0.0, beyond + drying, shape, 0.0, 1.0)
            suction = entry + min(crossed, length * released ** (1 / shapes[row, 3]))
        elif suction < length:
            storage = rate * sizes[i, 1] * capacity[i] / conductivity[i]
            exponent = min(max(beyond * capacity[i] / max(1 - saturation[i], 1e-16), 1.0), 10.0)
            suction = entry + _near_saturation(beyond, drying, shape, storage, exponent)
        elif drying > 0:
            suction += min(drying, 3 * suction)
        else:
            # Wetting dry soil: move in the saturation, taken as a power of the suction.
            gain = min(-drying * capacity[i], LARGEST_MOVE) / saturation[i]
            exponent = capacity[i] * suction / saturation[i]
            suction = max(suction * (1 + gain) ** (-1 / exponent), entry)
        moved[i] = -suction * tension[i]
    return moved


@kernel
def move_concentrations(
    c: Floats, change: Floats, factor: Floats, power: Floats, floor: float
) -> Floats:
    """Move in c + factor·c^power, the amount stored under a Freundlich isotherm."""
    moved = c.copy()
    for i in range(len(change)):
        moved[i] += change[i]
        if power[i] < 1 and factor[i] > 0 and abs(change[i]) > 1e-3 * c[i]:
            ratio = factor[i] * max(c[i], floor) ** (power[i] - 1)
            total = c[i] * (1 + ratio) + change[i] * (1 + (power[i] if c[i] > floor else 1) * ratio)
            moved[i] = total / (1 + factor[i] * floor ** (power[i] - 1))
            if moved[i] > floor:
                moved[i] = _solve_power_sum(total, factor[i], power[i])
    return moved


@kernel
def extrapolate_heads(head: Floats, earlier: Floats, ratio: float) -> Floats:
    """Suctions go on geometrically and pressures linearly; neither crosses saturation."""
    result = head.copy()
    for i in range(len(head)):
        if head[i] < 0 and earlier[i] < 0:
            growth = head[i] / earlier[i]
            factor = 1 + ratio * (growth - 1) if growth > 1 else 1 / (1 + ratio * (1 / growth - 1))
            result[i] *= min(max(factor, 0.5), 1.5)
        elif head[i] > 0 and earlier[i] > 0:
            result[i] = max(head[i] + ratio * (head[i] - earlier[i]), 0.0)
    return result


def predict(fields: Sequence[Array], earlier: Sequence[Array], ratio: float) -> list[Array]:
    """A first iterate, `ratio` times as far on as the last step went."""
    solutes = zip(fields[1:], earlier[1:], strict=True)
    return [
        extrapolate_heads(fields[HEAD], earlier[HEAD], ratio),
        *(
            np.maximum(c + ratio * (c - before), 0.5 * np.minimum(c, 2 * c))
            for c, before in solutes
        ),
    ]


class Origin(NamedTuple):
    """What a move needs of the iterate that it starts from; the fluxes need not be kept."""

    fields: Sequence[Array]
    moisture: Moisture
    status: Indices
    rate: float

    @classmethod
    def of(cls, state: State) -> "Origin":
        return cls(state.fields, state.flow.moisture, state.flow.status, state.problem.step.rate)


class Safeguards:
    def __init__(self, model: Model) -> None:
        self._model = model
        grid, size = model.grid, model.retention.size
        shape = Shape(*(filled(part, size) for part in model.retention.shape))
        # Of a node's soils, the one with the most awkward curves decides.
        order = np.lexsort((shape.length, shape.power, grid.store_node))
        self._store = indices(order[np.unique(grid.store_node[order], return_index=True)[1]])
        links, elevation = grid.connections, model.flow_equation.elevation
        rise = np.zeros(grid.nodes.count)
        for end in (links.a, links.b):
            np.maximum.at(rise, end, np.abs(elevation[links.a] - elevation[links.b]))
        slowness = grid.stored(model.retention.span) / (model.flow_equation.stiffness + 1e-300)
        of_soil = (part[self._store] for part in shape)
        self._shapes = np.column_stack(list(of_soil))
        if (self._shapes == self._shapes[:1]).all():
            self._shapes = self._shapes[:1].copy()
        self._sizes = np.column_stack([rise, slowness]).astype(np.float32)

    def _at_nodes(self, store_values: Array) -> Floats:
        return store_values if self._model.grid.one_store_each else store_values[self._store]

    def moved(self, origin: Origin, field: int, change: Floats) -> Floats:
        """The field after a change that is given at the owned nodes."""
        if field == HEAD:
            return self._moved_head(origin, change)
        c, phases = origin.fields[field], self._model.phases[field]
        if phases.isotherm is None or np.all(phases.isotherm.power() >= 1):
            moved = c.copy()
            moved[: len(change)] += change
        else:
            water = origin.moisture.water
            factor = phases.density * phases.isotherm.sorbed(np.ones(1))[0] / water
            factor, power = (
                self._at_nodes(filled(part, len(water)))
                for part in (factor, phases.isotherm.power())
            )
            floor = LINEAR_BELOW * self._model.scales[field]
            moved = move_concentrations(c, change, factor, power, floor)
        held = self._model.loads.fixed_nodes[field]
        moved[held] = c[held]
        return moved

    def _moved_head(self, origin: Origin, change: Floats) -> Floats:
        moisture, limits = origin.moisture, self._model.loads.limits
        tension = filled(moisture.tension, len(moisture.head))
        curves = moisture.saturation, moisture.curve_slopes[0], moisture.conductivity
        saturation, capacity, conductivity = map(self._at_nodes, curves)
        head = move_heads(
            moisture.head,
            change,
            tension,
            self._shapes,
            self._sizes,
            saturation,
            capacity,
            conductivity,
            origin.rate,
        )
        darcy.stop_at_limits(limits, origin.status, moisture.head, head)
        return head
