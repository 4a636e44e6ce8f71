"""What the case prescribes at a given time, as arrays on the contacts and the nodes."""

from collections.abc import Iterator, Sequence

import numpy as np

from surfsnes.arrays import Array, Floats, IndexRows, Indices, Integers, Numbers, Vectors, indices
from surfsnes.case.case import Case
from surfsnes.case.conditions import (
    Boundary,
    SoluteCondition,
    SoluteFlux,
    Volatile,
    WaterLaw,
    Well,
    ZeroGradient,
    condition_of,
)
from surfsnes.case.heat import HeatCondition
from surfsnes.case.values import Places, Series, Value
from surfsnes.compiled import Record, copy, interpreted, kernel
from surfsnes.discretization.grid import Grid
from surfsnes.parallel import anywhere, together
from surfsnes.physics.boundaries.active_set import Limits
from surfsnes.physics.boundaries.contacts import NOBODY, Contacts, find_contacts
from surfsnes.physics.boundaries.cover import Cover
from surfsnes.physics.boundaries.prescribed import Prescribed
from surfsnes.physics.boundaries.roots import RootZone
from surfsnes.physics.boundaries.sources import Sources
from surfsnes.physics.evaluation import HEAD


class FixedValues(Record):
    """One field's Dirichlet nodes. Each takes its value from one contact."""

    node: Indices
    contact: Indices
    at_contacts: Floats


