"""Darcy's law along the connections: q = k · (the flux of saturated soil), with a mean k."""

import numpy as np

from surfsnes.arrays import NO_VECTORS, Floats, Vectors, filled
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.compiled.vectors import ZERO, plus_along, write
from surfsnes.discretization.assembly import Block, add_flux_slopes, add_stencil_slope, open_stencil
from surfsnes.discretization.connections import Connections, Stencil
from surfsnes.physics.model import Model
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.content import SoilWater

# The cross terms fade where k differs by more than this factor around a face.
CONTRAST = 10.0


class DarcyFlux(Record):
    water: SoilWater
    links: Connections
    cross_terms: Stencil
    # For each material, the power of the suction with which k leaves saturation.
    power: Floats
    # At each node.
    elevation: Floats
    total_head: Floats
    # At each connection. The velocity −Ks ∇H is absent without mechanical dispersion.
    upstream_weight: Floats
    saturated_flux: Floats
    mean_conductivity: Floats
    saturated_velocity: Vectors
    # Whether that velocity stays as it is, whatever the iterate.
    is_velocity_lagged: bool

    def __init__(self, model: Model, water: SoilWater) -> None:
        grid = model.grid
        self.water, self.links, self.cross_terms = water, grid.connections, grid.cross_terms
        self.power = np.ones(model.materials.count)
        self.power[grid.stores.material] = model.hydraulics.shape.power
        self.elevation, self.total_head = model.elevation, np.empty(grid.nodes.count)
        count = len(self.links.a)
        self.upstream_weight = filled(0.5, count)
        self.saturated_flux, self.mean_conductivity = np.empty((2, count))
        self._velocity = grid.faces.velocity if grid.faces and grid.faces.disperses else None
        self.disperses = self._velocity is not None
        self.saturated_velocity, self.is_velocity_lagged = NO_VECTORS, False
        if self._velocity:
            self.saturated_velocity = np.empty((count, grid.mesh.dimension))

    @property
    def fluxes(self) -> Floats:
        return self.saturated_flux * self.mean_conductivity

    def freeze_upstream_weights(self) -> None:
        """They belong to the discretisation, not to any scheme, and hold for a whole step."""
        _weigh_upstream(self, self.water.slopes(HEAD).conductivity)

    def raise_upstream_weights(self) -> bool:
        """To those of the present iterate, where they are higher. Says whether any is."""
        before = self.upstream_weight.copy()
        self.freeze_upstream_weights()
        np.fmax(self.upstream_weight, before, out=self.upstream_weight)
        return bool((self.upstream_weight > before).any())

    def update_velocity(self) -> None:
        if self._velocity and not self.is_velocity_lagged:
            _fill_velocity(self, self._velocity)


@inlined
def _shift(peclet: float) -> float:
    return 0.0 if peclet <= 2 else 0.5 - 1 / peclet


@inlined
def _steepest_slope(darcy: DarcyFlux, slope: Floats, store: int) -> float:
    """Where k leaves saturation with an unbounded slope, a saturated store is about to meet it."""
    water = darcy.water
    is_steep = water.permeability[store] >= 1 and darcy.power[water.stores.material[store]] < 1
    return 1e200 if is_steep else slope[store]


@kernel
def _weigh_upstream(darcy: DarcyFlux, slope: Floats) -> None:
    """The upstream end's weight in k: one half, rising as the Péclet number ΔH k′/k passes 2.

    Beyond that, the plain mean would let the node downstream draw more water the wetter it gets.
    Where gravity drives the flow, either end may get that steep within the step, so both count.
    """
    links, head, k = darcy.links, darcy.water.fields[HEAD], darcy.water.conductivity
    for c in range(len(links.a)):
        a, b = links.store_a[c], links.store_b[c]
        slope_a, slope_b = _steepest_slope(darcy, slope, a), _steepest_slope(darcy, slope, b)
        rise = darcy.elevation[links.a[c]] - darcy.elevation[links.b[c]]
        drop = rise + head[links.a[c]] - head[links.b[c]]
        darcy.upstream_weight[c] = 0.5
        if max(slope_a, slope_b) * max(abs(drop), abs(rise), 1e-100) <= min(k[a], k[b]):
            continue
        downstream = slope_b if drop > 0 else slope_a
        by_drop = 2 * (abs(drop) + 1e-100) * downstream / (k[a] + k[b] + 1e-300)
        steepness = max(slope_a / (k[a] + 1e-300), slope_b / (k[b] + 1e-300))
        gravity_share = min(2 * abs(rise) / (abs(drop) + 1e-300), 1.0)
        by_gravity = gravity_share * _shift(abs(rise) * steepness)
        darcy.upstream_weight[c] += max(_shift(by_drop), by_gravity)


@inlined
def _weight_of_a(upstream_weight: float, saturated_flux: float) -> float:
    return upstream_weight if saturated_flux > 0 else 1 - upstream_weight


@inlined
def _has_cross_terms(darcy: DarcyFlux, c: int) -> bool:
    return darcy.cross_terms.start[c] < darcy.cross_terms.start[c + 1]


