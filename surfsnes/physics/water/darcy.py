"""Darcy's law along the connections: q = k · (the flux of saturated soil), with a mean k."""

import numpy as np

from surfsnes.arrays import NO_VECTORS, Floats, Numbers, Vectors, filled
from surfsnes.compiled import either, flat, inlined, kernel
from surfsnes.compiled.duals import Dual, dual, partials
from surfsnes.compiled.vectors import ZERO, plus_along, write
from surfsnes.discretization.assembly import add_flux_slopes, add_stencil_slope, open_stencil
from surfsnes.discretization.connections import Connections, Stencil, no_stencil
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import apart, at_ends
from surfsnes.physics.soil.model import CONDUCTIVITY
from surfsnes.physics.water.content import SoilWater

# The cross terms fade where k differs by more than this factor around a face.
CONTRAST = 10.0


class DarcyFlux(Term):
    water: SoilWater
    links: Connections
    cross_terms: Stencil
    # Gives −Ks ∇H; absent without mechanical dispersion.
    velocity_stencil: Stencil
    # For each material, the power of the suction with which k leaves saturation.
    power: Floats
    # At each node. The conductance is that of all its connections when saturated.
    elevation: Floats
    total_head: Floats
    conductance: Floats
    # At each connection.
    upstream_weight: Floats
    saturated_flux: Floats
    flux: Floats
    saturated_velocity: Vectors
    # In a column, that velocity over the saturated flux; absent elsewhere.
    per_flux: Floats
    # Whether that velocity is up to date, and whether it stays as it is, whatever the iterate.
    has_velocity: bool
    is_velocity_lagged: bool
    # The update of the water that the fluxes and the upstream weights belong to.
    flux_of: int = -1
    weights_of: int = -1

    def __init__(self, model: Model, water: SoilWater) -> None:
        self._grid = grid = model.grid
        self.water, self.links, self.cross_terms = water, grid.connections, grid.cross_terms
        self.power = np.ones(model.materials.count)
        self.power[grid.stores.material] = model.hydraulics.shape.power
        self.elevation, self.total_head = model.elevation, np.empty(grid.nodes.count)
        count, size = len(self.links.a), np.abs(self.links.transmissibility)
        self.conductance = np.zeros(grid.nodes.count)
        for end in (self.links.a, self.links.b):
            self.conductance += np.bincount(end, size, grid.nodes.count)
        self.upstream_weight = filled(0.5, count)
        self.saturated_flux, self.flux = np.empty((2, count))
        self.velocity_stencil = grid.faces.velocity if grid.faces else no_stencil()
        self.saturated_velocity = NO_VECTORS
        if len(self.velocity_stencil.node):
            self.saturated_velocity = np.empty((count, grid.mesh.dimension))
            if grid.faces and grid.mesh.dimension == 1 and grid.at_points:
                self.per_flux = grid.faces.normal[:, 0] / grid.faces.area

    @inlined
    def law(self, link: int, saturated: Dual, k_a: Dual, k_b: Dual) -> Dual:
        weight = either(saturated > 0, self.upstream_weight[link], 1 - self.upstream_weight[link])
        return saturated * (weight * k_a + (1 - weight) * k_b)

    @kernel
    def add(self, equation: Equation) -> None:
        links, head, k = self.links, self.total_head, self.water.conductivity.values
        saturated, outflow = self.saturated_flux, equation.evaluation.residual[HEAD]
        for i in range(len(head)):
            head[i] = self.water.fields[HEAD, i] + self.elevation[i]
        has_cross_terms = len(self.cross_terms.node) > 0
        for c in range(len(saturated) if has_cross_terms else 0):
            saturated[c] = 0.0
            if self._has_cross_terms(c):
                cross, driest, wettest = self._cross_flux(c)
                saturated[c] = _faded(cross, k[driest], k[wettest])
        for c in range(len(links.a)):
            a, b = links.a[c], links.b[c]
            drive = links.transmissibility[c] * (head[a] - head[b])
            drive += saturated[c] if has_cross_terms else 0.0
            flux = self.law(c, drive, k[links.store_a[c]], k[links.store_b[c]])
            saturated[c], self.flux[c] = drive, flux
            outflow[a] += flux
            outflow[b] -= flux
        if self.flux_of != self.water.updates:
            self.flux_of = self.water.updates
            self.has_velocity &= self.is_velocity_lagged
            equation.evaluation.flows += 1

    @kernel
    def flux_along(self, link: int) -> float:
        return self.flux[link]

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        self.add_scaled_slopes(to, self.flux[:0])

    @kernel
    def add_scaled_slopes(self, to: Derivative, factors: Floats) -> None:
        """Those of q along each connection, times its factor unless the factors are absent."""
        links, block, by_head = self.links, to.block, 1.0 if to.column == HEAD else 0.0
        for c in range(len(links.a)):
            factor = factors[c] if len(factors) else 1.0
            if factor != 0 and (to.column == HEAD or self._changes(c)):
                by_a, by_b, by_drive = self._partials(c, to.column, factor)
                by_drop = by_head * by_drive * links.transmissibility[c]
                add_flux_slopes(block, links, c, by_a + by_drop, by_b - by_drop)
        for c in range(len(links.a) if len(self.cross_terms.node) else 0):
            factor = factors[c] if len(factors) else 1.0
            if factor != 0 and self._has_cross_terms(c):
                self._add_cross_slopes(to, c, self._partials(c, to.column, factor)[2])

    @inlined
    def _changes(self, c: int) -> bool:
        slopes = self.water.conductivity.slopes
        return (slopes[self.links.store_a[c]] != 0) | (slopes[self.links.store_b[c]] != 0)

    @inlined
    def _partials(self, c: int, column: int, factor: float) -> tuple[float, float, float]:
        """Of factor·q, through k at either end, and by the saturated flux."""
        k_a, k_b = at_ends(self.water.conductivity, self.links, c, column)
        return partials(factor * self.law(c, dual(self.saturated_flux[c], 0.0, 0.0, 1.0), k_a, k_b))

    @inlined
    def _has_cross_terms(self, c: int) -> bool:
        return self.cross_terms.start[c] < self.cross_terms.start[c + 1]

    @inlined
    def _cross_flux(self, c: int) -> tuple[float, int, int]:
        """The cross terms, and the stores with the least and the largest k that they join."""
        links, cross, head = self.links, self.cross_terms, self.total_head
        a, b, first, second = links.a[c], links.b[c], links.store_a[c], links.store_b[c]
        # A face's own node is left out: it stores nothing, so its equation must be monotone in it.
        second = second if self.water.stores.volume[second] > 0 else first
        flux, k = 0.0, self.water.conductivity.values
        driest, wettest = (first, second) if k[first] < k[second] else (second, first)
        for i in range(cross.start[c], cross.start[c + 1]):
            node = cross.node[i]
            # Differences keep the flux exactly zero for a constant head.
            flux += cross.weight[i] * (head[node] - head[a])
            if node != a and node != b:  # Only MPFA has others, and its nodes are its stores.
                driest = node if k[node] < k[driest] else driest
                wettest = node if k[node] > k[wettest] else wettest
        return flux, driest, wettest

    @kernel
    def _add_cross_slopes(self, to: Derivative, c: int, factor: float) -> None:
        cross, k, block = self.cross_terms, self.water.conductivity, to.block
        flux, driest, wettest = self._cross_flux(c)
        least, most = apart(k.at(driest, to.column), k.at(wettest, to.column))
        by_driest, by_wettest, by_flux = partials(
            factor * _faded(dual(flux, 0.0, 0.0, 1.0), least, most)
        )
        open_stencil(block, self.links, c)
        for i in range(cross.start[c], cross.start[c + 1] if to.column == HEAD else 0):
            add_stencil_slope(block, cross.node[i], by_flux * cross.weight[i])
        add_stencil_slope(block, self.water.stores.node[driest], by_driest)
        add_stencil_slope(block, self.water.stores.node[wettest], by_wettest)

    @kernel
    def update_velocity(self) -> None:
        stencil, head = self.velocity_stencil, self.total_head
        count = 0 if self.has_velocity else len(self.saturated_velocity)
        for c in range(min(count, len(self.per_flux))):
            flat(self.saturated_velocity)[c] = self.per_flux[c] * self.saturated_flux[c]
        for c in range(0 if len(self.per_flux) else count):
            velocity, a, (i, end) = ZERO, self.links.a[c], stencil.entries(c)
            while i < end:
                part = stencil.weight[i] * (head[stencil.node_of(i, a)] - head[a])
                velocity, i = plus_along(velocity, part, stencil.axis[i]), np.uint32(i + 1)
            write(self.saturated_velocity, c, velocity)
        self.has_velocity = True

    @kernel
    def begin_stage(self, equation: Equation) -> None:
        """The upstream weights belong to the discretisation, not to any scheme."""
        if self.weights_of != self.water.updates:
            self.is_velocity_lagged, self.weights_of, self.flux_of = False, self.water.updates, -1
            self._weigh_upstream()

    @kernel
    def _weigh_upstream(self) -> None:
        """The upstream end's weight in k: one half, rising as the Péclet number ΔH k′/k passes 2.

        Beyond that, the plain mean would let the node downstream draw more water the wetter it
        gets. Where gravity drives the flow, either end may get that steep within the step, so both
        count.
        """
        links, head, k = self.links, self.water.fields[HEAD], self.water.conductivity.values
        for c in range(len(links.a)):
            a, b = links.store_a[c], links.store_b[c]
            slope_a, slope_b = self._steepest_slope(a), self._steepest_slope(b)
            rise = self.elevation[links.a[c]] - self.elevation[links.b[c]]
            drop = rise + head[links.a[c]] - head[links.b[c]]
            self.upstream_weight[c] = 0.5
            if max(slope_a, slope_b) * max(max(abs(drop), abs(rise)), 1e-100) <= min(k[a], k[b]):
                continue
            downstream = slope_b if drop > 0 else slope_a
            by_drop = 2 * (abs(drop) + 1e-100) * downstream / (k[a] + k[b] + 1e-300)
            steepness = max(slope_a / (k[a] + 1e-300), slope_b / (k[b] + 1e-300))
            gravity_share = min(2 * abs(rise) / (abs(drop) + 1e-300), 1.0)
            by_gravity = gravity_share * _shift(abs(rise) * steepness)
            self.upstream_weight[c] += max(_shift(by_drop), by_gravity)

    @inlined
    def _steepest_slope(self, store: int) -> float:
        """Where k leaves saturation with an unbounded slope, a full store is about to meet it."""
        water = self.water
        is_full = water.curves[CONDUCTIVITY, store] >= 1
        is_steep = is_full and self.power[water.stores.material[store]] < 1
        return 1e200 if is_steep else water.conductivity.slopes[store]

    def ease(self, equation: Equation, *, is_coupled: bool) -> bool:
        """A node may have become too steep for the weights of the stage's start. And dispersion
        goes with |u|, which has a kink where a surfactant turns the flow round."""
        lags = is_coupled and len(self.saturated_velocity) > 0
        if lags:
            self.update_velocity()
            self.is_velocity_lagged = True
        before, self.weights_of, self.flux_of = self.upstream_weight.copy(), -1, -1
        self._weigh_upstream()
        np.fmax(self.upstream_weight, before, out=self.upstream_weight)
        return lags or bool((self.upstream_weight > before).any())

    def sizes(self, equation: Equation) -> Numbers:
        head = np.abs(self.water.fields[HEAD]) + self.elevation
        return self.conductance * self._grid.node_means(self.water.conductivity.values) * head


@inlined
def _shift(peclet: float) -> float:
    return 0.0 if peclet <= 2 else 0.5 - 1 / peclet


@inlined
def _faded(cross: Dual, least: Dual, most: Dual) -> Dual:
    """The cross terms take the head for linear around a face. Across a front it is far from that,
    and they would draw water from dry soil into wet."""
    x = min(1.0, CONTRAST * least / (most + 1e-300))
    return cross * (x * (2 - x))
