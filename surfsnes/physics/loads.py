"""What the case prescribes at a given time, as arrays on the contacts and the nodes."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array, Floats, Indices, indices
from surfsnes.case.case import Case
from surfsnes.case.conditions import Concentration, SoluteFlux, Source, Water
from surfsnes.case.values import Places, Value
from surfsnes.discretization.grid import Grid
from surfsnes.parallel import together
from surfsnes.physics.contacts import NOBODY, find_contacts
from surfsnes.physics.selection import select_cells


class Limits(NamedTuple):
    """The nodes whose head is fixed or bounded."""

    node: Indices
    fixed: Indices
    lowest: Floats
    highest: Floats
    # The potential evaporation: as much as a dry surface can withhold.
    demand: Floats


def _shares(weights: Array, group: Array) -> Array:
    return weights / np.maximum(np.bincount(group, weights)[group], 1e-300)


class Loads:
    """Rates are positive into the domain. Arrays by field have the water first."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid = grid
        self.contacts = contacts = find_contacts(case, grid)
        fields, count = contacts.owner.shape
        self.names = list(case.exchanges())
        # A solute that crosses with the water is booked to the water's boundary.
        account = np.where(contacts.owner == NOBODY, contacts.owner[0], contacts.owner)
        self.account = np.maximum(account, 0)
        self.supply = np.zeros((fields, count))
        self.evaporation, self.drain = np.zeros(count), np.zeros(count)
        self.concentration = np.zeros((fields, count))
        self.advects = np.ones((fields, count))
        self.is_fixed = np.zeros((fields, count), bool)
        self._lowest, self._highest = np.full(count, -np.inf), np.full(count, np.inf)
        self._sources: list[dict[int, Array]] = [{} for _ in range(fields)]
        self.source: list[Array | None] = [None] * fields
        self.source_totals = np.zeros((fields, len(self.names)))
        self.source_throughput = [0.0] * fields
        self._varying: list[Callable[[float], None]] = []
        self._may_fail = False
        # No step takes its values at t = 0 itself, where a formula may well be singular.
        self.first_time = min(case.time.step or 1e-6 * case.time.end, case.time.end)
        self._register_all(case)
        self.drains = bool(self.drain.any())
        self._find_limits()
        self._gather()

    def set_time(self, time: float) -> None:
        if not self._varying:
            return
        if self._may_fail:
            with together(self._grid.nodes.comm):
                self._apply(time)
        else:
            self._apply(time)

    def _apply(self, time: float) -> None:
        for update in self._varying:
            update(time)
        self._gather()

    def _register_all(self, case: Case) -> None:
        grid, contacts = self._grid, self.contacts
        for index, (name, exchange) in enumerate(case.exchanges().items()):
            conditions = [exchange.water, *(exchange.solute.get(s) for s in case.solute)]
            if isinstance(exchange, Source):
                cells = select_cells(exchange, f"source.{name}", grid.mesh, grid.nodes.comm)
            for field, condition in enumerate(conditions):
                if isinstance(condition, Value):
                    self._register(self._source(field, index, condition, cells), [condition])
                elif condition is not None:
                    mine = np.flatnonzero(contacts.owner[field] == index)
                    places = grid.places(contacts.node[mine], contacts.cell[mine])
                    setter: Any = partial(self._set_solute, field) if field else self._set_water
                    values = [value for _, value in condition.values()]
                    self._register(partial(setter, condition, mine, places), values)

    def _register(self, update: Callable[[float], None], values: Iterable[Value]) -> None:
        varying = [value for value in values if value.varies_in_time]
        if varying:
            self._varying.append(update)
            self._may_fail |= any(isinstance(value.written, str) for value in varying)
        with together(self._grid.nodes.comm):
            update(self.first_time)

    def _set_water(self, condition: Water, mine: Array, places: Places, time: float) -> None:
        law = condition.evaluated(lambda value: value.at(places, time)).law()
        size = self.contacts.size[mine]
        self.supply[0, mine], self.evaporation[mine] = law.supply * size, law.evaporation * size
        self.drain[mine] = law.drainage * self.contacts.drain[mine]
        self._lowest[mine], self._highest[mine] = law.lowest, law.highest
        self.is_fixed[0, mine] = law.fixed

    def _set_solute(
        self,
        field: int,
        condition: Concentration | SoluteFlux,
        mine: Array,
        places: Places,
        time: float,
    ) -> None:
        value = condition.value.at(places, time)
        if isinstance(condition, SoluteFlux):
            self.supply[field, mine] = value * self.contacts.size[mine]
        else:
            self.concentration[field, mine] = value
        self.advects[field, mine] = condition.type == "inflow"
        self.is_fixed[field, mine] = condition.type == "fixed"

    def _source(
        self, field: int, index: int, value: Value, cells: Array
    ) -> Callable[[float], None]:
        grid = self._grid
        volume = grid.lumped(cells)
        nodes = np.flatnonzero(volume[: grid.nodes.owned])
        # A mesh field is averaged over the source's own cells, so that its total is kept.
        read = cache(lambda name: grid.lumped(cells * grid.mesh.field_in_cells(name))[nodes])
        places = grid.places(nodes)._replace(field=lambda name: read(name) / volume[nodes])

        def update(time: float) -> None:
            rates = self._sources[field][index] = np.zeros(grid.nodes.count)
            rates[nodes] = volume[nodes] * value.at(places, time)
            self.source[field] = np.sum(list(self._sources[field].values()), axis=0)
            self.source_totals[field, index] = rates.sum()
            self.source_throughput[field] = float(np.abs(self.source_totals[field]).sum())

        return update

    def _find_limits(self) -> None:
        """Settle which contacts take up the flux that holds a node at its value."""
        node, size = self.contacts.node, self.contacts.size
        self.limited = np.flatnonzero(np.isfinite(self._highest))
        self.unlimited = np.flatnonzero(np.isinf(self._highest))
        nodes, self.limit_of = np.unique(node[self.limited], return_inverse=True)
        is_fixed = self.is_fixed[0, self.limited]
        fixed = np.bincount(self.limit_of, is_fixed, len(nodes)) > 0
        self._governs = is_fixed == fixed[self.limit_of]
        self.limit_share = _shares(size[self.limited] * self._governs, self.limit_of)
        self.limits = Limits(indices(nodes), indices(fixed), *np.zeros((3, len(nodes))))
        self.fixed = [np.flatnonzero(row) for row in self.is_fixed]
        self.fixed_nodes = [indices(np.unique(node[mine])) for mine in self.fixed]
        self.fixed_share = [_shares(size[mine], node[mine]) for mine in self.fixed]
        # Of two values for one node, that of the table written later holds.
        self._deciders = [
            self._last_at_each_node(np.flatnonzero(mine), owner)
            for mine, owner in zip(self.is_fixed, self.contacts.owner, strict=True)
        ]
        governing = self.limited[self._governs]
        self._deciders[0] = self._last_at_each_node(governing, self.contacts.owner[0])

    def _last_at_each_node(self, contacts: Array, owner: Array) -> Array:
        latest_first = contacts[np.argsort(-owner[contacts], kind="stable")]
        return latest_first[np.unique(self.contacts.node[latest_first], return_index=True)[1]]

    def _gather(self) -> None:
        limits, count = self.limits, len(self.limits.node)
        limits.highest[:] = self._highest[self._deciders[0]]
        limits.lowest[:] = -np.inf
        np.maximum.at(limits.lowest, self.limit_of, self._lowest[self.limited])
        limits.demand[:] = np.bincount(self.limit_of, self.evaporation[self.limited], count)

    def fixed_values(self, field: int) -> Array:
        """The values at `fixed_nodes[field]`."""
        if field == 0:
            return self.limits.highest[self.limits.fixed > 0]
        return self.concentration[field, self._deciders[field]]
