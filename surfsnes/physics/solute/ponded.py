"""A pond's solute. The pond is well mixed, at the concentration C and the depth p:

    d(pC)/dt = rain·c_rain − (infiltration + runoff)·C − G (C − c) − λ p C + what parents give

G is the diffusion across a thin film to the soil's c, and λ the solute's decay in liquid. Water
that rises from the soil brings c. The laws have the two partials of crossing.py.
"""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Floats, Indices, filled
from surfsnes.compiled import Record, inlined, kernel
from surfsnes.compiled.duals import Dual, dual, frozen, partials, slope
from surfsnes.physics.equation import Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity
from surfsnes.physics.solute.crossing import Crossing
from surfsnes.physics.solute.phase import Bulk
from surfsnes.physics.water.pond import Pond

# A pond that keeps less than this share of a step's water leaves its solute on the soil.
DRYING_UP = 1e-3
# The film is this share of the top node's thickness, so that the soil alone limits the diffusion.
FILM = 0.01


class Decayed(Record):
    """The rate of a pond's decay at each contact, and its second partial."""

    rate: Quantity
    by_held_water: Floats


class PondedSolute(Term):
    """It comes after the `Crossing`, whose rates it replaces under the pond."""

    crossing: Crossing
    pond: Pond
    least_depth: float
    # Per plan area.
    mass: LocalState
    # In each store: G per plan area, and λ.
    film: Floats
    decay: Floats
    decayed: Decayed
    parents: Sequence[Decayed]
    yields: Floats
    bulk: Bulk
    # At each contact, the matrix's beside it, if it is the macropores'.
    matrix: Indices

    def __init__(
        self,
        model: Model,
        field: int,
        crossing: Crossing,
        pond: Pond,
        bulk: Bulk,
        parents: list[Equation],
    ) -> None:
        self.crossing, self.pond, self.least_depth = crossing, pond, 1e-15 * model.scales[HEAD]
        grid, solute = model.grid, model.case.solute[model.names[field]]
        self.mass = LocalState(
            f"{model.names[field]}.{pond.name}.pond",
            pond.depth.values * grid.in_stores(crossing.flow.water.fields[field]),
            scale=model.scales[HEAD] * model.scales[field],
            beside=(field, pond.depth.area),
        )
        pores = filled(model.hydraulics.theta_s, model.hydraulics.size)
        tortuosity = (pores / model.pore_share) ** (4 / 3)
        own = model.in_stores(solute.D) + model.in_stores(solute.diffusion) * tortuosity
        diffusion = own * model.pore_share
        self.film = diffusion * pond.depth.area / (FILM * grid.in_stores(grid.reference_volume))
        self.decay, count = model.in_stores(solute.decay_rates.liquid), len(pond.contacts.node)
        self.decayed = Decayed(rate=Quantity(count), by_held_water=np.zeros(count))
        terms = (term for parent in parents for term in parent.terms)
        self.parents = [t.decayed for t in terms if isinstance(t, PondedSolute) and t.pond is pond]
        self.yields = np.array(list(solute.parents.values()), float)
        self.bulk, self.matrix = bulk, np.zeros(count, np.int32)
        paired = np.flatnonzero(pond.contacts.overflows_to >= 0)
        self.matrix[pond.contacts.overflows_to[paired]] = paired
        self.quantities, self.local_states = (self.decayed.rate,), (self.mass,)

    @kernel
    def update(self, equation: Equation) -> None:
        forcing = self.crossing.forcing
        for i in self.pond.members:
            self.mass.values[forcing.contacts.store[i]] = 0.0
        for i in self.pond.members:
            if forcing.advects[equation.field, i]:
                self.crossing.set_carried(i, self._to_soil(equation, i))

    @inlined
    def _gain(self, equation: Equation, i: int) -> Dual:
        gain = dual(0.0, 0.0, 0.0)
        for k, parent in enumerate(self.parents):
            rate = parent.rate.at(i, equation.column)
            gain += self.yields[k] * dual(frozen(rate), slope(rate), parent.by_held_water[i])
        return gain

    @inlined
    def _to_soil(self, equation: Equation, i: int) -> Dual:
        field, crossing, mass, pond = equation.field, self.crossing, self.mass, self.pond
        forcing, flow = crossing.forcing, crossing.flow
        store, plan = forcing.contacts.store[i], forcing.contacts.ponded[i]
        depth, c = pond.depth_at(equation, i), equation.unknown(field, forcing.contacts.node[i])
        infiltration = crossing.entering(equation, i, flow.evaluation.inflow[HEAD, i])
        runoff = max(0.0, dual(flow.evaluation.runoff[HEAD, i], 0.0, -1.0))
        passed = flow.offering.passed[i] if len(flow.offering.passed) else 0.0
        capacity, rain = equation.stage.rate * plan, forcing.supply[HEAD, i] + max(passed, 0.0)
        rising, gain = max(-infiltration, 0.0) * forcing.releases[field, i], self._gain(equation, i)
        offered = capacity * mass.start[store] + rain * forcing.concentration[field, i]
        turnover = max(pond.depth.start[store], 0.0)
        turnover += (rain + abs(forcing.evaporation[i])) / capacity
        shallow = DRYING_UP * turnover + self.least_depth
        # The solute goes as these rates of water do.
        sinking = max(0.0, infiltration) + capacity * max(0.0, shallow - depth)
        decaying, film = (
            self.decay[store] * self.bulk.pace_at(store) * plan * depth,
            self.film[store] * plan,
        )
        leaving, offered = (
            sinking + (capacity * depth + runoff + decaying + max(-passed, 0.0)),
            offered + rising * c,
        )
        mixed = (offered + gain + film * c) / (leaving + film)
        mass.values[store] += frozen(mixed * depth) * plan / mass.area[store]
        self.decayed.rate.set(i, decaying * mixed)
        self.decayed.by_held_water[i] = partials(decaying * mixed)[1]
        crossing.lost_above[i] = frozen(decaying * mixed - gain)
        equation.evaluation.runoff[field, i] = frozen(runoff * mixed)
        if passed < 0:  # The matrix's contact has taken this water for rain.
            stronger = frozen(mixed) - forcing.concentration[field, self.matrix[i]]
            crossing.carried.add(self.matrix[i], dual(-passed * stronger, 0.0))
        diffusing = (offered + gain - leaving * c) * (film / (leaving + film))
        return mixed * sinking - rising * c + diffusing
