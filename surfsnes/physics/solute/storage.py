"""How much of a solute the soil holds, θc + ρ s(c) + A Γ(c) + …, and how much of that decays."""

from collections.abc import Mapping

from surfsnes.arrays import Floats, indices
from surfsnes.compiled.kernels import kernel
from surfsnes.physics.model import Model
from surfsnes.physics.solute.air_water import AirWaterAdsorption
from surfsnes.physics.solute.chain import Chain
from surfsnes.physics.solute.immobile import ImmobileWater, has_immobile_water
from surfsnes.physics.solute.phase import BY_CONTENT, BY_HEAD, NO_RATES, Bulk, Phase, add_phase
from surfsnes.physics.solute.sorption import Sorption
from surfsnes.physics.water.content import SoilWater

PHASES: list[type[Phase]] = [Sorption, AirWaterAdsorption, ImmobileWater]


class SoluteStorage:
    def __init__(
        self, model: Model, field: int, water: SoilWater, parents: Mapping[str, "SoluteStorage"]
    ) -> None:
        solute = model.case.solute[model.names[field]]
        self.field, self.bulk = field, Bulk(model, field, water)
        bulk, self.liquid_decay = self.bulk, model.materials.table(solute.decay.liquid)
        self.phases = [phase for kind in PHASES if (phase := kind.of(model, bulk, field, solute))]
        self.is_linear: bool = all(part.is_linear for part in self.phases) and all(
            parent.is_linear for parent in parents.values()
        )
        # The other solutes that its amount or its loss depends on.
        self.reactants: set[int] = {other for phase in self.phases for other in phase.reactants}
        for parent in parents.values():
            self.reactants |= {parent.field, *parent.reactants} - {field}
        bulk.feels_water = bool(parents) or any(phase.feels_water for phase in self.phases)
        of_solutes = [BY_HEAD + other for other in sorted({field, *self.reactants})]
        bulk.rows = indices([*range(BY_HEAD + 1)] * bulk.feels_water + of_solutes)
        self._chain = None
        if parents:
            fed_by = [(parent.bulk, solute.parents[name]) for name, parent in parents.items()]
            self._chain = Chain(bulk, fed_by, has_immobile=has_immobile_water(model.materials))

    def update(self, c: Floats, rate: float) -> None:
        """Fill `bulk` for these concentrations at the nodes, and the present soil water."""
        bulk = self.bulk
        _dissolve(bulk, c, rate, self.liquid_decay)
        if self._chain:
            self._chain.feed_immobile_water()
        for phase in self.phases:
            phase.add_to(bulk, rate)
        if bulk.decay is not NO_RATES:
            bulk.decay.values[:] = bulk.loss
        if self._chain:
            self._chain.feed()

    def at_equilibrium(self, c: Floats) -> Floats:
        """The amount per volume in each store, with every phase at equilibrium."""
        self.bulk.is_settling = True
        self.update(c, float("inf"))
        self.bulk.is_settling = False
        return self.bulk.amount

    def amounts(self, c: Floats, out: Floats) -> None:
        """What the nodes would hold at these concentrations, if no time passed."""
        self.update(c, float("inf"))
        _sum_over_stores(self.bulk, out)


@kernel
def _dissolve(bulk: Bulk, c: Floats, rate: float, decay: Floats) -> None:
    water, stores, has_daughters = bulk.water, bulk.water.stores, len(bulk.decay.values) > 0
    bulk.held[:] = 0.0
    for row in bulk.rows:
        bulk.slopes[row] = 0.0
        if has_daughters:
            bulk.decay.slopes[row] = 0.0
    for s in range(len(stores.node)):
        bulk.c[s] = c[stores.node[s]]
        bulk.amount[s] = bulk.loss[s] = bulk.steepest[s] = 0.0
        add_phase(bulk, s, rate, decay[stores.material[s]], water.content[s], water.content[s])
        if has_daughters:
            bulk.decay.slopes[BY_CONTENT, s] = decay[stores.material[s]] * bulk.c[s]


@kernel
def _sum_over_stores(bulk: Bulk, out: Floats) -> None:
    stores = bulk.water.stores
    out[:] = 0.0
    for s, node in enumerate(stores.node):
        out[node] += stores.volume[s] * bulk.amount[s]
