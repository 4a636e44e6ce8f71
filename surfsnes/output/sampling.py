"""Head, θ, the solutes and their totals at probes, at screens and along lines."""

from collections.abc import Iterator, Sequence

import numpy as np

from surfsnes.arrays import Array, Floats, Indices, Vectors, indices
from surfsnes.case import settings
from surfsnes.case.heat import TEMPERATURE
from surfsnes.case.pores import SYSTEMS
from surfsnes.case.values import AXES
from surfsnes.compiled import Record, fill, flat, interpreted, kernel
from surfsnes.discretization.team import Team
from surfsnes.mesh.search import check_dimension, locate
from surfsnes.output.nodal import bulk_densities
from surfsnes.parallel import smallest, total
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.state import State

SCREEN_POINTS, WATER_TABLE_POINTS = 400, 2001


class Reading(Record):
    """A part of one quantity: at each entry of a sampler's rows, a weight times source[place]."""

    quantity: int
    source: Floats
    place: Indices
    weight: Floats


class Sampler(Record):
    """Each of this rank's points is a weighted sum over stores, as compressed rows."""

    which: Indices
    start: Indices
    readings: Sequence[Reading]
    # The points, and each of the `quantities` at each.
    points: Vectors
    values: Vectors
    team: Team

    def __init__(self, state: State, points: Array, keys: list[str]) -> None:
        self.points, self.team, model = np.array(points, float), state.team, state.model
        grid, kind = model.grid, " ".join(keys[:1])
        located = grid.remembered(
            kind, self.points.tobytes(), lambda: locate(grid.mesh, points, keys, model.comm)
        )
        self.cells, weights = located.cells, grid.interpolation(located)
        self.which, self.start = indices(located.which), indices(weights.indptr)
        parts = list(_parts(state, weights.indices, weights.data))
        self.quantities = list(dict.fromkeys(name for name, *_ in parts))
        self.totals = [name for name in self.quantities if name.endswith(".total")]
        self.readings = [
            Reading(
                quantity=self.quantities.index(name),
                source=source,
                place=indices(place),
                weight=weight + 0.0,
            )
            for name, source, place, weight in parts
        ]
        self.values = np.zeros((len(points), len(self.quantities)))

    @kernel
    def sample(self) -> None:
        """Fill the values, on every rank. The solutes' amounts must be up to date."""
        fill(self.values, 0.0)
        for reading in self.readings:
            for row, point in enumerate(self.which):
                for i in range(self.start[row], self.start[row + 1]):
                    part = reading.weight[i] * reading.source[reading.place[i]]
                    self.values[point, reading.quantity] += part
        if len(self.values):
            self.team.add_up(flat(self.values))


def _parts(state: State, store: Array, weight: Array) -> Iterator[tuple[str, Array, Array, Array]]:
    """Each quantity's name, with the source, places and weights of a part of it."""
    model, node, theta = state.model, state.model.grid.stores.node, state.water.theta.values
    fields, density = dict(zip(model.names, state.fields, strict=True)), bulk_densities(model)
    systems = {"": (store, weight)}
    for name in model.case.ledger.systems:
        twin = model.grid.twin_stores(1 + SYSTEMS.index(name))[store]
        systems[f"{name}."] = np.where(twin >= 0, twin, store), weight * (twin >= 0)
    yield "head", fields["head"], node[store], weight
    yield from (("theta", theta, *own) for own in systems.values())
    yield from ((name, fields[name], node[store], weight) for name in model.case.solute)
    for field, transport in state.transport.items() if density is not None else ():
        for stores, weights in systems.values():
            total = f"{model.names[field]}.total"
            yield total, transport.amount.values, stores, weights / density[store]  # type: ignore[index]
    if model.case.has_heat:
        yield TEMPERATURE, fields[TEMPERATURE], node[store], weight
    for prefix, (stores, weights) in list(systems.items())[1:]:
        yield f"{prefix}theta", theta, stores, weights
        yield from (
            (prefix + name, fields[name], node[stores], weights) for name in model.case.solute
        )


