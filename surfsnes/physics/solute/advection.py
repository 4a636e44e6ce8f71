"""Advection and dispersion. Along a connection, a solute's flux is q (cₐ + c_b)/2 + E (cₐ − c_b).

The schemes differ in how the mixing E follows from the water's flux q and the dispersive
conductance G. The monotone scheme adds none while the cell Péclet number |q|/G is at most 2. Beyond
that it adds just enough, and limiter.py takes back as much of it as the bounds on c allow.
"""

import math

import numpy as np

from surfsnes.arrays import Floats, Numbers, Vectors
from surfsnes.compiled import fill, inlined, interpreted, kernel, larger_in_any_order, lowest
from surfsnes.compiled.duals import Dual, chained, dual, partials
from surfsnes.compiled.vectors import seeded_vector
from surfsnes.discretization.assembly import (
    Block,
    add_flux_slopes,
    add_stencil_slopes,
)
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import at_ends
from surfsnes.physics.solute.dispersion import TRACE, Dispersion, Spreading
from surfsnes.physics.solute.limiter import FluxLimiter
from surfsnes.physics.solute.skew import add_skew_slopes, has_skew, skew_flux, skew_law, survey
from surfsnes.physics.solute.ties import Ties
from surfsnes.physics.water.darcy import DarcyFlux
from surfsnes.physics.water.richards import Richards

MONOTONE, CENTRAL, UPWIND = range(3)
SCHEMES = {"monotone": MONOTONE, "central": CENTRAL, "upwind": UPWIND}


