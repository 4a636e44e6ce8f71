"""What a breakthrough curve asks of the steps, which the error in a solute's amount does not show.

- A tail that falls by e^(−z) in a step comes out 0.04 z² too low for each factor e that it falls.
  Only a fall that can last counts: flow cannot flush a tail faster than at v²/4D for long.
- A peak's time is known only to half a step. So steps are short while one passes a probe or outlet.
"""

import math

import numpy as np

from surfsnes.arrays import Array, Floats, Indices, indices
from surfsnes.compiled import Record, add_in_any_order, fill, inlined, kernel
from surfsnes.compiled.duals import log
from surfsnes.parallel import smallest, total
from surfsnes.physics.field import FAINTEST, Field
from surfsnes.physics.model import Model
from surfsnes.physics.state import State
from surfsnes.simulation.history import Level
from surfsnes.simulation.sdirk import GAMMA

# In tolerances, the z² that the nodes which a solute has reached are allowed on average.
FALL = 1.5
# A plume counts as filling at least this share of the domain, so that a few nodes do not decide.
LEAST_PLUME = 0.01
# A step whose middle is within so many steps of a peak may be so many tolerances of the time since
# the start.
NEAR_PEAK, AT_PEAK = 0.75, 2.0
# A curve that bends by less than this share of its height in a step is on a plateau.
FLAT = 1e-5
# A field's sums: of z³ and of the volume that the solute has reached, and then the watches'.
CUBES, PLUME, FIRST_WATCH = range(3)


class Breakthrough(Record):
    state: State
    tolerance: float
    # The z² that is allowed.
    fall: float
    start: float
    volume: Floats  # Of the rank's own nodes.
    least_plume: float
    tail_conductance: Floats
    # This rank's nodes at the probes, screens and planes, each with the number of its watch.
    probe: Indices
    probe_node: Indices
    probes: int
    # Each probe and exchange is watched: a weight, and that times c at the three levels.
    sums: Floats

    def __init__(self, state: State, tolerance: float, planes: list[Array]) -> None:
        """Each plane comes as its nodes on this rank."""
        model, grid = state.model, state.model.grid
        self.state, self.tolerance, self.start = state, tolerance, model.case.time.start
        self.fall = FALL * tolerance
        screens = model.case.output.screens.values()
        points = [*model.case.output.probes.values()]
        points += [[(a + b) / 2 for a, b in zip(s.start, s.to, strict=False)] for s in screens]
        self.volume, self.probes = grid.volume[: grid.nodes.owned], len(points) + len(planes)
        self.least_plume = LEAST_PLUME * total(model.comm, float(self.volume.sum()))
        self.tail_conductance = np.zeros(grid.nodes.count)
        self.sums = np.zeros(FIRST_WATCH + 4 * (self.probes + len(model.forcing.names)))
        if state.transport:
            nodes = [*(_nearest_node(model, point) for point in points), *planes]
            self.probe = indices([probe for probe, own in enumerate(nodes) for _ in own])
            self.probe_node = indices(np.concatenate([[], *nodes]))

    @kernel
    def of(
        self, field: Field, now: Level, first: Level, new: Level, peak: float, is_smooth: bool
    ) -> float:
        """The step's length squared over what is allowed. Collective.

        A step that is not smooth may begin with a jump, which would look like a peak.
        """
        k, dt, sums = field.index, new.time - now.time, self.sums
        start, middle, end = now.fields[k], first.fields[k], new.fields[k]
        fill(sums, 0.0)
        field.tail_conductance(self.tail_conductance)
        self._sum_falls(start, end, new.prompt[k], dt, field.faintest * peak + 1e-300)
        for i, node in enumerate(self.probe_node):
            self._watch(self.probe[i], 1.0, start[node], middle[node], end[node])
        for contact, node in enumerate(self.state.forcing.contacts.node):
            exchange, rate = self.state.outflow(contact)
            self._watch(self.probes + exchange, rate, start[node], middle[node], end[node])
        self.state.team.add_up(sums)
        excess = (sums[CUBES] / (sums[PLUME] + self.least_plume)) ** (2 / 3) / self.fall
        if is_smooth and _is_peaking(sums[FIRST_WATCH:], math.sqrt(FAINTEST) * peak):
            length = dt / (AT_PEAK * self.tolerance * (new.time - self.start))
            return max(excess, length * length)
        return excess

    @inlined
    def _sum_falls(
        self, start: Floats, end: Floats, prompt: Floats, dt: float, faint: float
    ) -> None:
        plume = cubes = 0.0
        for i in range(len(self.volume)):
            c, amount = max(end[i], 1e-300), max(prompt[i], 1e-300)
            reached = self.volume[i] * c / (c + faint) * ((end[i] > 0) & (prompt[i] > 0))
            lasting = dt * self.tail_conductance[i] * c / amount
            fall = min(log(min(max(start[i] / c, 1.0), 1e300)), lasting)
            plume = add_in_any_order(plume, reached)
            cubes = add_in_any_order(cubes, reached * fall * fall * fall)
        self.sums[PLUME], self.sums[CUBES] = plume, cubes

    @inlined
    def _watch(self, watch: int, weight: float, start: float, first: float, end: float) -> None:
        for i, value in enumerate((1.0, start, first, end)):
            self.sums[FIRST_WATCH + 4 * watch + i] += weight * value


def _nearest_node(model: Model, point: list[float]) -> Array:
    """If this rank has it. Of two at one distance, the lower id is taken, on any partition."""
    nodes = model.grid.nodes
    points, ids = nodes.points[: nodes.owned], nodes.ids[: nodes.owned]
    if len(point) != points.shape[1]:  # The samplers refuse it.
        return np.empty(0)
    distance = np.linalg.norm(points - point, axis=1)
    is_nearest = distance == smallest(model.comm, distance.min(initial=np.inf))
    lowest = smallest(model.comm, np.where(is_nearest, ids, np.inf).min(initial=np.inf))
    return np.flatnonzero(ids == lowest)


@inlined
def _is_peaking(sums: Floats, least: float) -> bool:
    for watch in range(0, len(sums), 4):
        weight, start, first, end = sums[watch], sums[watch + 1], sums[watch + 2], sums[watch + 3]
        # The first stage, being backward Euler, bends twice as much as the curve does.
        bend = ((first - start) / GAMMA - (end - start)) / (0.5 - GAMMA)
        if end > least * weight and bend > FLAT * end and abs(end - start) < NEAR_PEAK * bend:
            return True
    return False
