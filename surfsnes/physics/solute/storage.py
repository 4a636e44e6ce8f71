"""How much of a solute the soil holds, θc + ρ s(c) + A Γ(c), and how much of that decays."""

from surfsnes.arrays import Floats
from surfsnes.case.solutes import Solute
from surfsnes.compiled.kernels import kernel
from surfsnes.physics.model import Model
from surfsnes.physics.solute.air_water import AirWaterAdsorption
from surfsnes.physics.solute.phase import LINEAR_BELOW, Bulk, Phase, add_phase
from surfsnes.physics.solute.sorption import Isotherm
from surfsnes.physics.water.content import SoilWater

PHASES: list[type[Phase]] = [Isotherm, AirWaterAdsorption]


class SoluteStorage:
    def __init__(self, model: Model, field: int, solute: Solute, water: SoilWater) -> None:
        self.phases = [phase for kind in PHASES if (phase := kind.of(model, field, solute))]
        self.liquid_decay = model.materials.table(solute.decay.liquid)
        feels_water = any(phase.feels_water for phase in self.phases)
        self.bulk = Bulk(water, LINEAR_BELOW * model.scales[field], feels_water=feels_water)

    def update(self, c: Floats, rate: float) -> None:
        """Fill `bulk` for these concentrations at the nodes, and the present soil water."""
        _dissolve(self.bulk, c, rate, self.liquid_decay)
        for phase in self.phases:
            phase.add_to(self.bulk, rate)

    def at_equilibrium(self, c: Floats) -> Floats:
        """The amount per volume in each store, with every phase at equilibrium."""
        self.update(c, float("inf"))
        return self.bulk.amount

    def amounts(self, c: Floats, out: Floats) -> None:
        """What the nodes would hold at these concentrations, if no time passed."""
        self.update(c, float("inf"))
        _sum_over_stores(self.bulk, out)


@kernel
def _dissolve(bulk: Bulk, c: Floats, rate: float, decay: Floats) -> None:
    water, stores = bulk.water, bulk.water.stores
    for s in range(len(stores.node)):
        bulk.c[s] = c[stores.node[s]]
        bulk.amount[s] = bulk.loss[s] = bulk.slope[s] = bulk.steepest[s] = 0.0
        add_phase(bulk, s, rate, decay[stores.material[s]], water.content[s], water.content[s])
    bulk.by_theta[:] = 0.0
    bulk.by_scaled_head[:] = 0.0


@kernel
def _sum_over_stores(bulk: Bulk, out: Floats) -> None:
    stores = bulk.water.stores
    out[:] = 0.0
    for s, node in enumerate(stores.node):
        out[node] += stores.volume[s] * bulk.amount[s]
