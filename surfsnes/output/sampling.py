"""Head, θ and the solutes at probes and along lines."""

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.values import AXES
from surfsnes.mesh.search import check_dimension, locate
from surfsnes.parallel import total
from surfsnes.physics.model import Model
from surfsnes.simulation.simulation import Simulation


class Sampler:
    def __init__(self, model: Model, points: Array, keys: list[str]) -> None:
        self.points = points
        self.quantities = ["head", "theta", *model.case.solute]
        located = locate(model.grid.mesh, points, keys, model.comm)
        self._which, self._weights = located.which, model.grid.interpolation(located)

    def sample(self, simulation: Simulation) -> Array:
        """(points, quantities), on every rank."""
        grid = simulation.model.grid
        head, *solutes = map(grid.in_stores, simulation.history.now.fields)
        values = np.zeros((len(self.points), len(self.quantities)))
        for column, in_stores in enumerate([head, simulation.moisture.theta, *solutes]):
            values[self._which, column] = self._weights @ in_stores
        return total(grid.nodes.comm, values)


class Samplers:
    """Those that the case asks for. A point outside the mesh is a CaseError."""

    def __init__(self, model: Model) -> None:
        output, dimension = model.case.output, model.grid.mesh.dimension
        keys = [f"output.probes.{name}" for name in output.probes]
        for key, point in zip(keys, output.probes.values(), strict=True):
            check_dimension(point, key, dimension)
        self.probes = Sampler(model, np.reshape([*output.probes.values()], (-1, dimension)), keys)
        self.probe_columns = [
            f"{name}.{q}" for name in output.probes for q in self.probes.quantities
        ]
        self.line_columns = [*AXES[dimension], *self.probes.quantities]
        self.lines = {}
        for name, line in output.lines.items():
            key = f"output.lines.{name}"
            check_dimension(line.start, f"{key}.from", dimension)
            check_dimension(line.to, f"{key}.to", dimension)
            points = np.linspace(line.start, line.to, line.points)
            self.lines[name] = Sampler(model, points, [key] * line.points)
