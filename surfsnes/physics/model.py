"""The discrete problem, and its state at one iterate. Field 0 is the head; the solutes follow."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from surfsnes.arrays import Array, Floats, filled
from surfsnes.case.case import Case
from surfsnes.discretization.grid import Grid
from surfsnes.parallel import smallest, together
from surfsnes.physics.carriage import Carriage, Spreading
from surfsnes.physics.flow import Flow, FlowEquation, Step
from surfsnes.physics.loads import Loads
from surfsnes.physics.materials import Materials
from surfsnes.physics.moisture import HEAD, Moisture
from surfsnes.physics.phases import Holding, Phases
from surfsnes.physics.retention import Retention
from surfsnes.physics.transport import Transport


class Model:
    def __init__(self, case: Case, grid: Grid, materials: Materials) -> None:
        self.case, self.grid, self.materials = case, grid, materials
        self.comm = comm = grid.nodes.comm
        self.names = ["head", *case.solute]
        self.loads = Loads(case, grid)
        self.retention = retention = Retention(materials, grid.store_material)
        solutes = dict(enumerate(case.solute, start=1))
        self.surfactants = {
            field: curve
            for field, name in solutes.items()
            if (curve := case.solute[name].surface_tension) and curve.b > 0
        }
        # Heights count from the mesh's base, so that map coordinates cost no digits.
        height = grid.nodes.points[:, -1]
        elevation = (height - smallest(comm, height.min(initial=np.inf))) * case.mesh.gravity
        self.flow_equation = FlowEquation(grid, self.loads, elevation, retention.shape.power < 1)
        with together(comm):
            self.phases = {
                f: Phases(case, n, grid, materials, retention) for f, n in solutes.items()
            }
        self.spreading = {
            f: Spreading(case, n, grid, retention, self.loads) for f, n in solutes.items()
        }
        # The size of each field, for tolerances; see scales.py.
        self.scales = np.ones(len(self.names))

    def moisture(self, fields: Sequence[Array]) -> Moisture:
        return Moisture(self.grid, self.retention, self.surfactants, fields)

    def initial_fields(self) -> list[Floats]:
        initial, nodes = self.case.initial, self.grid.nodes
        values = [initial.head, *(initial.solute.get(name) for name in self.case.solute)]
        with together(self.comm):
            places = self.grid.places()
            fields = [filled(0.0 if v is None else v.at(places), nodes.count) for v in values]
        for field in fields:
            nodes.update_ghosts(field)
        return fields

    def stored(self, fields: Sequence[Array], moisture: Moisture) -> list[Floats]:
        """The amount of water and of each solute at each node."""
        holdings = [Holding(p, moisture, fields, self.scales, 0.0) for p in self.phases.values()]
        return [moisture.stored, *(self.grid.stored(holding.density) for holding in holdings)]


class Problem:
    """The equations of one time step. Only the latest one of a model can be evaluated."""

    def __init__(self, model: Model, step: Step, old: Moisture) -> None:
        self.model, self.step = model, step
        model.loads.set_time(step.time)
        model.flow_equation.begin_step(old)
        self.tethers: dict[int, Any] = dict.fromkeys(model.spreading, 0.0)
        if not model.grid.at_points:
            self.tethers = {f: s.tether_conductance(step.rate) for f, s in model.spreading.items()}
        self.old_flow = None
        if model.case.solver.velocity == "previous":
            self.old_flow = Flow(model.flow_equation, step._replace(rate=0.0), old)

    def state(self, fields: Sequence[Array]) -> "State":
        """The state with these fields, and the fixed values in place."""
        loads, imposed = self.model.loads, []
        for field, values in enumerate(fields):
            imposed.append(values.copy())
            imposed[field][loads.fixed_nodes[field]] = loads.fixed_values(field)
            self.model.grid.nodes.update_ghosts(imposed[field])
        return State(self, imposed)


class State:
    """The fields at one iterate. All that follows from them is worked out once, when asked for."""

    def __init__(self, problem: Problem, fields: Sequence[Array]) -> None:
        self.problem, self.model, self.fields = problem, problem.model, tuple(fields)
        self._carriages: dict[int, Carriage] = {}
        self._transports: dict[int, Transport] = {}

    def changed(self, fields: Mapping[int, Array]) -> "State":
        new = {f: v for f, v in fields.items() if (v != self.fields[f]).any()}
        if not new:
            return self
        state = State(self.problem, [new.get(f, old) for f, old in enumerate(self.fields)])
        if HEAD not in new and not new.keys() & self.model.surfactants.keys():
            state.flow, state._carriages = self.flow, self._carriages
        return state

    @cached_property
    def flow(self) -> Flow:
        return Flow(self.model.flow_equation, self.problem.step, self.model.moisture(self.fields))

    def transport(self, field: int) -> Transport:
        if field not in self._transports:
            model, problem, moisture = self.model, self.problem, self.flow.moisture
            if field not in self._carriages:
                carrier, tether = problem.old_flow or self.flow, problem.tethers[field]
                self._carriages[field] = Carriage(model.spreading[field], carrier, moisture, tether)
            step = problem.step
            holding = Holding(model.phases[field], moisture, self.fields, model.scales, step.time)
            self._transports[field] = Transport(
                *(model.grid, model.loads, step, field),
                *(self.fields[field], holding, self._carriages[field]),
            )
        return self._transports[field]

    def equation(self, field: int) -> Flow | Transport:
        return self.flow if field == HEAD else self.transport(field)
