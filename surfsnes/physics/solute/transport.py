"""One solute's equation, ∂(θc + …)/∂t + ∇·(u c − D ∇c) + R = H₂, as a balance of each node."""

from collections.abc import Iterator, Mapping

from surfsnes.case.soils import Soil
from surfsnes.case.values import Value
from surfsnes.parallel import together
from surfsnes.physics.equation import Term
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import FROZEN
from surfsnes.physics.sink import Carried, Supplied
from surfsnes.physics.solute.advection import AdvectionDispersion
from surfsnes.physics.solute.carriage import Carriage
from surfsnes.physics.solute.crossing import Crossing
from surfsnes.physics.solute.dispersion import Spreading
from surfsnes.physics.solute.range import may_overdraw
from surfsnes.physics.solute.storage import SoluteStorage
from surfsnes.physics.water.richards import Richards
from surfsnes.physics.water.uptake import Uptake


class Transport(Carriage):
    storage: SoluteStorage
    may_run_out: bool

    def __init__(
        self,
        model: Model,
        field: int,
        flow: Richards,
        carrier: Richards,
        earlier: Mapping[int, "Transport"],
    ) -> None:
        """Its parents come `earlier`."""
        super().__init__(model, field, flow, carrier)
        name, water = model.names[field], flow.water
        solute = model.case.solute[name]
        parents = {parent: earlier[model.names.index(parent)] for parent in solute.parents}
        self.ancestors: set[int] = {f for p in parents.values() for f in (p.field, *p.ancestors)}
        with together(model.comm):
            storages = {parent: made.storage for parent, made in parents.items()}
            self.storage = SoluteStorage(model, field, water, storages)
            reactions = []
            if solute.reaction:
                from surfsnes.physics.solute.reaction import Reaction

                reactions = [Reaction(model, water, solute.reaction)]
        self.amount, self.loss = self.storage.bulk.amount, self.storage.bulk.loss
        if parents:  # Their slopes are by their own columns then.
            self.usual_column = FROZEN
        spreading = Spreading.of_solute(model, solute, water)
        self.movement = AdvectionDispersion(model, field, flow, carrier, spreading)
        inside = [self.storage, *reactions, *Supplied.of(model, field), *self._sinks(name)]
        crossing, last = Crossing(model, field, carrier), list[Term]()
        for pond in carrier.ponds:
            from surfsnes.physics.solute.ponded import PondedSolute

            last.append(
                PondedSolute(
                    model, field, crossing, pond, self.storage.bulk, list(parents.values())
                )
            )
        if solute.gas:
            from surfsnes.physics.solute.gas import Volatilisation

            last.append(Volatilisation(model, field, crossing))
        self.may_run_out = may_overdraw(model, field)
        if self.may_run_out:
            from surfsnes.physics.solute.exhaustion import Exhaustion

            last.append(Exhaustion(model, field, next(iter(reactions), None)))
        self.assemble(inside, crossing, last, _exchange_rates)

    def _sinks(self, name: str) -> Iterator[Term]:
        for sink in self.carrier.sinks:
            share, most = sink.carried(name)
            passive = Carried(self._model, sink, share, most) if share else None
            yield from filter(None, [passive])
            if isinstance(sink, Uptake) and name in sink.zone.keys.active:
                from surfsnes.physics.solute.active_uptake import ActiveUptake

                yield ActiveUptake(self._model, name, sink, passive)


def _exchange_rates(soil: Soil) -> tuple[Value | float, Value | float]:
    return (
        soil.matrix.exchange if soil.matrix else 0.0,
        soil.macropores.rate if soil.macropores else 0.0,
    )