class Forcing(Record):
    """Boundaries, wells, sources and root zones. Rates are positive into the domain."""

    contacts: Contacts
    sources: Sources
    limits: Limits
    # At each contact. Under free drainage, drain·k flows out.
    evaporation: Floats
    drain: Floats
    lowest: Floats
    highest: Floats
    # Its node's place in `limits` or −1, and its part in the flux that holds that node.
    limit_of: Integers
    limit_share: Floats
    # For each of `limits`, the contact that sets its highest head.
    limit_contact: Indices
    # That is made vast where the macropores take the excess, so that only theirs holds.
    unbounded: Floats
    # For each field and contact. The account is the exchange that the flux is booked to.
    supply: Vectors
    concentration: Vectors
    # The concentration above a volatile boundary.
    air: Vectors
    # 1 where the water takes the solute along as it enters, and as it leaves.
    advects: Vectors
    releases: Vectors
    has_zero_gradient: IndexRows
    fixed_share: Vectors
    account: IndexRows
    # For each field and node.
    is_fixed: IndexRows
    roots: Sequence[RootZone]
    # At each node, the head at which its roots stop; infinite where there are none.
    wilting_point: Floats
    # They change the supply, the evaporation and the concentrations that the case has given.
    covers: Sequence[Cover]
    given_supply: Vectors
    given_evaporation: Floats
    given_concentration: Vectors
    # The values that vary in time, and whether there are any but these series.
    series: Sequence[Prescribed]
    has_formulas: bool
    # How often a value has changed on this rank, and how often the roots have moved.
    changes: int
    root_moves: int

    def __init__(self, case: Case, grid: Grid) -> None:
        self._comm = grid.nodes.comm
        self.contacts = contacts = find_contacts(case, grid)
        self.sources, self.names = Sources(case, grid), list(case.exchanges())
        fields, count = contacts.owner.shape
        # A solute that crosses with the water is booked to the water's boundary.
        account = np.where(contacts.owner == NOBODY, contacts.owner[HEAD], contacts.owner)
        self.account = indices(np.maximum(account, 0))
        self.supply, self.concentration, self.fixed_share, self.air = np.zeros((4, fields, count))
        self.evaporation, self.drain, self.limit_share = np.zeros((3, count))
        self.advects, self.releases = np.ones((2, fields, count))
        self._is_fixed = np.zeros((fields, count), bool)
        self.has_zero_gradient = np.zeros((fields, count), np.int32)
        self.has_zero_gradient[1 + len(case.solute) :] = True  # Heat's default.
        given = self.supply, self.evaporation, self.concentration
        if case.own_ledger().covers:
            given = self.supply.copy(), self.evaporation.copy(), self.concentration.copy()
        self.given_supply, self.given_evaporation, self.given_concentration = given
        self.lowest, self.highest = np.full(count, -np.inf), np.full(count, np.inf)
        # No step takes its values at the start itself, where a formula may well be singular.
        time = case.time
        self.first_time = min(case.period[0] + (time.step or 1e-6 * time.duration), time.end)
        self.roots = [RootZone(name, case, grid) for name in case.roots]
        # By boundary, the contacts that a pond can lie on.
        self.ponds = {
            name: indices(
                np.flatnonzero(
                    (contacts.owner[HEAD] == self.names.index(name)) & (contacts.ponded > 0)
                )
            )
            for name in case.ponds()
        }
        self._prescribed = [*self.sources.prescribed]
        self._read_conditions(case, grid)
        self.covers = list(self._covers(case, grid))
        self._prescribed += [p for zone in self.roots for p in zone.prescribed]
        with together(self._comm):
            for prescribed in self._prescribed:
                prescribed.set_time(self.first_time)
        self.varying = [p for p in self._prescribed if p.value.varies_in_time]
        densities = [zone.prescribed[0] for zone in self.roots]
        self._roots_move = any(density in self.varying for density in densities)
        self.series = [
            p for p in self.varying if isinstance(p.value, Series) and p not in densities
        ]
        self._formulas = [p for p in self.varying if p not in self.series]
        self.has_formulas = bool(self._formulas)
        self._find_limits()
        self.fixed = [self._find_fixed(field) for field in range(fields)]
        self.is_fixed = np.zeros((fields, grid.nodes.count), np.int32)
        for row, fixed in zip(self.is_fixed, self.fixed, strict=True):
            row[fixed.node] = True
        self._gather(self.first_time, 0.0)
        self.wilting_point = np.empty(grid.nodes.count if self.roots else 0)
        self._place_roots()

    def _covers(self, case: Case, grid: Grid) -> Iterator[Cover]:
        """Each kind is imported, and so compiled, only once a case has it."""
        for name in (name for name, sky in case.skies().items() if sky.irrigation):
            from surfsnes.physics.boundaries.irrigation import Sprinkler

            yield Sprinkler(self, name, case, grid)
        for zone in (zone for zone in self.roots if zone.keys.leaf_area):
            from surfsnes.physics.boundaries.canopy import Canopy

            yield Canopy(self, zone, case, grid)
        for name in (name for name, sky in case.skies().items() if sky.snow):
            from surfsnes.physics.boundaries.snow import SnowPack

            yield (pack := SnowPack(self, name, case, grid))
            self._prescribed.append(pack.prescribed)

    def _place_roots(self) -> None:
        self.wilting_point.fill(np.inf)
        self.root_moves += 1
        for zone in self.roots:
            zone.normalise()
            own = self.wilting_point[: len(zone.share)]
            np.minimum(own, zone.h4, out=own, where=zone.share > 0)

    @kernel
    def set_time(self, time: float, rate: float) -> None:
        """For a stage that ends then; `rate` is 0 outside one."""
        has_changed = self.has_formulas and self._follow_formulas(time)
        for prescribed in self.series:
            has_changed |= prescribed.follow_series(time)
        if has_changed or len(self.covers):
            self.changes += 1
            self._gather(time, rate)

    @interpreted
    def _follow_formulas(self, time: float) -> bool:
        with together(self._comm):
            changes = [prescribed.set_time(time) for prescribed in self._formulas]
        if self._roots_move and anywhere(self._comm, any(changes)):
            self._place_roots()
        return any(changes)

    @kernel
    def _gather(self, time: float, rate: float) -> None:
        """Work out what follows from the prescribed values."""
        limits = self.limits
        if len(self.covers):
            copy(self.given_supply, self.supply)
            copy(self.given_evaporation, self.evaporation)
            copy(self.given_concentration, self.concentration)
        for cover in self.covers:
            cover.apply(time, rate)
        for limit, contact in enumerate(self.limit_contact):
            limits.highest[limit] = self.highest[contact] + self.unbounded[limit]
            limits.lowest[limit], limits.demand[limit] = -np.inf, 0.0
        for contact, limit in enumerate(self.limit_of):
            if limit >= 0:
                limits.lowest[limit] = max(limits.lowest[limit], self.lowest[contact])
                limits.demand[limit] += max(self.evaporation[contact], 0.0)
        self.sources.add_up()
        for zone in self.roots:
            zone.follow_transpiration()

    def _read_conditions(self, case: Case, grid: Grid) -> None:
        contacts = self.contacts
        for index, exchange in enumerate(case.exchanges().values()):
            if not isinstance(exchange, Boundary | Well):
                continue
            mine = [np.flatnonzero(owner == index) for owner in contacts.owner]
            places = [grid.places(contacts.node[m], contacts.cell[m]) for m in mine]
            if exchange.water:
                self._read_water(exchange.water.law(), mine[HEAD], places[HEAD])
            for field, name in enumerate(case.carried, start=1):
                if condition := condition_of(exchange, name):
                    self._read_solute(field, condition, mine[field], places[field])

    def _read_water(self, law: WaterLaw, mine: Array, places: Places) -> None:
        size = (self.contacts.plan if law.per_plan_area else self.contacts.size)[mine]
        self._prescribe(law.supply, places, self.given_supply[HEAD], mine, size)
        self._prescribe(law.evaporation, places, self.given_evaporation, mine, size)
        self._prescribe(law.lowest, places, self.lowest, mine, 1.0)
        self._prescribe(law.highest, places, self.highest, mine, 1.0)
        self.drain[mine] = law.drainage * self.contacts.drain[mine]
        self._is_fixed[HEAD, mine] = law.fixed

    def _read_solute(
        self,
        field: int,
        condition: SoluteCondition | HeatCondition,
        mine: Array,
        places: Places,
    ) -> None:
        self.has_zero_gradient[field, mine] = isinstance(condition, ZeroGradient)
        if isinstance(condition, SoluteFlux):
            size = self.contacts.size[mine]
            self._prescribe(condition.value, places, self.given_supply[field], mine, size)
        elif not isinstance(condition, ZeroGradient):
            self._prescribe(condition.value, places, self.given_concentration[field], mine, 1.0)
        if isinstance(condition, Volatile):
            self._prescribe(condition.air, places, self.air[field], mine, 1.0)
        self.advects[field, mine] = condition.type not in ("fixed", "flux")
        self.releases[field, mine] = condition.type in ("inflow", "volatile", "zero_gradient")
        self._is_fixed[field, mine] = condition.type == "fixed"

    def _prescribe(
        self, value: Value | float, places: Places, array: Floats, mine: Array, factor: Numbers
    ) -> None:
        if isinstance(value, Value):
            self._prescribed.append(Prescribed(value, places, array, factor, mine))
        else:
            array[mine] = factor * value

    def _find_limits(self) -> None:
        """Settle which contacts take up the flux that holds a node at its limit."""
        limited = np.flatnonzero(np.isfinite(self.highest))
        nodes, limit = np.unique(self.contacts.node[limited], return_inverse=True)
        is_fixed = self._is_fixed[HEAD, limited]
        fixed = np.bincount(limit, is_fixed, len(nodes)) > 0
        governs = is_fixed == fixed[limit]
        self.limit_of = np.full(len(self.highest), -1, np.int32)
        self.limit_of[limited] = limit
        size = self.contacts.size.copy()
        for members in self.ponds.values():  # A pond overflows evenly, and not over a wall.
            size[np.isin(self.contacts.node, self.contacts.node[members])] *= 1e-12
            size[members] = self.contacts.ponded[members]
        self.limit_share[limited] = _shares(size[limited] * governs, limit)
        self.limit_contact = self._last_at_each_node(limited[governs], HEAD)
        self.unbounded = 1e30 * (self.contacts.overflows_to[self.limit_contact] >= 0)
        lowest, highest, demand = np.zeros((3, len(nodes)))
        self.limits = Limits(
            node=indices(nodes), fixed=indices(fixed), lowest=lowest, highest=highest, demand=demand
        )

    def _find_fixed(self, field: int) -> FixedValues:
        contacts, mine = self.contacts, np.flatnonzero(self._is_fixed[field])
        self.fixed_share[field, mine] = _shares(contacts.size[mine], contacts.node[mine])
        deciding = self._last_at_each_node(mine, field)
        values = self.highest if field == HEAD else self.concentration[field]
        return FixedValues(node=contacts.node[deciding], contact=deciding, at_contacts=values)

    def _last_at_each_node(self, contacts: Array, field: int) -> Indices:
        """Of two values for one node, that of the table written later holds."""
        latest_first = contacts[np.argsort(-self.contacts.owner[field, contacts], kind="stable")]
        first = np.unique(self.contacts.node[latest_first], return_index=True)[1]
        return indices(latest_first[first])


def _shares(weights: Array, group: Array) -> Array:
    return weights / np.maximum(np.bincount(group, weights)[group], 1e-300)
