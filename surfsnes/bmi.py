"""The Basic Model Interface 2.0 (Hutton, Piper and Tucker 2020). docs/python.md has its names."""

from collections.abc import Iterator
from os import PathLike
from typing import Any, Literal, NamedTuple

import numpy as np

from surfsnes.environment import importing_petsc

with importing_petsc():
    from mpi4py import MPI

    from surfsnes.arrays import Array
    from surfsnes.case import units
    from surfsnes.case.case import Case
    from surfsnes.case.loading import load
    from surfsnes.case.values import Places, Value
    from surfsnes.errors import CaseError, suggestion
    from surfsnes.output.labelled import as_grid
    from surfsnes.output.nodal import Snapshot, shown_nodes
    from surfsnes.output.quantities import dimension_of
    from surfsnes.steering import Run, start

try:
    from bmipy import Bmi as _Interface
except ImportError:  # It only declares the methods.
    _Interface = object  # type: ignore[assignment, misc, unused-ignore]

NODES, SCALAR = 0, 1
# Without a fixed step or `output.every`, so many updates make a run.
UPDATES = 100
# By a condition's type, or else its key: the end of its variable's name.
_QUANTITIES = {
    "head": "pressure_head",
    "flux": "volume_flux",
    "rate": "volume_flow_rate",
    "rain": "rainfall_volume_flux",
    "evaporation": "potential_evaporation_volume_flux",
}


class _Variable(NamedTuple):
    # A field, a column of the balance, or the dotted key of an input.
    source: str
    unit: str
    grid: int = SCALAR


