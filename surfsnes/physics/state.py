"""The fields at the current iterate, and the equations that are evaluated there."""

import math
from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Indices, Vectors, indices
from surfsnes.compiled import Record, copy, fill, inlined, kernel
from surfsnes.discretization.team import Team
from surfsnes.parallel import anywhere
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.evaluation import HEAD, Direction, Evaluation, Stage
from surfsnes.physics.field import Field
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import FROZEN
from surfsnes.physics.solute.concentration import Concentration
from surfsnes.physics.solute.transport import Transport
from surfsnes.physics.water.content import SoilWater
from surfsnes.physics.water.head import Head
from surfsnes.physics.water.richards import Richards


class State(Record):
    """Its arrays are allocated once. It fills them when asked, and only those that are out of date.

    A residual depends on the fields, the stage, the forcing at its time, the upstream weights, the
    active set of the last iterate and the local states' starting values. Whoever writes into
    `fields` calls `changed`, on every rank; `begin_stage` renews the rest.
    """

    fields: Vectors
    stage: Stage
    evaluation: Evaluation
    forcing: Forcing
    team: Team
    water: SoilWater
    flow: Richards
    # The flow of the last time level, if that is what carries the solutes.
    lagged: Richards | None
    unknowns: Sequence[Field]
    local_states: Sequence[LocalState]
    # The fields in an order in which they can be evaluated.
    order: Indices
    direction: Direction
    # What is up to date.
    has_water: bool
    is_evaluated: Indices

    def __init__(self, model: Model) -> None:
        self.model, self.forcing, self.team = model, model.forcing, model.grid.team
        self.fields = fields = model.initial_fields.copy()
        self.stage = Stage(time=model.forcing.first_time, base=np.zeros(fields.shape))
        self.flow = flow = Richards(model, fields, self.stage)
        self.water, self.evaluation, self.lagged = flow.water, flow.evaluation, None
        if model.case.solver.velocity == "previous":
            self.lagged = Richards(model, fields.copy(), self.stage)
            self.lagged.usual_column = FROZEN
        made: dict[int, Transport] = {}
        for field in map(model.names.index, model.case.parents_first()):
            made[field] = Transport(model, field, flow, self.lagged or flow, made)
        self.transport = dict(sorted(made.items()))
        unknowns = [
            Head(model, flow),
            *(Concentration(model, own) for own in self.transport.values()),
        ]
        if model.case.has_heat:
            from surfsnes.physics.heat.equation import HeatTransport
            from surfsnes.physics.heat.temperature import Temperature

            unknowns.append(Temperature(model, HeatTransport(model, flow, self.lagged or flow)))
        self.unknowns, self.order = (
            unknowns,
            indices([HEAD, *made, *range(1 + len(made), len(fields))]),
        )
        local = [own for field in unknowns for own in field.equation.local_states]
        self.local_states = local + [
            own for cover in self.forcing.covers for own in cover.local_states
        ]
        self.is_evaluated, includes = np.zeros((2, len(fields)), np.int32)
        change, result = np.zeros((2, *fields.shape))
        self.direction = Direction(change=change, result=result, includes=includes)
        if self.local_states:
            self._settle()

    def _settle(self) -> None:
        """The local states that the model does not give start at equilibrium with the fields."""
        given = self.model.initial_local
        self.water.recall(given)
        self.update_water()
        for field, transport in self.transport.items():
            transport.storage.settle(self.fields[field])
        for local in self.local_states:
            if local.scale and local.beside >= 0 and self.model.case.past:
                local.values[:] = given.get(local.name, 0.0) * (local.area > 0)
            elif local.scale and local.name in given:
                local.values[:] = given[local.name]
            local.start[:] = local.values
        self.changed(True)

    def needed_for(self, fields: Sequence[int]) -> Indices:
        """These fields, the flow and their ancestors, in order."""
        ancestors = (self.transport[field].ancestors for field in fields if field in self.transport)
        wanted = {HEAD, *fields}.union(*ancestors)
        return indices([field for field in self.order if field in wanted])

    @inlined
    def changed(self, acts_on_flow: bool) -> None:
        """The fields have new values. Unless one of them acts on the flow, that stands."""
        self.has_water &= not acts_on_flow
        for field in range(0 if acts_on_flow else 1, len(self.is_evaluated)):
            self.is_evaluated[field] = False

    @inlined
    def update_water(self) -> None:
        if not self.has_water:
            self.water.update()
            self.has_water = True

    @inlined
    def seed(self, column: int) -> None:
        """Let the water's quantities have their slopes by this field."""
        if column != FROZEN and column != self.water.column and self.unknowns[column].acts_on_flow:
            self.water.differentiate(column)

    @inlined
    def freeze(self, keeps_storage: bool) -> None:
        """Take the water's slopes for 0, or all but those of what it stores."""
        self.water.freeze(keeps_storage)

    @kernel
    def evaluate(self, fields: Indices) -> None:
        """Bring these equations up to date; see `needed_for`."""
        self.update_water()
        for field in fields:
            if not self.is_evaluated[field]:
                equation = self.unknowns[field].equation
                self.seed(equation.usual_column)
                equation.evaluate()
                self.is_evaluated[field] = True

    @inlined
    def accept_iterate(self) -> None:
        """The point last evaluated is no trial, so its active set stands."""
        self.flow.boundaries.active_set.accept()

    @inlined
    def remember(self) -> None:
        """The local states start from the present values. The slopes are then those from here."""
        if self.water.hysteresis:
            self.changed(True)

    @inlined
    def outflow(self, contact: int) -> tuple[int, float]:
        """The exchange that the liquid leaves by at a contact, and its rate."""
        return self.forcing.account[HEAD, contact], max(-self.flow.boundaries.liquid[contact], 0.0)

    @kernel
    def begin_stage(self, time: float, rate: float) -> None:
        """The fields must be those of the last time level, and the stage's base must be set."""
        self.forcing.set_time(time, rate)
        self.update_water()
        self.seed(HEAD)
        self.stage.time = time
        if self.lagged:
            copy(self.fields, self.lagged.evaluation.fields)
            self.lagged.water.start_as(self.water)
            self.lagged.evaluate_at_rest()
            self.lagged.water.freeze(False)
        self.stage.rate = rate
        for field in self.unknowns:
            field.equation.begin_stage()
        fill(self.is_evaluated, False)

    @inlined
    def look(self, time: float) -> None:
        """At a time level, let the forcing respond to the fields."""
        for cover in self.forcing.covers:
            cover.look(self.fields, time)

    @inlined
    def jumps_around(self, time: float) -> tuple[float, float]:
        """The last time of such a response, and the next one to land on."""
        last, coming = -math.inf, math.inf
        for cover in self.forcing.covers:
            own = cover.jumps(time)
            last, coming = max(last, own[0]), min(coming, own[1])
        return last, coming

    @inlined
    def rejects(self, old: Vectors, start: float, end: float) -> bool:
        """Whether the step from the `old` fields to these has passed a time to land on."""
        found = False
        for cover in self.forcing.covers:
            found |= cover.rejects(old, self.fields, start, end)
        return found

    @kernel
    def impose_fixed_values(self) -> None:
        for field in self.unknowns:
            if field.is_fixed_somewhere:
                is_new = False
                for i, node in enumerate(field.fixed.node):
                    is_new |= field.values[node] != field.fixed.at_contacts[field.fixed.contact[i]]
                    field.values[node] = field.fixed.at_contacts[field.fixed.contact[i]]
                if self.team.anywhere(is_new):
                    self.team.update_ghosts(field.values)
                    self.changed(True)

    def ease(self, fields: tuple[int, ...]) -> bool:
        """Take out of these fields' equations what Newton's method cycles on, as the present
        iterate shows it, for the rest of the stage. Says whether there was anything."""
        if HEAD in fields:
            self.evaluate(self.order[:1])
            self.seed(HEAD)
        is_coupled = len(fields) > 1 and not self.lagged
        equations = [self.unknowns[field].equation for field in fields]
        eased = [t.ease(e, is_coupled=is_coupled) for e in equations for t in e.terms]
        self.is_evaluated.fill(False)
        return anywhere(self.model.comm, any(eased))

    def present_flow(self) -> Richards:
        """The flow of the fields as they stand, between steps."""
        self.update_water()
        self.seed(HEAD)
        self.flow.evaluate_at_rest()
        self.is_evaluated.fill(False)
        return self.flow

    def amounts(self) -> Vectors:
        """What the nodes store of each field as it stands, between steps. It fills each `bulk`."""
        self.update_water()
        stored = np.empty_like(self.fields)
        for equation in (own.equation for own in self.unknowns if own.index not in self.transport):
            if equation.amount is not self.water.content:
                equation.update(FROZEN)
            stored[equation.field] = self.model.grid.stored(equation.amount.values)
        for field, transport in self.transport.items():
            transport.storage.amounts(self.fields[field], stored[field])
        self.changed(bool(self.flow.vapour))
        return stored
