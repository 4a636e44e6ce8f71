"""Richards' equation, ∂θ/∂t + ∇·u = H₁, as a balance of each node's water."""

from collections.abc import Sequence

from surfsnes.arrays import Vectors
from surfsnes.compiled import kernel
from surfsnes.physics.equation import Equation
from surfsnes.physics.evaluation import HEAD, Evaluation, Stage
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import NO_QUANTITY
from surfsnes.physics.sink import Sink, Supplied
from surfsnes.physics.water.boundaries import Holding, Offering
from surfsnes.physics.water.content import SoilWater
from surfsnes.physics.water.darcy import DarcyFlux
from surfsnes.physics.water.deep_drainage import DeepDrainage
from surfsnes.physics.water.pond import Pond
from surfsnes.physics.water.uptake import Uptake

SINKS: list[type[Sink]] = [Uptake]


class Richards(Equation):
    water: SoilWater
    darcy: DarcyFlux
    boundaries: Holding
    sinks: Sequence[Sink]

    def __init__(self, model: Model, fields: Vectors, stage: Stage) -> None:
        forcing = model.forcing
        made = Evaluation(fields, len(forcing.contacts.node), len(forcing.names))
        super().__init__(HEAD, model.grid, made, stage)
        self.water = water = SoilWater(model, fields)
        self.amount, self.loss, self.darcy = water.content, NO_QUANTITY, DarcyFlux(model, water)
        offering = Offering(model, water)
        self.boundaries = Holding(model, offering.offered, self.darcy.conductance)
        self.sinks = [sink for kind in SINKS for sink in kind.all_of(model)]
        self.ponds = [Pond(name, model, fields[HEAD], offering.offered) for name in forcing.ponds]
        self.drains = DeepDrainage.all_of(model, offering.offered)
        inside = [self.darcy, *Supplied.of(model, HEAD), *self.sinks]
        self.consist_of([*inside, offering, *self.ponds, *self.drains, self.boundaries])
        if water.hysteresis:
            self.local_states[:0] = water.hysteresis.suction, water.hysteresis.dryness

    @kernel
    def evaluate_at_rest(self) -> None:
        """For the fluxes alone, as if nothing were being stored."""
        rate, self.stage.rate = self.stage.rate, 0.0
        self.begin_stage()
        self.evaluate()
        self.stage.rate = rate
