"""The fields at which the nodes hold given amounts of water and solute, per volume."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Array, Floats, Numbers, Vectors, filled
from surfsnes.parallel import anywhere
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity
from surfsnes.physics.soil.model import SATURATION
from surfsnes.physics.solute.storage import SoluteStorage
from surfsnes.physics.water.content import SoilWater

# Solutes that act on the water or on each other are solved for in turns.
MOST_ROUNDS = 200
# An amount is met once it is within this share.
CLOSE = 1e-14


def bisected(exceeds: Callable[[Floats], Array], low: Floats, high: Floats) -> Floats:
    """Where the condition begins to hold, at each node."""
    for _ in range(62):
        middle = np.sqrt(low) * np.sqrt(high)
        is_above = exceeds(middle)
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return high


def _root(amount: Callable[[Floats], Floats], wanted: Floats, c: Floats) -> Floats:
    """By secants in the logarithms, in which isotherms are nearly straight, within a bracket."""
    low, high, slope = wanted * 1e-40 + 1e-300, wanted * 1e12, np.ones(len(c))
    c, before = c.clip(low, high), None
    for attempt in range(100):
        miss = np.log(np.maximum(amount(c), 1e-308) / wanted)
        low, high = np.where(miss < 0, c, low), np.where(miss < 0, high, c)
        is_met = (np.abs(miss) <= CLOSE) | (high <= low * (1 + CLOSE))
        if is_met.all():
            break
        if before:
            slope = (miss - before[1]) / np.log(c / before[0])
        before, guess = (c, miss), c * np.exp(-miss / slope)
        is_inside = (low < guess) & (guess < high) & (attempt < 12 or attempt % 2 > 0)
        c = np.where(is_met, c, np.where(is_inside, guess, np.sqrt(low) * np.sqrt(high)))
    return c


class Total(NamedTuple):
    """What a solute's nodes must hold, and what its local states do, by name; NaN if settled."""

    amount: Floats
    local: Mapping[str, Floats]
    nodes: Array | bool = True


class Inversion:
    """A node between soils gets the value at which it holds what its stores are given in all."""

    def __init__(self, model: Model, fields: Vectors) -> None:
        """It changes `fields`. The model's initial local states give the reversal points."""
        self._model, self._grid, self.fields = model, model.grid, fields
        self.water = SoilWater(model, fields)
        self.water.recall(model.initial_local)
        # If set, the water stays as it is whatever the tension becomes.
        self.scaled_head: Floats | None = None
        self._storages: dict[int, SoluteStorage] = {}

    def storage(self, field: int) -> SoluteStorage:
        if field not in self._storages:
            self._storages[field] = SoluteStorage(self._model, field, self.water, {})
        return self._storages[field]

    def means(self, in_stores: Floats) -> Floats:
        return self._grid.node_means(in_stores).copy()

    def update_water(self) -> None:
        if self.scaled_head is not None:
            tension = Quantity(self._grid.nodes.count)
            self._model.surfactants.fill_tension(self.fields, HEAD, tension)
            self.fields[HEAD] = np.where(self.scaled_head < 0, tension.values, 1) * self.scaled_head
        self.water.update()

    def curves_at(self, suction: Floats) -> Vectors:
        """In the stores, given the scaled suction at the nodes."""
        self.water.scaled_head.values[:] = -self._grid.in_stores(suction)
        self.water.read_curves()
        return self.water.curves

    def suctions_holding(self, drainable: Floats, longest: Numbers = 1e30) -> Floats:
        """Those that leave so much water above θr, up to so many of the soil's lengths."""
        soil = self._model.hydraulics

        def is_drier(suction: Floats) -> Array:
            return self.means(soil.span * self.curves_at(suction)[SATURATION]) <= drainable

        length = self.means(filled(soil.shape.length, soil.size))
        return bisected(is_drier, 1e-15 * length, longest * length)

    def solve(self, totals: Mapping[int, Total]) -> dict[str, Floats]:
        """Find the concentrations. Returns the local states that they hold that with."""
        model, fields = self._model, self.fields
        self.update_water()
        interact = any(f in model.acting_fields or self.storage(f).reactants for f in totals)
        for _ in range(MOST_ROUNDS):
            before = fields[1:].copy()
            for field, total in totals.items():
                self._solve_one(field, total)
            has_moved = not np.allclose(before, fields[1:], rtol=1e-12, atol=0)
            if len(totals) < 2 or not interact or not anywhere(model.comm, has_moved):
                break
        self.update_water()
        for values in fields:
            self._grid.nodes.update_ghosts(values)
        local: dict[str, Floats] = {}
        for field, total in totals.items():
            self.amounts(field, total.local, fields[field])
            local |= {own.name: own.values.copy() for own in self.storage(field).local_states}
        return local

    def _solve_one(self, field: int, total: Total) -> None:
        old = self.fields[field].copy()
        given = sum((np.nan_to_num(own) for own in total.local.values()), 0 * self.water.theta_r)
        wanted, amount = total.amount - self.means(given), partial(self._prompt, field, total)
        is_met = np.abs(amount(old) - wanted) <= 100 * CLOSE * np.abs(total.amount)
        if (is_met | ~np.asarray(total.nodes)).all():
            return
        # Below zero, where only the central scheme leads, isotherms are straight lines.
        floor = self.storage(field).bulk.floor
        negative = -floor * np.minimum(wanted, 0) / amount(np.full(len(old), -floor))
        self.storage(field).bulk.floor = 1e-300
        found = _root(amount, np.maximum(wanted, 1e-280), np.where(old > 0, old, wanted))
        self.storage(field).bulk.floor = floor
        found = np.where(wanted > 1e-280, found, negative * (total.amount < 0) + 0.0)
        amount(np.where(total.nodes & ~is_met, found, old))

    def _prompt(self, field: int, total: Total, c: Floats) -> Floats:
        """What the nodes hold at c, but for the local states that are given."""
        zeros = {name: 0 * own for name, own in total.local.items()}
        return self.means(self.amounts(field, zeros, c))

    def amounts(self, field: int, local: Mapping[str, Floats], c: Floats) -> Floats:
        """What the stores hold at c, with these local states and the others settled."""
        self.fields[field], storage = c, self.storage(field)
        if field in self._model.acting_fields:
            self.update_water()
        storage.settle(self.fields[field])
        amounts = storage.bulk.amount.values.copy()
        for own in (own for own in storage.local_states if own.name in local):
            change = np.nan_to_num(local[own.name] - own.values)
            amounts += change
            own.values[:] = np.where(np.isnan(local[own.name]), own.values, local[own.name])
        return amounts
