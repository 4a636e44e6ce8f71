"""Richards' equation, ∂θ/∂t + ∇·u = H₁, as a balance of each node's water."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from surfsnes.arrays import Vectors, indices
from surfsnes.case import conditions
from surfsnes.case.conditions import Rate
from surfsnes.compiled import kernel
from surfsnes.parallel import total
from surfsnes.physics.equation import Equation, Term
from surfsnes.physics.evaluation import HEAD, Evaluation, Stage
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import NO_QUANTITY, Quantity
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
    offering: Offering
    boundaries: Holding
    sinks: Sequence[Sink]

    def __init__(self, model: Model, fields: Vectors, stage: Stage) -> None:
        forcing = model.forcing
        made = Evaluation(fields, len(forcing.contacts.node), len(forcing.names))
        super().__init__(HEAD, model.grid, made, stage)
        self.water = water = SoilWater(model, fields)
        self.amount, self.loss, self.darcy = water.content, NO_QUANTITY, DarcyFlux(model, water)
        self.offering = offering = Offering(model, water)
        self.boundaries = Holding(model, offering.offered, self.darcy.conductance)
        self.sinks = [sink for kind in SINKS for sink in kind.all_of(model)]
        self.ponds = [Pond(name, model, fields[HEAD], offering.offered) for name in forcing.ponds]
        self.drains = list(_drains(model, offering.offered))
        self.vapour: Any = None
        self.transfer: Any = None
        self.overflow: Any = None
        self._add_rare_terms(model)
        inside = [self.darcy, self.vapour, self.transfer, *Supplied.of(model, HEAD), *self.sinks]
        at_contacts = [
            offering,
            *_screens(model, offering),
            self.overflow,
            *self.ponds,
            *self.drains,
        ]
        self.consist_of([term for term in (*inside, *at_contacts, self.boundaries) if term])
        if water.hysteresis:
            self.local_states[:0] = water.hysteresis.memory

    def _add_rare_terms(self, model: Model) -> None:
        """Each is imported, and so compiled, only once a case has it."""
        if model.case.heat and model.case.heat.vapour:
            from surfsnes.physics.heat.vapour import Vapour

            self.amount = Quantity(model.hydraulics.size)
            self.vapour = Vapour(model, self.water, self.amount)
        if model.grid.has_twins:
            from surfsnes.physics.water.overflow import Overflow
            from surfsnes.physics.water.transfer import Transfer

            self.transfer = Transfer(model, self.water, self.darcy)
            self.overflow = Overflow(model, self.offering, self.darcy)

    @kernel
    def evaluate_at_rest(self) -> None:
        """For the fluxes alone, as if nothing were being stored."""
        rate, self.stage.rate = self.stage.rate, 0.0
        self.begin_stage()
        self.evaluate()
        self.stage.rate = rate


def _screens(model: Model, offering: Offering) -> Iterator[Term]:
    """Of the wells with a rate that touch more than one store."""
    forcing = model.forcing
    for name, well in model.case.well.items():
        members = indices(np.flatnonzero(forcing.contacts.owner[HEAD] == forcing.names.index(name)))
        stores = len(np.unique(forcing.contacts.store[members]))
        if isinstance(well.water, Rate) and total(model.comm, stores) > 1:
            from surfsnes.physics.water.screen import Screen

            yield Screen(offering, members)


def _drains(model: Model, offered: Quantity) -> Iterator[Term]:
    for index, exchange in enumerate(model.case.exchanges().values()):
        if isinstance(exchange.water, conditions.DeepDrainage):
            yield DeepDrainage(model, index, exchange.water, offered)
        elif isinstance(exchange.water, conditions.Drains):
            from surfsnes.physics.water.drains import TileDrains

            yield TileDrains(model, index, exchange.water, offered)
