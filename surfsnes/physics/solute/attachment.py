"""Attachment to the grains (Schijven and Hassanizadeh 2000), as m = ρ s per volume of soil.

    dm/dt = rate θ (1 − m/(ρ capacity)) (1 + d/grain)^(−exponent) c − (detachment + λ) m

d is the depth (Bradford et al. 2003), and λ the decay on the solid.
"""

import numpy as np
from scipy.special import exprel

from surfsnes.arrays import Floats
from surfsnes.case.solutes import Attachment
from surfsnes.compiled import kernel
from surfsnes.compiled.duals import frozen
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.solute.immobile import immobile_part, immobile_theta
from surfsnes.physics.solute.phase import ATTACHED, Bulk, Phase


class Attached(Phase):
    # In each store: the rate at its depth, 1/(ρ capacity), and the immobile water.
    rate: Floats
    blocking: Floats
    detachment: Floats
    decay: Floats
    immobile: Floats
    mass: LocalState
    # Whether an earlier kind of site has filled its row of `held`.
    adds: bool

    def __init__(self, model: Model, field: int, key: str, keys: Attachment) -> None:
        name, table = model.names[field], model.in_stores
        self.rate, self.detachment, self.immobile = (
            table(keys.rate),
            table(keys.detachment),
            immobile_theta(model),
        )
        if keys.straining:
            self.rate *= _straining(
                model, table(keys.straining.grain), table(keys.straining.exponent)
            )
        self.blocking, self.is_linear = np.zeros(len(self.rate)), keys.capacity is None
        if keys.capacity:
            self.blocking = 1 / np.maximum(table(keys.capacity) * model.bulk_density, 1e-100)
        self.decay = table(model.case.solute[name].decay_rates.sorbed)
        self.mass = LocalState(
            f"{name}.{key}", 0 * self.rate, scale=model.scales[field], part_of=field
        )
        self.local_states = (self.mass,)

    def share_places(self, taken: set[int]) -> None:
        self.adds = ATTACHED in taken
        taken.add(ATTACHED)

    @kernel
    def add_to(self, bulk: Bulk) -> None:
        """It has no equilibrium to start from, so settling leaves it empty."""
        for s in range(len(bulk.c)):
            theta, c = bulk.water.theta.at(s, bulk.column), bulk.concentration(s)
            striking = bulk.dt * self.rate[s] * (theta - immobile_part(theta, self.immobile[s]))
            losing = 1 + bulk.dt * (self.detachment[s] + self.decay[s] * bulk.pace_at(s))
            keeping = 1 / (losing + self.blocking[s] * striking * max(c, 0.0))
            mass = keeping * self.mass.start[s] * (not bulk.is_settling) + bulk.times_c(
                s, keeping * striking
            )
            self.mass.values[s] = frozen(mass)
            bulk.held[ATTACHED, s] = frozen(mass) + (bulk.held[ATTACHED, s] if self.adds else 0.0)
            bulk.add(s, self.decay[s], mass)


def _straining(model: Model, grain: Floats, exponent: Floats) -> Floats:
    """The mean over the depths that each store spans, since it is steep within a few grains."""
    grid, links = model.grid, model.grid.connections
    depth = model.case.ground.depth(grid.middles).clip(0)
    low, high = depth.copy(), depth.copy()
    for end, other in ((links.a, links.b), (links.b, links.a)):
        reach = np.where(grid.volume[other] > 0, (depth[end] + depth[other]) / 2, depth[other])
        np.minimum.at(low, end, reach)
        np.maximum.at(high, end, reach)
    for values in (low, high):
        grid.nodes.update_ghosts(values)
    start, stop = (np.log1p(grid.in_stores(own[grid.own_node]) / grain) for own in (low, high))
    return (
        np.exp(-exponent * start) * exprel((1 - exponent) * (stop - start)) / exprel(stop - start)
    )
