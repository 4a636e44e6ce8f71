"""The solute that water carries across the contacts, directly or through a pond."""

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.pond import Pond
from surfsnes.physics.water.richards import Richards

# A pond that keeps less than this share of a step's water leaves its solute on the soil.
DRYING_UP = 1e-3


class Crossing(Record):
    field: int
    flow: Richards
    c: Floats
    # At each contact: the solute that enters, and its derivatives by the water that the soil
    # takes, by the node's c, and by its head through a pond's depth.
    inflow: Floats
    by_water: Floats
    by_c: Floats
    by_head: Floats

    def __init__(self, field: int, flow: Richards, c: Floats) -> None:
        self.field, self.flow, self.c = field, flow, c
        self.inflow, self.by_water, self.by_c, self.by_head = np.zeros((4, len(flow.liquid)))


@inlined
def carry(crossing: Crossing) -> None:
    """Entering water brings the boundary's concentration, and leaving water takes its own."""
    field, forcing = crossing.field, crossing.flow.forcing
    for i, node in enumerate(forcing.contacts.node):
        liquid, advects = crossing.flow.liquid[i], forcing.advects[field, i]
        is_brought = liquid > 0 and not forcing.has_zero_gradient[field, i]
        own = forcing.concentration[field, i] if is_brought else crossing.c[node]
        crossing.by_water[i], crossing.by_c[i] = (
            advects * own,
            0.0 if is_brought else advects * liquid,
        )
        crossing.inflow[i] = advects * own * liquid


class PondedSolute(Record):
    """A pond mixes all that it gets, and shares it between itself, the soil and the runoff."""

    pond: Pond
    area: Floats
    least_depth: float
    # Per plan area.
    mass: LocalState

    def __init__(self, model: Model, field: int, pond: Pond, c: Floats) -> None:
        self.pond, self.area, self.least_depth = pond, pond.area, 1e-15 * model.scales[HEAD]
        self.mass = LocalState(
            f"{model.names[field]}.{pond.name}.pond",
            pond.depth.values * model.grid.in_stores(c),
            scale=model.scales[HEAD] * model.scales[field],
            beside=(field, pond.area),
        )

    def mix(self, crossing: Crossing, rate: float) -> None:
        """In place of what `carry` gave at the pond's contacts."""
        _mix(self, crossing, rate)


@kernel
def _mix(ponded: PondedSolute, crossing: Crossing, rate: float) -> None:
    flow, forcing, field, mass = crossing.flow, crossing.flow.forcing, crossing.field, ponded.mass
    contacts = forcing.contacts
    for i in ponded.pond.members:
        mass.values[contacts.store[i]] = 0.0
    for i in ponded.pond.members:
        if not forcing.advects[field, i]:
            continue
        store, node, capacity = contacts.store[i], contacts.node[i], rate * contacts.plan[i]
        depth, c = ponded.pond.depth.values[store], crossing.c[node]
        infiltration = flow.terms.inflow[HEAD, i]
        rising, rain = max(-infiltration, 0.0), forcing.supply[HEAD, i]
        offered = capacity * mass.start[store] + rain * forcing.concentration[field, i] + rising * c
        turnover = max(ponded.pond.depth.start[store], 0.0)
        turnover += (rain + abs(forcing.evaporation[i])) / capacity
        shallow = DRYING_UP * turnover + ponded.least_depth
        # The solute goes as these rates of water do.
        to_soil = max(infiltration, 0.0) + capacity * max(shallow - depth, 0.0)
        elsewhere = capacity * depth + max(flow.runoff[i], 0.0)
        mixed, passed = offered / (to_soil + elsewhere), elsewhere / (to_soil + elsewhere)
        mass.values[store] += mixed * depth * contacts.plan[i] / ponded.area[store]
        crossing.inflow[i], crossing.by_c[i] = mixed * to_soil - rising * c, -passed * rising
        by_infiltration = passed * (mixed if infiltration > 0 else c)
        by_elsewhere = -mixed * (1 - passed)
        crossing.by_water[i] = by_infiltration - by_elsewhere * (flow.runoff[i] > 0)
        by_depth = by_elsewhere - by_infiltration - passed * mixed * (depth < shallow)
        crossing.by_head[i] = capacity * by_depth * (ponded.pond.head[node] >= 0)
