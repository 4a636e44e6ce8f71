"""The part of dispersion that a connection's two ends do not give: its cross terms.

With a negative G, they can draw solute from a node that has none. So the monotone scheme limits
their flux, after Kuzmin, Shashkov and Svyatskiy (2009): to a multiple of what the giving node has
above a floor, and of what the receiving node lacks of a ceiling. Those are the field's lowest value
at the last time level and the case's largest, or else the extremes of the connection's stencil.
"""

import math
from typing import NamedTuple

from surfsnes.arrays import Floats
from surfsnes.compiled.kernels import inlined
from surfsnes.discretization.assembly import Block, add_flux_slopes, add_stencil_slope
from surfsnes.physics.solute.advection import limited
from surfsnes.physics.solute.dispersion import Dispersion, dot

# The least multiple that leaves a linear field's flux as it is, with a margin.
STIFFNESS = 4.0


class SkewFlux(NamedTuple):
    """What is added to G (cₐ − c_b), and the derivatives of the limited flux."""

    added: float
    by_unlimited: float
    by_length: float  # Of the vector b.
    # By the room that is left: c at the upper node less c at the lower; −1 is a fixed bound.
    by_room: float
    upper: int
    lower: int


@inlined
def skew_flux(dispersion: Dispersion, link: int, c: Floats) -> SkewFlux:
    skew, links, vector = dispersion.faces.skew, dispersion.darcy.links, dispersion.vectors[link]
    a, b = links.a[link] + 0, links.b[link] + 0  # Signed, since −1 stands for no node.
    lowest, highest = (a, b) if c[a] < c[b] else (b, a)
    flux, reach = 0.0, 0.0
    for i in range(skew.start[link], skew.start[link + 1]):
        node = skew.node[i]
        flux -= vector[skew.axis[i]] * skew.weight[i] * (c[node] - c[a])
        reach += abs(skew.weight[i])
        lowest = node if c[node] < c[lowest] else lowest
        highest = node if c[node] > c[highest] else highest
    if not dispersion.limits_skew or reach == 0:
        return SkewFlux(flux, 1.0, 0.0, 0.0, a, a)
    uphill = min(dispersion.conductance[link], 0.0) * (c[a] - c[b])
    flux += uphill
    sign, giver, receiver = (1.0, a, b) if flux > 0 else (-1.0, b, a)
    room = c[giver] - min(dispersion.floor, c[lowest])
    upper, lower = giver, lowest if c[lowest] < dispersion.floor else -1
    above = max(dispersion.ceiling, c[highest]) - c[receiver]
    if above < room:
        room, upper, lower = above, highest if c[highest] > dispersion.ceiling else -1, receiver
    length, stiffness = math.sqrt(dot(vector, vector)), STIFFNESS * reach
    size, by_unlimited, by_bound = limited(abs(flux), stiffness * length * room)
    by_bound *= sign * stiffness
    return SkewFlux(
        sign * size - uphill, by_unlimited, by_bound * room, by_bound * length, upper, lower
    )


@inlined
def add_skew_slopes(dispersion: Dispersion, block: Block, link: int, c: Floats) -> None:
    """The derivatives of what is added, by c."""
    skew, links, flux = (
        dispersion.faces.skew,
        dispersion.darcy.links,
        skew_flux(dispersion, link, c),
    )
    for i in range(skew.start[link], skew.start[link + 1]):
        slope = -flux.by_unlimited * dispersion.vectors[link, skew.axis[i]] * skew.weight[i]
        if slope:
            add_stencil_slope(block, links, link, skew.node[i], slope)
    uphill = (flux.by_unlimited - 1) * min(dispersion.conductance[link], 0.0)
    add_flux_slopes(block, links, link, uphill, -uphill)
    if flux.by_room and flux.lower >= 0:
        add_stencil_slope(block, links, link, flux.lower, -flux.by_room)
    if flux.by_room and flux.upper >= 0:
        add_stencil_slope(block, links, link, flux.upper, flux.by_room)


@inlined
def differentiate_by_vector(
    dispersion: Dispersion, link: int, c: Floats, by_conductance: float
) -> None:
    """Fill `by_vector` for this connection, given the derivative by G of all but the skew flux."""
    faces, skew, by_vector = dispersion.faces, dispersion.faces.skew, dispersion.by_vector
    by_vector[:] = 0.0
    if len(skew.node):
        flux, vector = skew_flux(dispersion, link, c), dispersion.vectors[link]
        at_a, at_b = c[dispersion.darcy.links.a[link]], c[dispersion.darcy.links.b[link]]
        if dispersion.conductance[link] < 0:
            by_conductance += (flux.by_unlimited - 1) * (at_a - at_b)
        for i in range(skew.start[link], skew.start[link + 1]):
            by_vector[skew.axis[i]] -= flux.by_unlimited * skew.weight[i] * (c[skew.node[i]] - at_a)
        length = math.sqrt(dot(vector, vector)) + 1e-300
        for axis in range(len(by_vector)):
            by_vector[axis] += flux.by_length * vector[axis] / length
    for axis in range(len(by_vector)):
        by_vector[axis] += faces.normal[link, axis] * by_conductance / faces.distance[link]
