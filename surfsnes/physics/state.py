"""The fields at the current iterate, and the equations that are evaluated there."""

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.parallel import anywhere
from surfsnes.physics.model import Model
from surfsnes.physics.solute.transport import Transport
from surfsnes.physics.terms import HEAD, Terms, TimeStep
from surfsnes.physics.water.richards import Richards


class State:
    """Its arrays are allocated once. It fills them when asked, and only those that are out of date.

    A residual depends on the fields, the step, the forcing at the step's time, the upstream
    weights, the active set of the last iterate and the local states' starting values. Whoever
    writes into `fields` calls `changed`, on every rank; `begin_step` renews the rest.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.fields = model, model.initial_fields.copy()
        self.all_fields = tuple(range(len(self.fields)))
        self.terms = self._new_terms(self.fields)
        self.flow = self._carrier = Richards(model, self.fields, self.terms)
        self.water = self.flow.water
        if model.case.solver.velocity == "previous":
            self._carrier = Richards(model, self.fields.copy(), self._new_terms(self.fields[:1]))
        made: dict[int, Transport] = {}
        for field in map(model.names.index, model.case.parents_first()):
            made[field] = Transport(model, field, self.flow, self._carrier, made)
        self.transport, self._parents_first = dict(sorted(made.items())), list(made)
        self._has_chains = any(transport.ancestors for transport in made.values())
        parts: list[Richards | Transport] = [self.flow, *self.transport.values()]
        self.local_states = [local for part in parts for local in part.local_states]
        self._fixed = [
            (field, fixed)
            for field, fixed in enumerate(model.forcing.fixed)
            if anywhere(model.comm, len(fixed.node))
        ]
        self.step = TimeStep(model.forcing.first_time, 0.0, np.zeros_like(self.fields))
        self._has_water = False
        # The fields whose terms are up to date, and the solutes whose coefficients are.
        self._evaluated: set[int] = set()
        self._following: set[int] = set()
        if self.local_states:
            self._settle()

    def _settle(self) -> None:
        """The local states start at equilibrium with the initial fields."""
        self.update_water()
        for transport in self.transport.values():
            transport.storage.at_equilibrium(transport.c)
        for local in self.local_states:
            local.start[:] = local.values
        self.changed()

    def _new_terms(self, fields: Vectors) -> Terms:
        return Terms(fields, len(self.model.forcing.contacts.node))

    def changed(self, *, acts_on_water: bool = True) -> None:
        """The fields have new values; unless the head or a surfactant has, the flow stands."""
        if acts_on_water:
            self._has_water = False
            self._forget_terms()
        else:
            self._evaluated &= {HEAD}

    def _forget_terms(self) -> None:
        self._evaluated.clear()
        self._following.clear()

    def update_water(self) -> None:
        if not self._has_water:
            self.water.update()
            self._has_water = True

    def evaluate(self, fields: tuple[int, ...]) -> None:
        """Bring these fields' terms up to date, and the flow that they need."""
        evaluated = self._evaluated
        if HEAD not in evaluated:
            self.update_water()
            self.flow.evaluate(self.step)
            evaluated.add(HEAD)
        for field in self._with_ancestors(fields) if self._has_chains else fields:
            if field not in evaluated:
                transport = self.transport[field]
                if field not in self._following:
                    if not self._following and not transport.is_lagged:
                        self.flow.darcy.update_velocity()
                    transport.follow_flow()
                    self._following.add(field)
                transport.evaluate(self.step)
                evaluated.add(field)

    def _with_ancestors(self, fields: tuple[int, ...]) -> list[int]:
        wanted = set(fields).union(*(self.transport[f].ancestors for f in fields if f != HEAD))
        return [field for field in self._parents_first if field in wanted]

    def begin_step(self, step: TimeStep) -> None:
        """The fields must be those of the last time level."""
        self.model.forcing.set_time(step.time)
        self.update_water()
        self.step = step
        self._freeze(self.flow)
        if (carrier := self._carrier) is not self.flow:
            carrier.water.fields[:] = self.fields
            for lagged, own in zip(carrier.local_states, self.flow.local_states, strict=True):
                lagged.start[:] = own.start
            carrier.water.update()
            self._flow_at_rest(carrier)
            carrier.darcy.update_velocity()
        for transport in self.transport.values():
            transport.dispersion.begin_step(step.rate, transport.c)
        self._forget_terms()

    def ease(self, fields: tuple[int, ...]) -> bool:
        """Take out of these fields' equations what Newton's method cycles on, as the present
        iterate shows it, for the rest of the step. Says whether there was anything.

        A node may have become too steep for the upstream weights of the step's start. Dispersion
        goes with |u|, which has a kink where a surfactant turns the flow round. And an outer face
        stores nothing, so only a tie that grows as the step shrinks makes a shorter step easier.
        """
        darcy, has_eased = self.flow.darcy, False
        if HEAD in fields:
            self.evaluate((HEAD,))
            if len(fields) > 1 and darcy.disperses and self._carrier is self.flow:
                darcy.update_velocity()
                darcy.is_velocity_lagged = has_eased = True
            has_eased |= darcy.raise_upstream_weights()
        for field in self.transport.keys() & set(fields):
            dispersion = self.transport[field].dispersion
            dispersion.close_boundary_nodes(self.step.rate)
            has_eased |= len(dispersion.closures) > 0
        self._forget_terms()
        return anywhere(self.model.comm, has_eased)

    def _freeze(self, flow: Richards) -> None:
        flow.darcy.freeze_upstream_weights()
        flow.darcy.is_velocity_lagged = False
        flow.active_set.release()

    def _flow_at_rest(self, flow: Richards) -> None:
        self._freeze(flow)
        flow.evaluate(self.step._replace(rate=0.0))

    def present_flow(self) -> Richards:
        """The flow of the fields as they stand, between steps."""
        self.update_water()
        self._flow_at_rest(self.flow)
        self._forget_terms()
        return self.flow

    def impose_fixed_values(self) -> None:
        for field, fixed in self._fixed:
            values = self.fields[field]
            values[fixed.node] = fixed.at_contacts[fixed.contact]
            self.model.grid.nodes.update_ghosts(values)
            self.changed()

    def amounts(self, concentrations: Vectors, out: Vectors) -> None:
        """What each node would store of each field, with the present water and these solutes."""
        self.update_water()
        out[HEAD] = self.water.stored
        for field, transport in self.transport.items():
            transport.storage.amounts(concentrations[field], out[field])
        self.changed(acts_on_water=False)

    def prompt(self, stored: Vectors, local: Vectors) -> Vectors:
        """What the nodes store outside the local states, which have these values."""
        prompt = stored
        for row, state in enumerate(self.local_states):
            if state.part_of is not None:
                prompt = stored.copy() if prompt is stored else prompt
                prompt[state.part_of] -= self.model.grid.stored(local[row])
        return prompt

    def update_storage(self) -> None:
        """Bring each solute's `bulk` to the fields as they stand, between steps."""
        if self.transport:
            self.amounts(self.fields, np.empty_like(self.fields))

    def term_sizes(self, field: int) -> Floats:
        return (self.flow if field == HEAD else self.transport[field]).term_sizes(self.step)
