"""Vapour in the soil's air (Philip and de Vries 1957; Saito et al. 2006), as a volume of liquid.

    θ_v = v θ_a,    u_v = −D v [(Mg/RT) ∇ψ + η (d ln ρ_s/dT) ∇T],    v = ρ_s exp(ψ Mg/RT)/ρ_w

θ_a is the air content, D the diffusion through it, ρ_s the density of saturated vapour, and η Cass
et al.'s (1984) enhancement. Vapour carries no solute. It has the heat L + C_w T; L is latent.
"""

import numpy as np

from surfsnes.arrays import Floats, filled
from surfsnes.case.heat import WATER_CAPACITY
from surfsnes.case.units import DIFFUSIVITY, PER_LENGTH
from surfsnes.compiled import copy, inlined, kernel
from surfsnes.compiled.duals import Dual, dual, exp, frozen, partials, slope
from surfsnes.compiled.vectors import read, scaled
from surfsnes.discretization.assembly import add_flux_slopes, add_stencil_slopes
from surfsnes.discretization.connections import Connections, Faces
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.heat.constants import (
    GAS_CONSTANT,
    ZERO_CELSIUS,
    relative_density,
)
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import FROZEN, Quantity, at_ends
from surfsnes.physics.water.air import AirPath
from surfsnes.physics.water.content import SoilWater

# Mg/R in K/m, and the diffusion in free air at 0 °C in m²/s.
WEIGHT, DIFFUSION = 0.018015 * 9.81 / GAS_CONSTANT, 2.12e-5


class Vapour(Term):
    """In the equation of water. `LatentHeat` is the same with each volume weighted by its heat."""

    water: SoilWater
    air: AirPath
    links: Connections
    faces: Faces
    temperature: int
    weight: float
    diffusion: float
    # In each store: θs, the factor on θ/θs in η, and the factors of ∇ψ and of ∇T.
    pores: Floats
    bridging: Floats
    by_head: Quantity
    by_temperature: Quantity
    # What the equation stores, which θ_v is added to.
    stored: Quantity
    has_skew: bool

    def __init__(self, model: Model, water: SoilWater, stored: Quantity) -> None:
        grid, system, size = model.grid, model.case.units.system(), model.hydraulics.size
        assert grid.faces
        self._model, self.water, self.stored = model, water, stored
        self.air = water.shared(AirPath, lambda: AirPath(model))
        self.links, self.faces, self.temperature = (
            grid.connections,
            grid.faces,
            len(model.names) - 1,
        )
        self.weight = WEIGHT * system.from_si(PER_LENGTH)
        self.diffusion = DIFFUSION * system.from_si(DIFFUSIVITY)
        clay = model.in_stores(lambda soil: soil.thermal.clay if soil.thermal else 0.02)
        self.pores, self.bridging = filled(model.hydraulics.theta_s, size), 1 + 2.6 / np.sqrt(clay)
        self.by_head, self.by_temperature = Quantity(size), Quantity(size)
        self.quantities = self.by_head, self.by_temperature, stored
        self.has_skew, self.is_linear = not grid.at_points and len(grid.faces.skew.node) > 0, False

    def latent_heat(self, stored: Quantity) -> Term:
        return LatentHeat(self._model, self.water, stored)

    @kernel
    def update(self, equation: Equation) -> None:
        copy(self.water.content.values, self.stored.values)
        for s in range(len(self.pores)):
            self.stored.slopes[s] = slope(self.water.content.at(s, equation.column))
        self.follow(equation, False)

    @kernel
    def follow(self, equation: Equation, as_heat: bool) -> None:
        column, air = equation.column, self.air.of(self.water)
        for s, node in enumerate(equation.stores.node):
            celsius = min(max(equation.unknown(self.temperature, node), -90.0), 150.0)
            kelvin, theta = celsius + ZERO_CELSIUS, self.water.theta.at(s, column)
            humidity = min(equation.unknown(HEAD, node), 0.0) * self.weight / kelvin
            density = exp(31.3716 - 6014.79 / kelvin - 7.92495e-3 * kelvin + humidity) / kelvin
            share = 1e-6 * density / relative_density(celsius)
            if as_heat:
                latent = 1e3 * relative_density(celsius) * (2.501e6 - 2369.2 * celsius)
                share *= latent / WATER_CAPACITY + celsius
            self.stored.add(s, share * max(self.pores[s] - theta, 0.0))
            warmth, wetness = kelvin / ZERO_CELSIUS, theta / self.pores[s]
            flowing = self.diffusion * warmth * warmth * air.at(s, column) * share
            bridged = self.bridging[s] * wetness
            enhancement = 9.5 + 3 * wetness - 8.5 * exp(-bridged * bridged * bridged * bridged)
            steepness = (6014.79 / kelvin - 1) / kelvin - 7.92495e-3
            by_head, by_temperature = (
                flowing * self.weight / kelvin,
                flowing * enhancement * steepness,
            )
            self.by_head.set(s, by_head if equation.is_exact else dual(frozen(by_head), 0.0))
            self.by_temperature.set(
                s, by_temperature if equation.is_exact else dual(frozen(by_temperature), 0.0)
            )

    @inlined
    def _drop(self, link: int, field: int) -> float:
        """Minus the gradient, through the face."""
        values, skew, a = self.water.fields[field], self.faces.skew, self.links.a[link]
        drop = (values[a] - values[self.links.b[link]]) / self.faces.distance[link]
        if self.has_skew:
            for i in range(*skew.entries(link)):
                rise = values[skew.node_of(i, a)] - values[a]
                drop -= self.faces.normal[link, skew.axis[i]] * skew.weight[i] * rise
        return drop

    @inlined
    def law(self, link: int, column: int) -> Dual:
        """The flux, with its partials through the two ends' factors, and by the column's drop."""
        flux = dual(0.0, 0.0, 0.0, 0.0)
        for field, factor in ((HEAD, self.by_head), (self.temperature, self.by_temperature)):
            at_a, at_b = at_ends(factor, self.links, link, column)
            flux += (
                0.5
                * (at_a + at_b)
                * dual(self._drop(link, field), 0.0, 0.0, 1.0 * (field == column))
            )
        return self.faces.area[link] * flux

    @kernel
    def flux_along(self, link: int) -> float:
        return frozen(self.law(link, FROZEN))

    @kernel
    def add(self, equation: Equation) -> None:
        outflow = equation.evaluation.residual[equation.field]
        for link in range(len(self.links.a)):
            flux = frozen(self.law(link, FROZEN))
            outflow[self.links.a[link]] += flux
            outflow[self.links.b[link]] -= flux

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        for link in range(len(self.links.a)):
            by_a, by_b, by_drop = partials(self.law(link, to.column))
            direct = by_drop / self.faces.distance[link]
            add_flux_slopes(to.block, self.links, link, by_a + direct, by_b - direct)
            if self.has_skew:
                by_gradient = scaled(-by_drop, read(self.faces.normal, link))
                add_stencil_slopes(to.block, self.links, link, self.faces.skew, by_gradient)


class LatentHeat(Vapour):
    @kernel
    def update(self, equation: Equation) -> None:
        self.follow(equation, True)