@inlined
def _cross_flux(darcy: DarcyFlux, c: int) -> tuple[float, int, int]:
    """The cross terms, and the stores with the least and the largest k of all that they join."""
    links, cross, head, k = (
        darcy.links,
        darcy.cross_terms,
        darcy.total_head,
        darcy.water.conductivity,
    )
    a, b, first, second = links.a[c], links.b[c], links.store_a[c], links.store_b[c]
    # A face's own node does not count: it stores nothing, so its equation must be monotone in it.
    second = second if darcy.water.stores.volume[second] > 0 else first
    flux, (driest, wettest) = 0.0, (first, second) if k[first] < k[second] else (second, first)
    for i in range(cross.start[c], cross.start[c + 1]):
        node = cross.node[i]
        # Differences keep the flux exactly zero for a constant head.
        flux += cross.weight[i] * (head[node] - head[a])
        if node != a and node != b:  # Only MPFA has others, and its nodes are its stores.
            driest = node if k[node] < k[driest] else driest
            wettest = node if k[node] > k[wettest] else wettest
    return flux, driest, wettest


@inlined
def _fading(least: float, largest: float) -> tuple[float, float]:
    """The factor on the cross terms, and its derivative by ln(least/largest).

    They take the head for linear around a face. Across a front it is far from that, and they
    would draw water from dry soil into wet.
    """
    x = min(CONTRAST * least / (largest + 1e-300), 1.0)
    return x * (2 - x), 2 * x * (1 - x)


@inlined
def _add_cross_slopes(
    darcy: DarcyFlux, block: Block, c: int, factor: float, by_head: bool, k_slope: Floats
) -> None:
    links, cross, k = darcy.links, darcy.cross_terms, darcy.water.conductivity
    flux, driest, wettest = _cross_flux(darcy, c)
    fading, by_log = _fading(k[driest], k[wettest])
    open_stencil(block, links, c)
    for i in range(cross.start[c], cross.start[c + 1] if by_head else 0):
        add_stencil_slope(block, cross.node[i], factor * fading * cross.weight[i])
    if len(k_slope) and by_log and flux:
        by_log *= factor * flux
        node = darcy.water.stores.node
        add_stencil_slope(block, node[driest], by_log * k_slope[driest] / k[driest])
        add_stencil_slope(block, node[wettest], -by_log * k_slope[wettest] / k[wettest])


@inlined
def add_darcy_fluxes(darcy: DarcyFlux, outflow: Floats) -> None:
    head, elevation = darcy.water.fields[HEAD], darcy.elevation
    for i in range(len(head)):
        darcy.total_head[i] = head[i] + elevation[i]
    # With a constant, the compiler makes a loop without the cross terms' code.
    if len(darcy.cross_terms.node):
        _add_fluxes(darcy, outflow, True)
    else:
        _add_fluxes(darcy, outflow, False)


@inlined
def _add_fluxes(darcy: DarcyFlux, outflow: Floats, has_cross_terms: bool) -> None:
    links, head, k = darcy.links, darcy.total_head, darcy.water.conductivity
    for c in range(len(links.a)):
        a, b = links.a[c], links.b[c]
        saturated = links.transmissibility[c] * (head[a] - head[b])
        if has_cross_terms and _has_cross_terms(darcy, c):
            cross_flux, driest, wettest = _cross_flux(darcy, c)
            saturated += cross_flux * _fading(k[driest], k[wettest])[0]
        weight = _weight_of_a(darcy.upstream_weight[c], saturated)
        mean = weight * k[links.store_a[c]] + (1 - weight) * k[links.store_b[c]]
        outflow[a] += saturated * mean
        outflow[b] -= saturated * mean
        darcy.saturated_flux[c], darcy.mean_conductivity[c] = saturated, mean


@inlined
def add_darcy_slopes(
    darcy: DarcyFlux, block: Block, factors: Floats, by_head: bool, k_slope: Floats
) -> None:
    """Add the derivatives of q along each connection, times its factor unless those are absent.

    With `by_head`, those through the gradient; with a `k_slope`, those through the conductivity.
    """
    links, cross = darcy.links, darcy.cross_terms
    mean, saturated, weights = darcy.mean_conductivity, darcy.saturated_flux, darcy.upstream_weight
    store_a, store_b, transmissibility = links.store_a, links.store_b, links.transmissibility
    for c in range(len(mean)):
        factor = factors[c] if len(factors) else 1.0
        if factor == 0:
            continue
        by_a = mean[c] * transmissibility[c] if by_head else 0.0
        by_b = -by_a
        if len(k_slope):
            weight = _weight_of_a(weights[c], saturated[c])
            by_a += saturated[c] * weight * k_slope[store_a[c]]
            by_b += saturated[c] * (1 - weight) * k_slope[store_b[c]]
        add_flux_slopes(block, links, c, factor * by_a, factor * by_b)
    for c in range(len(mean) if len(cross.node) else 0):
        factor = factors[c] if len(factors) else 1.0
        if factor != 0 and _has_cross_terms(darcy, c):
            _add_cross_slopes(darcy, block, c, mean[c] * factor, by_head, k_slope)


@kernel
def _fill_velocity(darcy: DarcyFlux, stencil: Stencil) -> None:
    head = darcy.total_head
    for c, a in enumerate(darcy.links.a):
        velocity = ZERO
        for i in range(stencil.start[c], stencil.start[c + 1]):
            part = stencil.weight[i] * (head[stencil.node[i]] - head[a])
            velocity = plus_along(velocity, part, stencil.axis[i])
        write(darcy.saturated_velocity, c, velocity)