class AdvectionDispersion(Term):
    scheme: int
    darcy: DarcyFlux
    # Whether that flow is the last time level's.
    is_lagged: bool
    dispersion: Dispersion
    has_skew: bool
    ties: Ties
    limiter: FluxLimiter
    c: Floats
    # At each connection, E − G.
    mixing: Floats
    # The evaluation of the flow that G and E belong to.
    flows: int = -1
    # At each connection, the flux's partials by q, and by the means of the diffusion and of k.
    by_water: Vectors
    has_partials: bool

    def __init__(
        self, model: Model, field: int, flow: Richards, carrier: Richards, spreading: Spreading
    ) -> None:
        self._grid, self.c, count = model.grid, flow.water.fields[field], len(carrier.darcy.flux)
        self.scheme = SCHEMES[model.case.solver.advection]
        self.darcy, self.is_lagged = carrier.darcy, carrier is not flow
        self.dispersion = Dispersion(model, field, flow.water, self.darcy, spreading)
        self.has_skew, self.ties = self.dispersion.has_skew, Ties(model, field)
        self.mixing = np.zeros(count)
        self.limiter = FluxLimiter(
            model.grid, self.darcy, self.c, self.mixing, self.dispersion.trace
        )

    @inlined
    def added_mixing(self, q: Dual, conductance: Dual) -> Dual:
        half = 0.5 * abs(q)
        if self.scheme == CENTRAL or (self.scheme == MONOTONE and half <= conductance):
            return 0.0
        # Obtuse cells give a negative G, which skew.py deals with.
        return half if self.scheme == UPWIND or conductance < 0 else half - conductance

    @inlined
    def law(self, q: Dual, spread: Dual, at_a: Dual, at_b: Dual) -> Dual:
        return (0.5 * q + spread) * at_a + (0.5 * q - spread) * at_b

    @kernel
    def begin_stage(self, equation: Equation) -> None:
        if self.has_skew:
            self.dispersion.floor = max(equation.team.smallest(lowest(self.c, math.inf)), 0.0)
        self.ties.tighten(self.ties.slowest if self.ties.are_loose else equation.stage.rate)
        if len(self.ties.link):
            self.flows = -1

    @inlined
    def rescale(self, scale: float) -> None:
        self.dispersion.trace = self.limiter.trace = TRACE * scale

    def ease(self, equation: Equation, *, is_coupled: bool) -> bool:
        """Only a tie that grows as the step shrinks makes a shorter step easier."""
        self.ties.tighten(equation.stage.rate)
        return len(self.ties.link) > 0

    @kernel
    def _follow_flow(self, equation: Equation) -> None:
        """Work out the coefficients, which c does not change."""
        conductance, most = self.dispersion.conductance, 0.0
        if not (self.dispersion.is_constant and self.flows >= 0) or len(self.ties.link):
            self.dispersion.update()
        self.ties.add_to(conductance, equation)
        for link in range(len(conductance)):
            self.mixing[link] = self.added_mixing(self.darcy.flux[link], conductance[link])
            most = larger_in_any_order(most, self.mixing[link])
        is_monotone, has_skew = self.scheme == MONOTONE, len(self.dispersion.vectors) > 0
        equation.evaluation.is_limited[equation.field] = self.dispersion.limits_skew and (
            most > 0 or has_skew
        )
        self.limiter.is_wide = is_monotone and equation.team.anywhere(most > 0)

    @kernel
    def add(self, equation: Equation) -> None:
        links, dispersion, c = self.darcy.links, self.dispersion, self.c
        residual, self.has_partials = equation.evaluation.residual[equation.field], False
        if self.flows != equation.evaluation.flows:
            self._follow_flow(equation)
            self.flows = equation.evaluation.flows
        for link in range(len(links.a)):
            a, b = links.a[link], links.b[link]
            spread = dispersion.conductance[link] + self.mixing[link]
            flux = self.law(self.darcy.flux[link], spread, c[a], c[b])
            residual[a] += flux
            residual[b] -= flux
        for link in range(len(dispersion.vectors)):
            flux = skew_flux(dispersion, link, c) if has_skew(dispersion, link) else 0.0
            if flux != 0:
                residual[links.a[link]] += flux
                residual[links.b[link]] -= flux

    @kernel
    def flux_along(self, link: int) -> float:
        """All that the evaluated equation has flow from a to b, the limiter's part included."""
        dispersion, links, mixing = self.dispersion, self.darcy.links, self.mixing[link]
        spread = dispersion.conductance[link] + mixing
        flux = self.law(self.darcy.flux[link], spread, self.c[links.a[link]], self.c[links.b[link]])
        flux += skew_flux(dispersion, link, self.c) if has_skew(dispersion, link) else 0.0
        return flux + (mixing * self.limiter.rise[link] if self.limiter.is_wide else 0.0)

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        links, dispersion, block = self.darcy.links, self.dispersion, to.block
        if to.column == to.equation.field:
            for link in range(len(links.a)):
                spread = dispersion.conductance[link] + self.mixing[link]
                at_a, at_b = dual(0.0, 1.0, 0.0), dual(0.0, 0.0, 1.0)  # It is linear in them.
                flux = self.law(self.darcy.flux[link], spread, at_a, at_b)
                add_flux_slopes(block, links, link, *partials(flux))
            if len(dispersion.vectors):
                self._add_skew_slopes(block)
        if dispersion.water.column == to.column:
            if to.column == HEAD or not self.has_partials:
                self._differentiate_by_water(to)
            self._add_water_slopes(to)

    @kernel
    def _add_skew_slopes(self, block: Block) -> None:
        for link in range(len(self.mixing)):
            if has_skew(self.dispersion, link):
                add_skew_slopes(self.dispersion, block, link, self.c)

    @kernel
    def _differentiate_by_water(self, to: Derivative) -> None:
        """Fill `by_water`. The head's block gets what goes through the velocity."""
        darcy, dispersion, links, c = self.darcy, self.dispersion, self.darcy.links, self.c
        self.has_partials, disperses = True, len(darcy.saturated_velocity) > 0
        moves = disperses and to.column == HEAD and not (self.is_lagged or darcy.is_velocity_lagged)
        if not len(self.by_water):
            self._make_room()
        fill(self.by_water, 0.0)
        for link in range(len(links.a)):
            at_a, at_b = c[links.a[link]], c[links.b[link]]
            if dispersion.is_trace(at_a, at_b):
                continue
            flux = self._differentiated(link, disperses)
            by_q, by_diffusion, by_k, by_x, by_y, by_z = partials(flux)
            self.by_water[0, link] = by_q
            if not dispersion.is_constant:
                self.by_water[1, link], self.by_water[2, link] = by_diffusion, by_k
            if moves:
                add_stencil_slopes(
                    to.block, links, link, darcy.velocity_stencil, (by_x, by_y, by_z)
                )

    @inlined
    def _differentiated(self, link: int, disperses: bool) -> Dual:
        """The flux, with its partials by q, by the two means, and by the velocity's components."""
        dispersion, links, c = self.dispersion, self.darcy.links, self.c
        at_a, at_b, q = c[links.a[link]], c[links.b[link]], dual(self.darcy.flux[link], 1.0)
        diffusion, k, u = dispersion.inputs(link, disperses)
        diffusion, k = dual(diffusion, 0.0, 1.0), dual(k, 0.0, 0.0, 1.0)
        untied, vector = dispersion.law(link, disperses, diffusion, k, seeded_vector(u))
        conductance = chained(dispersion.conductance[link], 1.0, untied)
        mixing = self.added_mixing(q, conductance)
        flux = self.law(q, conductance + mixing, at_a, at_b)
        if self.limiter.is_wide:
            flux += mixing * self.limiter.rise[link]
        if has_skew(dispersion, link):
            flux += skew_law(
                dispersion, conductance, vector, at_a, at_b, survey(dispersion, link, c)
            )[0]
        return flux

    @interpreted
    def _make_room(self) -> None:
        self.by_water = np.zeros((1 if self.dispersion.is_constant else 3, len(self.mixing)))

    @kernel
    def _add_water_slopes(self, to: Derivative) -> None:
        """The chain rule, from `by_water` to the column."""
        darcy, dispersion, links, column = self.darcy, self.dispersion, self.darcy.links, to.column
        dispersion.update_diffusion()
        for link in range(0 if dispersion.is_constant else len(links.a)):
            by_diffusion, by_k = self.by_water[1, link], self.by_water[2, link]
            if by_diffusion or by_k:
                at_a, at_b = at_ends(dispersion.diffusion, links, link, column)
                k_a, k_b = at_ends(darcy.water.conductivity, links, link, column)
                diffusion, k = dispersion.means(at_a, at_b, k_a, k_b)
                flux = by_diffusion * diffusion + by_k * k
                add_flux_slopes(to.block, links, link, *partials(flux))
        if not self.is_lagged:
            darcy.add_scaled_slopes(to, self.by_water[0])

    def sizes(self, equation: Equation) -> Numbers:
        links, half = self.darcy.links, self.darcy.flux / 2
        spread = self.dispersion.conductance + self.mixing
        size = np.abs(half + spread) + np.abs(half - spread)
        return np.abs(self.c) * sum(np.bincount(e, size, len(self.c)) for e in (links.a, links.b))
