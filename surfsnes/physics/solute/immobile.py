"""Immobile water (van Genuchten and Wierenga 1976), with the sorption sites that it touches:

    d(θ_im c_im + (1 − f) ρ s(c_im))/dt = α (c − c_im) − decay + what parents give

In soil that dries to θ_im, some of it flows again, and takes its solute along.
"""

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case.solutes import Solute
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.soil.materials import Materials
from surfsnes.physics.solute.isotherm import Isotherm, concentration_at, sorbed
from surfsnes.physics.solute.phase import (
    BY_THETA,
    IMMOBILE,
    Bulk,
    Phase,
    add_phase,
    add_slope,
    book,
)

# At most this share of the water is immobile.
MOST_IMMOBILE = 0.99


def has_immobile_water(materials: Materials) -> bool:
    return any(soil.immobile for soil in materials.soils)


def immobile_theta(materials: Materials) -> Floats:
    return materials.table(lambda soil: soil.immobile.theta if soil.immobile else 0.0)


def mobile_sites(materials: Materials) -> Floats:
    return materials.table(lambda soil: soil.immobile.mobile_sites if soil.immobile else 1.0)


@inlined
def immobile_part(theta: float, most: float) -> tuple[float, float]:
    """θ_im, and its derivative by θ."""
    return (most, 0.0) if most <= MOST_IMMOBILE * theta else (MOST_IMMOBILE * theta, MOST_IMMOBILE)


class ImmobileWater(Phase, Record):
    isotherm: Isotherm
    # For each material.
    theta: Floats
    exchange: Floats
    liquid_decay: Floats
    sorbed_decay: Floats
    # Per volume of soil.
    water: LocalState
    mass: LocalState

    feels_water = True
    places = (IMMOBILE,)

    def __init__(self, model: Model, field: int, solute: Solute) -> None:
        materials, table, name = model.materials, model.materials.table, model.names[field]
        self.isotherm = Isotherm(materials, solute, 1 - mobile_sites(materials))
        self.theta, self.is_linear = immobile_theta(materials), self.isotherm.is_linear
        self.exchange = table(lambda soil: soil.immobile.exchange if soil.immobile else 0.0)
        self.liquid_decay, self.sorbed_decay = (
            table(solute.decay.liquid),
            table(solute.decay.sorbed),
        )
        empty = np.zeros(model.hydraulics.size)
        self.water = LocalState(f"{name}.immobile_water", empty, scale=1.0)
        self.mass = LocalState(f"{name}.immobile", empty, scale=model.scales[field], part_of=field)
        self.local_states = self.water, self.mass

    @classmethod
    def of(cls, model: Model, bulk: Bulk, field: int, solute: Solute) -> Phase | None:
        return cls(model, field, solute) if has_immobile_water(model.materials) else None

    def add_to(self, bulk: Bulk, rate: float) -> None:
        _add_immobile(self, bulk, rate)


@kernel
def _add_immobile(phase: ImmobileWater, bulk: Bulk, rate: float) -> None:
    gain, dt = bulk.immobile_gain, 1 / rate
    for s, material in enumerate(bulk.water.stores.material):
        c, exchange = bulk.c[s], phase.exchange[material]
        in_water, on_solid = phase.liquid_decay[material], phase.sorbed_decay[material]
        water, by_theta = immobile_part(bulk.water.theta[s], phase.theta[material])
        trapped = water - phase.water.start[s]
        entering, leaving = dt * exchange + max(trapped, 0.0), dt * exchange + max(-trapped, 0.0)
        total = (
            phase.mass.start[s] + entering * c + (dt * gain.values[s] if len(gain.values) else 0)
        )
        liquid, solid = max(water * (1 + dt * in_water) + leaving, 1e-30), 1 + dt * on_solid
        inside = concentration_at(phase.isotherm, material, total, liquid, solid, bulk.floor)
        inside = c if bulk.is_settling else inside
        ratio, slope = sorbed(phase.isotherm, material, inside, bulk.floor)
        mass = (water + ratio) * inside if dt or bulk.is_settling else phase.mass.start[s]
        decay = (in_water * water + on_solid * ratio) * inside
        phase.water.values[s], phase.mass.values[s] = water, mass
        # The dissolved phase has counted this water as flowing.
        add_phase(bulk, s, rate, in_water, -water, -water)
        add_slope(bulk, s, BY_THETA, rate, in_water, -by_theta * c)
        bulk.amount[s] += mass
        bulk.loss[s] += decay
        book(bulk, s, IMMOBILE, mass)
        if len(bulk.immobile_decay.values):
            bulk.immobile_decay.values[s] = decay
        for row in bulk.rows:
            of_water = by_theta if row == BY_THETA else 0.0
            of_total = of_water * ((c - inside) * (trapped > 0) - dt * in_water * inside)
            of_total += entering * (row == bulk.own_row)
            of_total += dt * gain.slopes[row, s] if len(gain.values) else 0.0
            of_inside = of_total / (liquid + solid * slope)
            dissolved, held = water * of_inside + inside * of_water, slope * of_inside
            add_slope(bulk, s, row, rate, in_water, dissolved)
            add_slope(bulk, s, row, rate, on_solid, held)
            if row == bulk.own_row:
                bulk.steepest[s] += (rate + in_water) * dissolved + (rate + on_solid) * held
            if len(bulk.immobile_decay.values):
                bulk.immobile_decay.slopes[row, s] = in_water * dissolved + on_solid * held
