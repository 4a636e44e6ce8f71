"""Head, θ, the solutes and their totals at probes and along lines."""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import ABSENT, Array, Floats, Indices, Vectors, indices
from surfsnes.case.values import AXES
from surfsnes.compiled import Record, fill, flat, kernel
from surfsnes.discretization.team import Team
from surfsnes.mesh.search import check_dimension, locate
from surfsnes.output.fields import bulk_densities
from surfsnes.physics.solute.phase import Bulk
from surfsnes.physics.state import State
from surfsnes.physics.water.content import SoilWater


class Sampler(Record):
    """Each of this rank's points is a weighted sum over stores, as compressed rows."""

    which: Indices
    start: Indices
    store: Indices
    weight: Floats
    # The weights over the bulk density.
    per_mass: Floats
    # The points, and at each the head, θ, the solutes and then their totals.
    points: Vectors
    values: Vectors
    bulks: Sequence[Bulk]
    water: SoilWater
    team: Team

    def __init__(self, state: State, points: Array, keys: list[str]) -> None:
        self.points, self.water, self.team = np.array(points, float), state.water, state.team
        model, density = state.model, bulk_densities(state.model)
        self.bulks = [t.storage.bulk for t in state.transport.values() if density is not None]
        self.totals = [f"{name}.total" for name in model.case.solute if density is not None]
        self.quantities = ["head", "theta", *model.case.solute, *self.totals]
        grid, kind = model.grid, " ".join(keys[:1])
        located = grid.remembered(
            kind, self.points.tobytes(), lambda: locate(grid.mesh, points, keys, model.comm)
        )
        weights = grid.interpolation(located)
        self.which, self.start = indices(located.which), indices(weights.indptr)
        self.store, self.weight = indices(weights.indices), np.array(weights.data)
        self.per_mass = ABSENT if density is None else self.weight / density[self.store]
        self.values = np.zeros((len(points), len(self.quantities)))

    @kernel
    def sample(self) -> None:
        """Fill the values, on every rank. The solutes' amounts must be up to date."""
        water, fields = self.water, len(self.water.fields)
        fill(self.values, 0.0)
        for row, point in enumerate(self.which):
            values = self.values[point]
            for i in range(self.start[row], self.start[row + 1]):
                weight, store = self.weight[i], self.store[i]
                values[1] += weight * water.theta.values[store]
                for field in range(fields):
                    values[field + (field > 0)] += (
                        weight * water.fields[field, water.stores.node[store]]
                    )
                for bulk in self.bulks:
                    values[fields + bulk.field] += self.per_mass[i] * bulk.amount.values[store]
        if len(self.values):
            self.team.add_up(flat(self.values))


class Samplers:
    """Those that the case asks for. A point outside the mesh is a CaseError."""

    def __init__(self, state: State) -> None:
        output, dimension = state.model.case.output, state.model.grid.mesh.dimension
        keys = [f"output.probes.{name}" for name in output.probes]
        for key, point in zip(keys, output.probes.values(), strict=True):
            check_dimension(point, key, dimension)
        self.probes = Sampler(state, np.reshape([*output.probes.values()], (-1, dimension)), keys)
        columns = [f"{name}.{q}" for name in output.probes for q in self.probes.quantities]
        # The totals come last, so that the other columns are where format 1 has them.
        is_total = [q in self.probes.totals for _ in output.probes for q in self.probes.quantities]
        self.order = indices(np.argsort(is_total, kind="stable"))
        self.probe_columns = [columns[index] for index in self.order]
        self.line_columns = [*AXES[dimension], *self.probes.quantities]
        self.lines = {}
        for name, line in output.lines.items():
            key = f"output.lines.{name}"
            check_dimension(line.start, f"{key}.from", dimension)
            check_dimension(line.to, f"{key}.to", dimension)
            points = np.linspace(line.start, line.to, line.points)
            self.lines[name] = Sampler(state, points, [key] * line.points)
