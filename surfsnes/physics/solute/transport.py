"""One solute's equation, ∂(θc + …)/∂t + ∇·(u c − D ∇c) + R = H₂, as a balance of each node."""

from collections.abc import Mapping

from surfsnes.parallel import together
from surfsnes.physics.equation import Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import FROZEN
from surfsnes.physics.sink import Carried, Supplied
from surfsnes.physics.solute.advection import AdvectionDispersion
from surfsnes.physics.solute.crossing import Crossing
from surfsnes.physics.solute.range import may_overdraw
from surfsnes.physics.solute.storage import SoluteStorage
from surfsnes.physics.water.richards import Richards


class Transport(Equation):
    storage: SoluteStorage
    movement: AdvectionDispersion
    # The flow that carries it.
    carrier: Richards
    may_run_out: bool

    def __init__(
        self,
        model: Model,
        field: int,
        flow: Richards,
        carrier: Richards,
        earlier: Mapping[int, "Transport"],
    ) -> None:
        """It is stored in the water of `flow`. Its parents come `earlier`."""
        super().__init__(field, model.grid, flow.evaluation, flow.stage)
        name, water, self.carrier = model.names[field], flow.water, carrier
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
        self.usual_column = HEAD if field in model.active_solutes else field
        if parents:  # Their slopes are by their own columns then.
            self.usual_column = FROZEN
        self.movement = AdvectionDispersion(model, field, flow, carrier)
        sinks = [Carried(model, sink, name) for sink in carrier.sinks if sink.carried(name)[0]]
        inside = [self.storage, *reactions, *Supplied.of(model, field), *sinks]
        crossing = Crossing(model, field, carrier)
        last: list[Term] = [crossing]
        for pond in carrier.ponds:
            from surfsnes.physics.solute.ponded import PondedSolute

            last.append(PondedSolute(model, field, crossing, pond, list(parents.values())))
        self.may_run_out = may_overdraw(model, field)
        if self.may_run_out:
            from surfsnes.physics.solute.exhaustion import Exhaustion

            last.append(Exhaustion(model, field, next(iter(reactions), None)))
        self.consist_of([*inside, self.movement, self.movement.limiter, *last])
        self.evaluation.held[field, crossing.fixed.node] = True
