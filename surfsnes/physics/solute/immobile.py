"""Immobile water (van Genuchten and Wierenga 1976), with the sorption sites that it touches:

    d(θ_im c_im + (1 − f) ρ s(c_im))/dt = α (c − c_im) − decay + what parents give

In soil that dries to θ_im, some of it flows again, and takes its solute along.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case.solutes import Solute
from surfsnes.compiled import inlined, kernel
from surfsnes.compiled.duals import Dual, dual, frozen, partials
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.solute.isotherm import Isotherm
from surfsnes.physics.solute.phase import IMMOBILE, Bulk, Phase

# At most this share of the water is immobile.
MOST_IMMOBILE = 0.99


def has_immobile_water(model: Model) -> bool:
    return any(soil.immobile for soil in model.materials.soils)


def immobile_theta(model: Model) -> Floats:
    return model.in_stores(lambda soil: soil.immobile.theta if soil.immobile else 0.0)


def mobile_sites(model: Model) -> Floats:
    return model.in_stores(lambda soil: soil.immobile.mobile_sites if soil.immobile else 1.0)


@inlined
def immobile_part(theta: Dual, most: float) -> Dual:
    return min(most, MOST_IMMOBILE * theta)


class ImmobileWater(Phase):
    isotherm: Isotherm
    # In each store.
    theta: Floats
    exchange: Floats
    liquid_decay: Floats
    sorbed_decay: Floats
    # Per volume of soil.
    water: LocalState
    mass: LocalState

    def __init__(self, model: Model, field: int, solute: Solute) -> None:
        table, name = model.in_stores, model.names[field]
        self.isotherm = Isotherm(model, partial(model.case.isotherm, name), 1 - mobile_sites(model))
        self.theta, self.is_linear = immobile_theta(model), self.isotherm.is_linear
        self.exchange = table(lambda soil: soil.immobile.exchange if soil.immobile else 0.0)
        self.liquid_decay, self.sorbed_decay = map(
            table, (solute.decay_rates.liquid, solute.decay_rates.sorbed)
        )
        empty = np.zeros(model.hydraulics.size)
        self.water = LocalState(f"{name}.immobile_water", empty, scale=1.0)
        self.mass = LocalState(f"{name}.immobile", empty, scale=model.scales[field], part_of=field)
        self.local_states = self.water, self.mass

    @classmethod
    def all_of(cls, model: Model, bulk: Bulk, solute: Solute) -> Sequence[Phase]:
        return [cls(model, bulk.field, solute)] if has_immobile_water(model) else []

    @inlined
    def _inside(self, bulk: Bulk, s: int, c: Dual, water: Dual) -> Dual:
        """c_im. It is solved for in floats, and a last step of Newton's gives it its slope."""
        dt, trapped, isotherm = bulk.dt, water - self.water.start[s], self.isotherm
        total = self.mass.start[s] + (dt * self.exchange[s] + max(0.0, trapped)) * c
        if len(bulk.immobile_gain.values):
            total += dt * bulk.immobile_gain.at(s, bulk.column)
        leaving = dt * self.exchange[s] + max(-trapped, 0.0)
        liquid = max(water * (1 + dt * self.liquid_decay[s] * bulk.pace_at(s)) + leaving, 1e-30)
        solid = 1 + dt * self.sorbed_decay[s] * bulk.pace_at(s)
        inside = isotherm.concentration(s, frozen(total), frozen(liquid), frozen(solid), bulk.floor)
        trial = dual(inside, 0.0, 1.0)
        miss = (liquid + solid * isotherm.ratio(s, trial, bulk.floor)) * trial - total
        by_column, by_inside = partials(miss)
        return dual(inside, -by_column / by_inside)

    @kernel
    def add_to(self, bulk: Bulk) -> None:
        for s in range(len(bulk.c)):
            c, in_water = bulk.concentration(s), self.liquid_decay[s]
            water = immobile_part(bulk.water.theta.at(s, bulk.column), self.theta[s])
            inside = c if bulk.is_settling else self._inside(bulk, s, c, water)
            ratio = self.isotherm.ratio(s, inside, bulk.floor)
            mass = (water + ratio) * inside if bulk.dt or bulk.is_settling else self.mass.start[s]
            decay = (in_water * water + self.sorbed_decay[s] * ratio) * inside
            self.water.values[s] = frozen(water)
            bulk.held[IMMOBILE, s] = self.mass.values[s] = frozen(mass)
            # The dissolved phase has counted this water as flowing.
            bulk.add(s, in_water, -water * c)
            bulk.amount.add(s, mass)
            if len(bulk.loss.values):
                bulk.loss.add(s, decay)
            if len(bulk.immobile_decay.values):
                bulk.immobile_decay.set(s, decay * bulk.pace_at(s))
