"""The part of dispersion that a connection's two ends do not give: its cross terms.

With a negative G, they can draw solute from a node that has none. So the monotone scheme limits
their flux, after Kuzmin, Shashkov and Svyatskiy (2009): to a multiple of what the giving node has
above a floor, and of what the receiving node lacks of a ceiling. Those are the field's lowest value
at the last time level and the case's largest, or else the extremes of the connection's stencil.
"""

from typing import NamedTuple

from surfsnes.arrays import Floats
from surfsnes.compiled.kernels import inlined
from surfsnes.compiled.vectors import (
    ZERO,
    Vector,
    component,
    dot,
    norm,
    plus,
    plus_along,
    read,
    scaled,
)
from surfsnes.discretization.assembly import Block, add_flux_slopes, add_stencil_slope, open_stencil
from surfsnes.physics.solute.advection import limited
from surfsnes.physics.solute.dispersion import Dispersion, is_trace

# The least multiple that leaves a linear field's flux as it is, with a margin.
STIFFNESS = 4.0


class SkewFlux(NamedTuple):
    """What is added to G (cₐ − c_b), and the derivatives of the limited flux."""

    added: float
    by_unlimited: float
    by_length: float  # Of the vector b.
    # The room that is left lies between c at one end and a bound.
    by_end: float
    end: int
    bound: float
    # The part of ∇c across the connection.
    gradient: Vector


@inlined
def skew_flux(dispersion: Dispersion, link: int, c: Floats) -> SkewFlux:
    skew, a, b = (
        dispersion.faces.skew,
        dispersion.darcy.links.a[link],
        dispersion.darcy.links.b[link],
    )
    uphill = min(dispersion.conductance[link], 0.0) * (c[a] - c[b])
    if skew.start[link] == skew.start[link + 1]:
        return SkewFlux(0.0, 1.0, 0.0, 0.0, a, 0.0, ZERO)
    if is_trace(dispersion, c[a], c[b]):
        return SkewFlux(-uphill, 0.0, 0.0, 0.0, a, 0.0, ZERO)
    gradient, reach = ZERO, 0.0
    lowest, highest = min(c[a], c[b], dispersion.floor), max(c[a], c[b], dispersion.ceiling)
    for i in range(skew.start[link], skew.start[link + 1]):
        value = c[skew.node[i]]
        gradient = plus_along(gradient, skew.weight[i] * (value - c[a]), skew.axis[i])
        reach += abs(skew.weight[i])
        lowest, highest = min(lowest, value), max(highest, value)
    vector = read(dispersion.vectors, link)
    flux = -dot(vector, gradient)
    if not dispersion.limits_skew:
        return SkewFlux(flux, 1.0, 0.0, 0.0, a, 0.0, gradient)
    flux += uphill
    sign, giver, receiver = (1.0, a, b) if flux > 0 else (-1.0, b, a)
    is_full = highest - c[receiver] < c[giver] - lowest
    side, end, bound = (-1.0, receiver, highest) if is_full else (1.0, giver, lowest)
    room, length, stiffness = side * (c[end] - bound), norm(vector), STIFFNESS * reach
    size, by_unlimited, by_allowed = limited(abs(flux), stiffness * length * room)
    by_allowed *= sign * stiffness
    by_length, by_end = by_allowed * room, by_allowed * length * side
    return SkewFlux(sign * size - uphill, by_unlimited, by_length, by_end, end, bound, gradient)


@inlined
def add_skew_slopes(dispersion: Dispersion, block: Block, link: int, c: Floats) -> None:
    """The derivatives of what is added, by c."""
    skew, links, flux = (
        dispersion.faces.skew,
        dispersion.darcy.links,
        skew_flux(dispersion, link, c),
    )
    if dispersion.conductance[link] < 0:
        uphill = (flux.by_unlimited - 1) * dispersion.conductance[link]
        add_flux_slopes(block, links, link, uphill, -uphill)
    if flux.by_unlimited == 0 and flux.by_end == 0:
        return
    open_stencil(block, links, link)
    by_gradient = scaled(-flux.by_unlimited, read(dispersion.vectors, link))
    for i in range(skew.start[link], skew.start[link + 1]):
        add_stencil_slope(
            block, skew.node[i], component(by_gradient, skew.axis[i]) * skew.weight[i]
        )
    if flux.by_end:
        add_stencil_slope(block, flux.end, flux.by_end)
        if flux.bound != dispersion.floor and flux.bound != dispersion.ceiling:
            add_stencil_slope(block, _node_with(dispersion, link, c, flux.bound), -flux.by_end)


@inlined
def _node_with(dispersion: Dispersion, link: int, c: Floats, value: float) -> int:
    """The node of the connection's stencil, or its end, where c has this value."""
    skew, links = dispersion.faces.skew, dispersion.darcy.links
    for node in skew.node[skew.start[link] : skew.start[link + 1]]:
        if c[node] == value:
            return node
    return links.a[link] if c[links.a[link]] == value else links.b[link]


@inlined
def slope_by_vector(dispersion: Dispersion, link: int, c: Floats, by_conductance: float) -> Vector:
    """The flux's derivative by b, given that by G of all but the skew flux."""
    faces, links, by_vector = dispersion.faces, dispersion.darcy.links, ZERO
    if len(dispersion.vectors):
        flux, vector = skew_flux(dispersion, link, c), read(dispersion.vectors, link)
        if dispersion.conductance[link] < 0:
            by_conductance += (flux.by_unlimited - 1) * (c[links.a[link]] - c[links.b[link]])
        by_vector = scaled(-flux.by_unlimited, flux.gradient)
        if flux.by_length:
            by_vector = plus(by_vector, flux.by_length / (norm(vector) + 1e-300), vector)
    return plus(by_vector, by_conductance / faces.distance[link], read(faces.normal, link))
