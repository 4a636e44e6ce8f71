"""The part of dispersion that a connection's two ends do not give: its cross terms.

With a negative G, they can draw solute from a node that has none. So the monotone scheme limits
their flux, after Kuzmin, Shashkov and Svyatskiy (2009): to a multiple of what the giving node has
above a floor, and of what the receiving node lacks of a ceiling. Those are the field's lowest value
at the last time level and the case's largest, or else the extremes of the connection's stencil.
Controlled steps widen them where clean water enters, or where the solute is concentrated.
"""

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled import inlined
from surfsnes.compiled.duals import Dual, dual, frozen, partials
from surfsnes.compiled.vectors import ZERO, Vector, dot, norm, plus_along, read, seeded_vector
from surfsnes.discretization.assembly import (
    Block,
    add_flux_slopes,
    add_stencil_slope,
    add_stencil_slopes,
    open_stencil,
)
from surfsnes.physics.solute.dispersion import Dispersion
from surfsnes.physics.solute.limiter import limited

# The least multiple that leaves a linear field's flux as it is, with a margin.
STIFFNESS = 4.0
_NONE = np.uint32(0), np.uint32(0)


@inlined
def has_skew(dispersion: Dispersion, link: int) -> bool:
    first, end = dispersion.faces.skew.entries(link) if len(dispersion.vectors) else _NONE
    return bool(first < end)


@inlined
def survey(dispersion: Dispersion, link: int, c: Floats) -> tuple[Vector, float, float, float]:
    """The part of ∇c across the connection, the size of its weights, and the bounds on c."""
    skew, links = dispersion.faces.skew, dispersion.darcy.links
    at_a, at_b, gradient, reach = c[links.a[link]], c[links.b[link]], ZERO, 0.0
    least, most = min(min(at_a, at_b), dispersion.floor), max(max(at_a, at_b), dispersion.ceiling)
    for i in range(*skew.entries(link)):
        value = c[skew.node_of(i, links.a[link])]
        gradient = plus_along(gradient, skew.weight[i] * (value - at_a), skew.axis[i])
        reach += abs(skew.weight[i])
        least, most = min(least, value), max(most, value)
    return gradient, reach, least, most


@inlined
def skew_law(
    dispersion: Dispersion,
    conductance: Dual,
    vector: Vector,
    at_a: Dual,
    at_b: Dual,
    around: tuple[Vector, float, Dual, Dual],
) -> tuple[Dual, float]:
    """What is added to G (cₐ − c_b), and the bound that limits it."""
    gradient, reach, least, most = around
    flux = -dot(vector, gradient)
    if not dispersion.limits_skew:
        return flux, 0.0
    uphill = min(0.0, conductance) * (at_a - at_b)
    flux += uphill
    sign = 1.0 if flux > 0 else -1.0
    to_give, to_take = (at_a if flux > 0 else at_b) - least, most - (at_b if flux > 0 else at_a)
    size = limited(sign * flux, STIFFNESS * reach * norm(vector) * min(to_give, to_take))
    return sign * size - uphill, frozen(most) if to_take < to_give else frozen(least)


@inlined
def _of_trace(dispersion: Dispersion, link: int, at_a: Dual, at_b: Dual) -> Dual:
    return -min(0.0, dispersion.conductance[link]) * (at_a - at_b)


@inlined
def skew_flux(dispersion: Dispersion, link: int, c: Floats) -> float:
    at_a, at_b = c[dispersion.darcy.links.a[link]], c[dispersion.darcy.links.b[link]]
    if dispersion.is_trace(at_a, at_b):
        return _of_trace(dispersion, link, at_a, at_b)
    conductance, vector = dispersion.conductance[link], read(dispersion.vectors, link)
    return skew_law(dispersion, conductance, vector, at_a, at_b, survey(dispersion, link, c))[0]


@inlined
def add_skew_slopes(dispersion: Dispersion, block: Block, link: int, c: Floats) -> None:
    """By c. The partials are by the two ends, the bound, and the gradient's components."""
    skew, links = dispersion.faces.skew, dispersion.darcy.links
    at_a, at_b = dual(c[links.a[link]], 1.0, 0.0), dual(c[links.b[link]], 0.0, 1.0)
    if dispersion.is_trace(frozen(at_a), frozen(at_b)):
        if dispersion.conductance[link] < 0:
            add_flux_slopes(block, links, link, *partials(_of_trace(dispersion, link, at_a, at_b)))
        return
    gradient, reach, least, most = survey(dispersion, link, c)
    around = seeded_vector(gradient), reach, dual(least, 0.0, 0.0, 1.0), dual(most, 0.0, 0.0, 1.0)
    conductance, vector = dispersion.conductance[link], read(dispersion.vectors, link)
    flux, bound = skew_law(dispersion, conductance, vector, at_a, at_b, around)
    by_a, by_b, by_bound, by_x, by_y, by_z = partials(flux)
    add_flux_slopes(block, links, link, by_a, by_b)
    if by_x or by_y or by_z or by_bound:
        add_stencil_slopes(block, links, link, skew, (by_x, by_y, by_z))
        if by_bound and bound != dispersion.floor and bound != dispersion.ceiling:
            open_stencil(block, links, link)
            add_stencil_slope(block, _node_with(dispersion, link, c, bound), by_bound)


@inlined
def _node_with(dispersion: Dispersion, link: int, c: Floats, value: float) -> int:
    """The node of the connection's stencil, or its end, where c has this value."""
    skew, links = dispersion.faces.skew, dispersion.darcy.links
    for i in range(*skew.entries(link)):
        if c[skew.node_of(i, links.a[link])] == value:
            return skew.node_of(i, links.a[link])
    return links.a[link] if c[links.a[link]] == value else links.b[link]
