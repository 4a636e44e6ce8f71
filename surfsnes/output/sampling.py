"""Head, θ, the solutes and their totals at probes and along lines."""

import numpy as np

from surfsnes.arrays import ABSENT, Array, Floats, Indices, Vectors, indices
from surfsnes.case.values import AXES
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.mesh.search import check_dimension, locate
from surfsnes.output.fields import bulk_densities
from surfsnes.parallel import total
from surfsnes.physics.model import Model
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.content import SoilWater
from surfsnes.simulation.simulation import Simulation


class Sampler(Record):
    """Each of this rank's points is a weighted sum over stores, as compressed rows."""

    which: Indices
    start: Indices
    store: Indices
    weight: Floats
    # The weights over the bulk density.
    per_mass: Floats
    values: Vectors

    def __init__(self, model: Model, points: Array, keys: list[str]) -> None:
        self.points, self._comm = points, model.comm
        density = bulk_densities(model)
        self.totals = [f"{name}.total" for name in model.case.solute if density is not None]
        self.quantities = ["head", "theta", *model.case.solute, *self.totals]
        located = locate(model.grid.mesh, points, keys, model.comm)
        weights = model.grid.interpolation(located)
        self.which, self.start = indices(located.which), indices(weights.indptr)
        self.store, self.weight = indices(weights.indices), np.array(weights.data)
        self.per_mass = ABSENT if density is None else self.weight / density[self.store]
        self.values = np.zeros((len(points), len(self.quantities)))

    def sample(self, simulation: Simulation) -> Vectors:
        """(points, quantities), on every rank. The solutes' storage must be up to date."""
        state = simulation.state
        _interpolate(self, state.water)
        for field, transport in state.transport.items() if self.totals else ():
            _interpolate_total(self, transport.bulk.amount, len(state.fields) + field)
        return total(self._comm, self.values)


@kernel
def _interpolate(sampler: Sampler, water: SoilWater) -> None:
    for row, point in enumerate(sampler.which):
        values = sampler.values[point]
        values[:] = 0.0
        for i in range(sampler.start[row], sampler.start[row + 1]):
            weight, store = sampler.weight[i], sampler.store[i]
            node = water.stores.node[store]
            values[0] += weight * water.fields[HEAD, node]
            values[1] += weight * water.theta[store]
            for field in range(1, len(water.fields)):
                values[1 + field] += weight * water.fields[field, node]


@kernel
def _interpolate_total(sampler: Sampler, amount: Floats, column: int) -> None:
    for row, point in enumerate(sampler.which):
        for i in range(sampler.start[row], sampler.start[row + 1]):
            sampler.values[point, column] += sampler.per_mass[i] * amount[sampler.store[i]]


class Samplers:
    """Those that the case asks for. A point outside the mesh is a CaseError."""

    def __init__(self, model: Model) -> None:
        output, dimension = model.case.output, model.grid.mesh.dimension
        keys = [f"output.probes.{name}" for name in output.probes]
        for key, point in zip(keys, output.probes.values(), strict=True):
            check_dimension(point, key, dimension)
        self.probes = Sampler(model, np.reshape([*output.probes.values()], (-1, dimension)), keys)
        columns = [f"{name}.{q}" for name in output.probes for q in self.probes.quantities]
        # The totals come last, so that the other columns are where format 1 has them.
        is_total = [q in self.probes.totals for _ in output.probes for q in self.probes.quantities]
        self._order = np.argsort(is_total, kind="stable")
        self.probe_columns = [columns[index] for index in self._order]
        self.line_columns = [*AXES[dimension], *self.probes.quantities]
        self.lines = {}
        for name, line in output.lines.items():
            key = f"output.lines.{name}"
            check_dimension(line.start, f"{key}.from", dimension)
            check_dimension(line.to, f"{key}.to", dimension)
            points = np.linspace(line.start, line.to, line.points)
            self.lines[name] = Sampler(model, points, [key] * line.points)

    def at_probes(self, simulation: Simulation) -> Floats:
        """In the order of `probe_columns`."""
        return self.probes.sample(simulation).take(self._order)