class Screen:
    """The means along a well's screen, weighted by the flux across it."""

    def __init__(self, state: State, name: str) -> None:
        keys, key = state.model.case.output.screens[name], f"output.screens.{name}"
        ends = _ends(keys, key, state)
        points = np.linspace(*ends, 2 * SCREEN_POINTS + 1)[1::2]
        self._state, self._sampler = state, Sampler(state, points, [key] * len(points))
        self._velocities = state.model.grid.velocities_in(self._sampler.cells)
        self._along = (ends[1] - ends[0]) / (np.linalg.norm(ends[1] - ends[0]) or 1.0)
        self.columns = [f"{name}.{quantity}" for quantity in self._sampler.quantities]

    def values(self) -> Array:
        """Where nothing crosses it, as in a column, by the flux along it; in still water, plain."""
        state, sampler, darcy = self._state, self._sampler, self._state.flow.darcy
        if not state.evaluation.flows:
            state.present_flow()
        u = np.zeros(sampler.points.shape)
        u[sampler.which] = self._velocities(
            darcy.total_head, state.water.conductivity.values, darcy.flux
        )
        u = total(state.model.comm, u)
        across = np.linalg.norm(u - np.outer(u @ self._along, self._along), axis=1)
        weights = across + 1e-6 * np.linalg.norm(u, axis=1) + 1e-300
        sampler.sample()
        return weights / weights.sum() @ sampler.values


class WaterTable:
    """The depth, below the ground, of the top of the lowest saturated zone at a probe."""

    def __init__(self, state: State, name: str) -> None:
        self._state, self.columns, model = state, [f"{name}.water_table"], state.model
        grid, point = model.grid, np.array([model.case.output.probes[name]])
        base = smallest(model.comm, grid.mesh.points[:, -1].min(initial=np.inf))
        ground = point[0, -1] + model.case.ground.depth(point)[0]
        points = point.repeat(WATER_TABLE_POINTS, axis=0)
        points[:, -1] = np.linspace(base, ground, len(points))
        located = locate(grid.mesh, points, [], model.comm)
        self._which, self._weights = located.which, grid.interpolation(located)
        self._inside = total(model.comm, np.bincount(located.which, minlength=len(points))) > 0
        self._depths = (ground - points[:, -1])[self._inside]

    def values(self) -> list[float]:
        """NaN without one, and negative under a pond."""
        model, head = self._state.model, np.zeros(WATER_TABLE_POINTS)
        head[self._which] = self._weights @ model.grid.in_stores(self._state.fields[HEAD])
        head = total(model.comm, head)[self._inside]
        is_wet = head >= -1e-9 * model.scales[HEAD]
        for top in np.flatnonzero(is_wet[:-1] & ~is_wet[1:]):
            return [float(np.interp(0.0, head[[top + 1, top]], self._depths[[top + 1, top]]))]
        return [self._depths[-1] - head[-1] if is_wet[-1] else np.nan]


class Probes(Record):
    """A row of probes.csv."""

    at_points: Sampler
    order: Indices
    row: Floats

    def __init__(self, state: State) -> None:
        output, dimension = state.model.case.output, state.model.grid.mesh.dimension
        keys = [f"output.probes.{name}" for name in output.probes]
        for key, point in zip(keys, output.probes.values(), strict=True):
            check_dimension(point, key, dimension)
        points = np.reshape([*output.probes.values()], (-1, dimension))
        self.at_points = sampler = Sampler(state, points, keys)
        columns = [f"{name}.{q}" for name in output.probes for q in sampler.quantities]
        # The totals come last, so that the other columns are where format 1 has them.
        is_total = [q in sampler.totals for _ in output.probes for q in sampler.quantities]
        self.order = indices(np.argsort(is_total, kind="stable"))
        self._others: list[Screen | WaterTable] = [Screen(state, name) for name in output.screens]
        self._others += [WaterTable(state, name) for name in output.probes if output.water_table]
        self.columns = [columns[index] for index in self.order]
        self.columns += [column for other in self._others for column in other.columns]
        self.row = np.zeros(len(self.columns))

    @kernel
    def sample(self) -> None:
        """Fill the row, on every rank."""
        self.at_points.sample()
        for column, place in enumerate(self.order):
            self.row[column] = flat(self.at_points.values)[place]
        if len(self.row) > len(self.order):
            self._sample_others()

    @interpreted
    def _sample_others(self) -> None:
        self.row[len(self.order) :] = np.concatenate([other.values() for other in self._others])


def _ends(keys: settings.Screen, key: str, state: State) -> tuple[Array, Array]:
    check_dimension(keys.start, f"{key}.from", state.model.grid.mesh.dimension)
    check_dimension(keys.to, f"{key}.to", state.model.grid.mesh.dimension)
    return np.array(keys.start), np.array(keys.to)


class Samplers:
    """Those that the case asks for. A point outside the mesh is a CaseError."""

    def __init__(self, state: State) -> None:
        output, dimension = state.model.case.output, state.model.grid.mesh.dimension
        self.probes, self.lines = Probes(state), {}
        self.line_columns = [*AXES[dimension], *self.probes.at_points.quantities]
        for name, line in output.lines.items():
            key = f"output.lines.{name}"
            points = np.linspace(*_ends(line, key, state), line.points)
            self.lines[name] = Sampler(state, points, [key] * line.points)
