"""Loops for the flow of water: Darcy's law, upstream weights and switching boundaries."""

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors
from surfsnes.discretization.connections import Connections
from surfsnes.kernels import inlined, kernel
from surfsnes.physics.loads import Limits

# The state of a node with limits on its head. A parched one is below its lowest head, and so
# evaporates nothing.
FREE, AT_HIGHEST, AT_LOWEST, PARCHED = range(4)


@inlined
def _shift(peclet: float) -> float:
    return 0.0 if peclet <= 2 else 0.5 - 1 / peclet


@kernel
def upstream_weights(
    links: Connections, elevation: Floats, head: Floats, conductivity: Floats, slope: Floats
) -> Floats:
    """The upstream end's weight in k: one half, rising as the Péclet number ΔH k′/k passes 2.

    Beyond that, the plain mean would let the node downstream draw more water the wetter it gets.
    Where gravity drives the flow, either end may get that steep within the step, so both count.
    """
    weights = np.full(len(links.a), 0.5)
    for c in range(len(links.a)):
        a, b = links.store_a[c], links.store_b[c]
        rise = elevation[links.a[c]] - elevation[links.b[c]]
        drop = rise + head[links.a[c]] - head[links.b[c]]
        if max(slope[a], slope[b]) * max(abs(drop), abs(rise), 1e-100) <= min(
            conductivity[a], conductivity[b]
        ):
            continue
        downstream = slope[b] if drop > 0 else slope[a]
        by_drop = (
            2 * (abs(drop) + 1e-100) * downstream / (conductivity[a] + conductivity[b] + 1e-300)
        )
        steepness = max(
            slope[a] / (conductivity[a] + 1e-300), slope[b] / (conductivity[b] + 1e-300)
        )
        gravity_share = min(2 * abs(rise) / (abs(drop) + 1e-300), 1.0)
        weights[c] += max(_shift(by_drop), gravity_share * _shift(abs(rise) * steepness))
    return weights


@kernel
def darcy_fluxes(
    links: Connections,
    upstream: Floats,
    conductivity: Floats,
    total_head: Floats,
    cross_terms: Vectors,
    outflow: Floats,
) -> Vectors:
    """Add up the fluxes drive·k. Returns the drive and the mean k."""
    result = np.empty((2, len(links.a)))
    for c in range(len(links.a)):
        a, b = links.a[c], links.b[c]
        drive = links.transmissibility[c] * (total_head[a] - total_head[b])
        if len(cross_terms):
            drive += cross_terms[c, 0]
        share = upstream[c] if drive > 0 else 1 - upstream[c]
        mean = share * conductivity[links.store_a[c]] + (1 - share) * conductivity[links.store_b[c]]
        outflow[a] += drive * mean
        outflow[b] -= drive * mean
        result[0, c], result[1, c] = drive, mean
    return result


@kernel
def hold_at_limits(
    limits: Limits, head: Floats, stiffness: Floats, status: Indices, residual: Floats
) -> Floats:
    """Impose the limits as complementarity conditions. Returns the inflow that this adds.

    `status` comes in from the last iterate, so that rounding in the head cannot release a node.
    """
    added = np.zeros(len(limits.node))
    for i, node in enumerate(limits.node):
        lacking = residual[node]
        above = stiffness[node] * (head[node] - limits.highest[i])
        below = stiffness[node] * (head[node] - limits.lowest[i])
        if limits.fixed[i] or ((above >= 0 or status[i] == AT_HIGHEST) and lacking <= above):
            status[i], added[i], residual[node] = AT_HIGHEST, lacking, above
        elif not ((below <= 0 or status[i] >= AT_LOWEST) and lacking >= below):
            status[i] = FREE
        elif lacking - limits.demand[i] <= below:
            status[i], added[i], residual[node] = AT_LOWEST, lacking, below
        else:
            status[i], added[i] = PARCHED, limits.demand[i]
            residual[node] -= limits.demand[i]
    return added


@kernel
def stop_at_limits(limits: Limits, status: Indices, before: Floats, head: Floats) -> None:
    """Put held nodes exactly on their limit, and stop the others where they cross one."""
    for i, node in enumerate(limits.node):
        lowest = limits.lowest[i]
        if status[i] == AT_HIGHEST or head[node] > limits.highest[i]:
            head[node] = limits.highest[i]
        elif status[i] == AT_LOWEST or (status[i] == FREE and head[node] < lowest <= before[node]):
            head[node] = lowest
