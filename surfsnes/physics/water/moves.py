"""Moving a head along the soil's curves, rather than along their tangents.

Each move agrees with the plain one to first order, so Newton's method stays quadratic.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors
from surfsnes.compiled import Record, inlined
from surfsnes.compiled.power_sum import solve_power_sum
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.soil.model import LINEAR_UP_TO, SATURATION, SATURATION_SLOPE, Shape
from surfsnes.physics.water.content import SoilWater
from surfsnes.physics.water.richards import Richards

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


class HeadMoves(Record):
    water: SoilWater
    # For each node, the store with the most awkward curves, which decides.
    store: Indices
    # For each material, its Shape.
    shapes: Vectors
    # At each node: the height of its connections, and its drainable volume over its conductance.
    rise: Floats
    slowness: Floats

    def __init__(self, model: Model, flow: Richards) -> None:
        grid, links, elevation = model.grid, model.grid.connections, model.elevation
        self.water, self.store = flow.water, model.deciding_stores
        self.shapes = np.ones((model.materials.count, len(Shape._fields)))
        for column, part in zip(self.shapes.T, model.hydraulics.shape, strict=True):
            column[grid.stores.material] = part
        self.rise = np.zeros(grid.nodes.count)
        for end in (links.a, links.b):
            np.maximum.at(self.rise, end, np.abs(elevation[links.a] - elevation[links.b]))
        self.slowness = grid.stored(model.hydraulics.span) / (flow.darcy.conductance + 1e-300)

    @inlined
    def tension(self, node: int) -> float:
        return self.water.tension.values[node] if len(self.water.tension.values) else 1.0

    @inlined
    def moved(
        self, node: int, change: float, most: float, rate: float, new_tension: float
    ) -> float:
        water, store, tension = self.water, self.store[node], self.tension(node)
        shape = self.shapes[water.stores.material[store]]
        entry, length, suction = shape[0], shape[1], -water.scaled_head.values[store]
        beyond, drying = suction - entry, -(change + suction * (new_tension - tension)) / tension
        if abs(drying) <= 1e-3 * beyond or max(beyond, beyond + drying) <= 0:
            return water.fields[HEAD, node] + change
        saturation, capacity = (
            water.curves[SATURATION, store],
            water.curves[SATURATION_SLOPE, store],
        )
        capacity *= water.hysteresis.slope[store] if water.hysteresis else 1.0
        of_flux, slowness = (length, shape[2], self.rise[node]), rate * self.slowness[node]
        if beyond <= 0:
            # The tangent knew of no storage; go no further than it takes to release that water.
            crossed = _near_saturation(0.0, beyond + drying, of_flux, 0.0, 1.0, most)
            suction = entry + min(
                crossed, length * ((beyond + drying) / slowness) ** (1 / shape[3])
            )
        elif suction < length:
            storage = slowness * capacity / water.conductivity.values[store]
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

    @inlined
    def drop_to_air_entry(self, node: int) -> float:
        """How far a saturated node's head must fall for air to enter."""
        store = self.store[node]
        shape = self.shapes[self.water.stores.material[store]]
        return (self.water.scaled_head.values[store] + shape[0] + 1e-3 * shape[1]) * self.tension(
            node
        )