class Bmi(_Interface):
    """One case on one rank. Its configuration file is the case file."""

    def __init__(self, output: str | PathLike[str] | Literal[False] = False) -> None:
        self._output = output

    def initialize(self, config_file: Any) -> None:
        """It also takes a `Case`."""
        self._case = case = config_file if isinstance(config_file, Case) else load(config_file)
        self.run: Run = start(case, output=self._output, comm=MPI.COMM_SELF)
        grid = self.run.simulation.model.grid
        nodes = shown_nodes(grid)
        nodes = nodes[grid.volume[nodes] > 0]
        self._ticks, self._order = as_grid(grid.nodes.points[nodes])
        self._points = grid.nodes.points[nodes[self._order]]
        self._outputs, self._inputs = dict(self._find_outputs()), dict(self._find_inputs())
        self._variables = self._outputs | self._inputs
        self._values = {n: np.zeros(self.get_grid_size(v.grid)) for n, v in self._variables.items()}
        self._read()

    def _unit(self, dimension: units.Dimension) -> str:
        """As UDUNITS writes it."""
        system = self._case.units.system()
        powers = [(getattr(system, n), getattr(dimension, n)) for n in ("mass", "length", "time")]
        words = [f"{unit}{power if power != 1 else ''}" for unit, power in powers if power]
        return " ".join(words) if words and system.can_convert(dimension) else "1"

    def _find_outputs(self) -> Iterator[tuple[str, _Variable]]:
        case, dimension = self._case, self._points.shape[1]
        yield "soil_water__pressure_head", _Variable("head", self._unit(units.LENGTH), NODES)
        yield "soil_water__volume_fraction", _Variable("theta", "1", NODES)
        for solute in case.solute:
            variable = _Variable(solute, self._unit(units.DENSITY), NODES)
            yield f"soil_water_{solute}__mass_concentration", variable
        if case.has_heat:
            yield "soil__temperature", _Variable("temperature", "degC", NODES)
        for own in ("water", *case.solute):
            amount = "volume" if own == "water" else "mass"
            unit = self._unit(dimension_of("balance", f"{own}.storage", dimension))
            yield f"soil_{own}__{amount}", _Variable(f"{own}.storage", unit)
            for name in self.run.simulation.balance.names:
                variable = _Variable(f"{own}.{name}", unit)
                yield f"soil_{name}_{own}__time_integral_of_{amount}_inflow_rate", variable

    def _find_inputs(self) -> Iterator[tuple[str, _Variable]]:
        for table in ("boundary", "well"):
            for name, keys in getattr(self._case, table).items():
                for key in ("value", "rain", "evaporation"):
                    if isinstance(given := getattr(keys.water, key, None), Value):
                        quantity = _QUANTITIES[keys.water.type if key == "value" else key]
                        unit = self._unit(given.dimension)
                        variable = _Variable(f"{table}.{name}.water.{key}", unit)
                        yield f"soil_{name}_water__{quantity}", variable
                for solute, condition in keys.solute.items():
                    if isinstance(given := getattr(condition, "value", None), Value):
                        quantity = "flux" if condition.type == "flux" else "concentration"
                        key, unit = (
                            f"{table}.{name}.solute.{solute}.value",
                            self._unit(given.dimension),
                        )
                        yield f"soil_{name}_{solute}__mass_{quantity}", _Variable(key, unit)
        for name in (name for name, roots in self._case.roots.items() if roots.transpiration):
            variable = _Variable(f"roots.{name}.transpiration", self._unit(units.VELOCITY))
            yield f"soil_{name}_water__potential_transpiration_volume_flux", variable

    def _read(self) -> None:
        """An input is what the case now prescribes, or NaN if that varies in space."""
        simulation, now = self.run.simulation, self.run.time
        with np.errstate(all="ignore"):
            fields = Snapshot.of(simulation, has_velocity=False).fields
        totals = dict(zip(simulation.balance.columns, simulation.balance.row(), strict=True))
        for name, (source, _, grid) in self._outputs.items():
            self._values[name][:] = fields[source][self._order] if grid == NODES else totals[source]
        given, anywhere = dict(simulation.model.case.values()), Places(self._points[:1], np.array)
        for name, variable in self._inputs.items():
            value = given.get(variable.source)
            is_one = value is not None and not value.varies_in_space
            self._values[name][:] = (
                value.at(anywhere, now * (1 + 1e-9)) if value and is_one else np.nan
            )
        self._shown = {name: self._values[name].copy() for name in self._inputs}
        # Those that have been set to the number that they had, which stops a series.
        self._pinned: set[str] = set()

    def update(self) -> None:
        self.update_until(min(self.run.time + self.get_time_step(), self.get_end_time()))

    def update_until(self, time: float) -> None:
        changes = {
            self._inputs[name].source: float(self._values[name][0])
            for name, shown in self._shown.items()
            if name in self._pinned or not np.array_equal(shown, self._values[name], equal_nan=True)
        }
        given = dict(self.run.simulation.model.case.values())
        if changes := {k: v for k, v in changes.items() if k not in given or given[k].written != v}:
            self.run.set(changes)
        self.run.advance(time)
        self._read()

    def finalize(self) -> None:
        self.run.close()

    def get_component_name(self) -> str:
        return "surfsnes"

    def get_input_item_count(self) -> int:
        return len(self._inputs)

    def get_output_item_count(self) -> int:
        return len(self._outputs)

    def get_input_var_names(self) -> tuple[str, ...]:
        return tuple(self._inputs)

    def get_output_var_names(self) -> tuple[str, ...]:
        return tuple(self._outputs)

    def _variable(self, name: str) -> _Variable:
        if name not in self._variables:
            raise CaseError(f"there is no variable '{name}'{suggestion(name, self._variables)}")
        return self._variables[name]

    def get_var_grid(self, name: str) -> int:
        return self._variable(name).grid

    def get_var_type(self, name: str) -> str:
        return self.get_value_ptr(name).dtype.name

    def get_var_units(self, name: str) -> str:
        return self._variable(name).unit

    def get_var_itemsize(self, name: str) -> int:
        return self.get_value_ptr(name).itemsize

    def get_var_nbytes(self, name: str) -> int:
        return self.get_value_ptr(name).nbytes

    def get_var_location(self, name: str) -> str:
        self._variable(name)
        return "node"

    def get_current_time(self) -> float:
        return self.run.time

    def get_start_time(self) -> float:
        return float(self._case.time.start)

    def get_end_time(self) -> float:
        return float(self._case.time.end)

    def get_time_units(self) -> str:
        return self._unit(units.TIME)

    def get_time_step(self) -> float:
        case = self._case
        return float(case.time.step or case.output.every or case.time.duration / UPDATES)

    def get_value_ptr(self, name: str) -> Array:
        """Each update renews it. Writing to an input's array sets that input."""
        self._variable(name)
        return self._values[name]

    def get_value(self, name: str, dest: Array) -> Array:
        dest.flat[:] = self.get_value_ptr(name)
        return dest

    def get_value_at_indices(self, name: str, dest: Array, inds: Array) -> Array:
        dest.flat[:] = self.get_value_ptr(name)[inds]
        return dest

    def set_value(self, name: str, src: Array) -> None:
        self.set_value_at_indices(name, np.arange(len(self.get_value_ptr(name))), src)

    def set_value_at_indices(self, name: str, inds: Array, src: Array) -> None:
        if name not in self._inputs:
            raise CaseError(f"'{name}' is no input{suggestion(name, self._inputs)}")
        self._values[name][inds] = np.ravel(src)
        if not np.isnan(self._shown[name]).all():
            self._pinned.add(name)

    def get_grid_rank(self, grid: int) -> int:
        return self._points.shape[1] * (grid == NODES)

    def get_grid_size(self, grid: int) -> int:
        return len(self._points) if grid == NODES else 1

    def get_grid_node_count(self, grid: int) -> int:
        return self.get_grid_size(grid)

    def get_grid_type(self, grid: int) -> str:
        return "scalar" if grid != NODES else "rectilinear" if self._ticks else "points"

    def get_grid_shape(self, grid: int, shape: Array) -> Array:
        if grid == NODES and not self._ticks:
            raise NotImplementedError("the nodes form no grid; they are points")
        shape[:] = [*map(len, self._ticks)][::-1] * (grid == NODES)
        return shape

    def _coordinates(self, axis: int, out: Array) -> Array:
        """The height is the last axis, and stands in for those that the mesh lacks."""
        axis = min(axis, self._points.shape[1] - 1)
        out[:] = self._ticks[axis] if self._ticks else self._points[:, axis]
        return out

    def get_grid_x(self, grid: int, x: Array) -> Array:
        return self._coordinates(0, x)

    def get_grid_y(self, grid: int, y: Array) -> Array:
        return self._coordinates(1, y)

    def get_grid_z(self, grid: int, z: Array) -> Array:
        return self._coordinates(2, z)

    def _of_other_grids(self, grid: int, *_: Array) -> Any:
        raise NotImplementedError(f"a grid of the type {self.get_grid_type(grid)} has none")

    get_grid_spacing = get_grid_origin = get_grid_edge_count = get_grid_face_count = _of_other_grids
    get_grid_edge_nodes = get_grid_face_edges = get_grid_face_nodes = _of_other_grids
    get_grid_nodes_per_face = _of_other_grids
