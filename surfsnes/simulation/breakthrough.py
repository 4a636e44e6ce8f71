"""What a breakthrough curve asks of the steps, which the error in a solute's amount does not show.

- A tail that falls by e^(−z) in a step comes out 0.04 z² too low for each factor e that it falls.
  Only a fall that can last counts: flow cannot flush a tail faster than at v²/4D for long.
- A peak's time is known only to half a step. So steps are short while one passes a probe or outlet.
"""

import math

import numpy as np

from surfsnes.arrays import Floats, Indices, indices
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.parallel import smallest, total
from surfsnes.physics.model import Model
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.richards import Richards
from surfsnes.simulation.history import Level
from surfsnes.simulation.sdirk import GAMMA

# A solute is followed down to this share of its peak.
FAINTEST = 1e-9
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


class _Curves(Record):
    flow: Richards
    volume: Floats  # Of the rank's own nodes.
    tail_conductance: Floats
    # The probes whose nearest node is this rank's, and that node.
    probe: Indices
    probe_node: Indices
    probes: int


class Breakthrough:
    def __init__(self, state: State, tolerance: float) -> None:
        model, grid = state.model, state.model.grid
        self._state, self._comm, self._tolerance = state, model.comm, tolerance
        self._of = _Curves(
            flow=state.flow,
            volume=grid.volume[: grid.nodes.owned],
            tail_conductance=np.zeros(grid.nodes.count),
            probes=len(model.case.output.probes),
        )
        self._of.probe, self._of.probe_node = _nearest_nodes(model)
        self._least_plume = LEAST_PLUME * total(model.comm, float(self._of.volume.sum()))
        # Each probe and exchange is watched: a weight, and that times c at the three levels.
        watches = self._of.probes + len(model.forcing.names)
        self._sums = np.zeros((len(state.fields), FIRST_WATCH + 4 * watches))

    def of(
        self, levels: tuple[Level, Level, Level], peaks: list[float], is_smooth: bool
    ) -> list[float]:
        """For each field, the step's length squared over what is allowed. Collective.

        A step that is not smooth may begin with a jump, which would look like a peak.
        """
        (now, first, new), of = levels, self._of
        dt, age = new.time - now.time, new.time - self._state.model.case.time.start
        self._sums.fill(0.0)
        for field, transport in self._state.transport.items():
            start, end, sums = now.fields[field], new.fields[field], self._sums[field]
            transport.tail_conductance(of.tail_conductance)
            faint = FAINTEST * peaks[field] + 1e-300
            _sum_falls(of, start, end, new.prompt[field], dt, faint, sums)
            _sum_watches(of, start, first.fields[field], end, sums[FIRST_WATCH:])
        all_sums = total(self._comm, self._sums) if self._comm.size > 1 else self._sums
        excesses = [0.0]
        for sums, peak in zip(all_sums[1:], peaks[1:], strict=True):
            cubes, plume = sums[:FIRST_WATCH].tolist()
            excess = (cubes / (plume + self._least_plume)) ** (2 / 3) / (FALL * self._tolerance)
            if is_smooth and _is_peaking(sums[FIRST_WATCH:], math.sqrt(FAINTEST) * peak):
                excess = max(excess, (dt / (AT_PEAK * self._tolerance * age)) ** 2)
            excesses.append(excess)
        return excesses


def _nearest_nodes(model: Model) -> tuple[Indices, Indices]:
    """Of two nodes at one distance, the one with the lower id is taken, on any partition."""
    nodes, found = model.grid.nodes, []
    points, ids = nodes.points[: nodes.owned], nodes.ids[: nodes.owned]
    for probe, point in enumerate(model.case.output.probes.values()):
        if len(point) == points.shape[1]:  # Or else the samplers refuse it.
            distance = np.linalg.norm(points - point, axis=1)
            is_nearest = distance == smallest(model.comm, distance.min(initial=np.inf))
            lowest = smallest(model.comm, np.where(is_nearest, ids, np.inf).min(initial=np.inf))
            found += [(probe, node) for node in np.flatnonzero(ids == lowest)]
    return indices([probe for probe, _ in found]), indices([node for _, node in found])


@kernel
def _sum_falls(
    of: _Curves, start: Floats, end: Floats, prompt: Floats, dt: float, faint: float, sums: Floats
) -> None:
    for i, volume in enumerate(of.volume):
        if end[i] > 0 and prompt[i] > 0:
            reached = volume * end[i] / (end[i] + faint)
            sums[PLUME] += reached
            if start[i] > end[i]:
                lasting = dt * of.tail_conductance[i] * end[i] / prompt[i]
                sums[CUBES] += reached * min(math.log(start[i] / end[i]), lasting) ** 3


@kernel
def _sum_watches(of: _Curves, start: Floats, first: Floats, end: Floats, sums: Floats) -> None:
    forcing = of.flow.forcing
    for k in range(len(of.probe) + len(forcing.contacts.node)):
        if k < len(of.probe):
            watch, node, weight = int(of.probe[k]), of.probe_node[k], 1.0
        else:
            contact = k - len(of.probe)
            watch, node = of.probes + forcing.account[HEAD, contact], forcing.contacts.node[contact]
            weight = max(-of.flow.liquid[contact], 0.0)
        sums[4 * watch] += weight
        sums[4 * watch + 1] += weight * start[node]
        sums[4 * watch + 2] += weight * first[node]
        sums[4 * watch + 3] += weight * end[node]


@kernel
def _is_peaking(sums: Floats, least: float) -> bool:
    for watch in range(0, len(sums), 4):
        weight, start, first, end = sums[watch], sums[watch + 1], sums[watch + 2], sums[watch + 3]
        # The first stage, being backward Euler, bends twice as much as the curve does.
        bend = ((first - start) / GAMMA - (end - start)) / (0.5 - GAMMA)
        if end > least * weight and bend > FLAT * end and abs(end - start) < NEAR_PEAK * bend:
            return True
    return False
