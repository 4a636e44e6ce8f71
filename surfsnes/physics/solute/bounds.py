"""The range that each solute keeps to, and what a node may hold at the start of an implicit step.

The floor is zero, or the solute's background if nothing dilutes it. The ceiling holds while nothing
concentrates it. From a start between them, backward Euler stays between them.
"""

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.case.case import Case
from surfsnes.case.conditions import Atmospheric, Boundary, SoluteFlux, Well
from surfsnes.case.enclosure import Enclosure, Interval
from surfsnes.case.values import Constant, Formula, Value
from surfsnes.compiled.kernels import kernel
from surfsnes.parallel import anywhere, largest, smallest
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.model import Model
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD

# A ceiling is this share higher, so that a domain that is full to it can take what it is owed.
HEADROOM = 1e-10
# What is beyond a bound by less than this share of a solute's scale is the iteration's doing.
JUST_BEYOND = 1e-3


class SoluteBounds:
    def __init__(self, state: State) -> None:
        self._state, self._model = state, state.model
        model, count = state.model, len(state.fields)
        # By field. Infinite where there is no such bound.
        self.floors, self.ceilings = np.full(count, -np.inf), np.full(count, np.inf)
        self._may_be_bounded, self._backgrounds = np.zeros(count, bool), np.zeros(count)
        for field, transport in state.transport.items():
            if model.case.solver.advection != "central" and transport.dispersion.is_monotone():
                self.floors[field] = -np.inf if _may_overdraw(model, field) else 0.0
                self._may_be_bounded[field] = not (transport.is_lagged or _is_made(model, field))
        bounded = np.flatnonzero(self._may_be_bounded).tolist()
        self._conserved = [field for field in bounded if not _is_lost(model, field)]
        self._judged_at = -1

    def set_ceilings(self, peaks: list[float]) -> None:
        """For the present forcing. Unless something concentrates it, a solute stays below the
        largest value that is prescribed or that it has had. Collective."""
        model, forcing = self._model, self._model.forcing
        if not self._may_be_bounded.any():
            return
        if self._judged_at != forcing.changes:
            self._judged_at = forcing.changes
            self._prescribed = np.maximum(forcing.concentration.max(1, initial=0), model.scales)
            self._prescribed += np.inf if _leaves_solute_behind(forcing) else 0.0
        highest = np.maximum((1 + HEADROOM) * largest(model.comm, self._prescribed), peaks)
        np.copyto(self.ceilings, highest, where=self._may_be_bounded)

    def set_backgrounds(self, troughs: list[float]) -> None:
        """From an evaluated stage. Unless something dilutes or removes it, a solute stays above the
        least that it has been and that water now brings. Collective."""
        state, forcing = self._state, self._model.forcing
        for field in self._conserved:
            lowest = troughs[field]
            if lowest > 0:
                is_brought = (state.flow.liquid > 0) & (forcing.has_zero_gradient[field] == 0)
                is_brought[forcing.fixed[field].contact] = True
                lowest = forcing.concentration[field].min(initial=lowest, where=is_brought)
                lowest = smallest(self._model.comm, lowest * (forcing.evaporation >= 0).all())
            self._backgrounds[field] = lowest

    def relax(self) -> None:
        """Give up the ceilings and backgrounds, until they are next set."""
        self.ceilings.fill(np.inf)
        self._backgrounds.fill(0.0)

    def tidy(self, scales: Floats) -> None:
        """Put concentrations that are only just beyond a bound onto it. Collective."""
        state, floors = self._state, np.where(self._backgrounds > 0, self._backgrounds, self.floors)
        if anywhere(self._model.comm, _tidy(state.fields, floors, self.ceilings, scales)):
            state.changed()

    def amounts(self, field: int, water: Floats, least: Floats, most: Floats) -> None:
        """For a step that starts with this water. The slow phases' starts are brought within."""
        state, ceiling, background = self._state, self.ceilings[field], self._backgrounds[field]
        slow = [local for local in state.local_states if local.part_of == field]
        if background > 0:
            lowest = smallest(self._model.comm, state.fields[field].min(initial=np.inf))
            background = min(background, lowest)
        for bound, stop in ((background, np.maximum), (ceiling, np.minimum)):
            if slow and 0 < bound < np.inf:
                state.transport[field].storage.at_equilibrium(np.full(len(least), bound))
                for local in slow:
                    stop(local.start, local.values, out=local.start)
        if background > 0:
            self._holding(field, background, water, least)
        else:
            least[:] = self.floors[field] + sum(self._model.grid.stored(s.start) for s in slow)
        most.fill(np.inf)
        if ceiling < np.inf:
            self._holding(field, ceiling, water, most)
            most[state.fields[field] > ceiling] = np.inf
        fixed = self._model.forcing.fixed[field].node
        least[fixed], most[fixed] = -np.inf, np.inf

    def _holding(self, field: int, c: float, water: Floats, out: Floats) -> None:
        """What the nodes would hold at this concentration, with this much water."""
        state = self._state
        state.transport[field].storage.amounts(np.full(len(out), c), out)
        state.changed(acts_on_water=False)
        out += c * (water - state.water.stored)


def _may_overdraw(model: Model, field: int) -> bool:
    """Whether a sink or a reaction may go on taking this solute where there is none."""
    case, name = model.case, model.names[field]
    period = Interval(case.time.start, case.time.end)
    ranges = dict(zip(model.names, (Interval(0.0, scale) for scale in model.scales), strict=True))
    ranges |= {name: Interval(0.0, 0.0), "theta": Interval(0.0, 1.0), "t": period}

    def range_of(value: Value) -> Interval:
        if isinstance(value, Formula):
            variables = value.variables(model.grid.middles, 0.0) | ranges
            found = Enclosure(value.expression, variables)
            return Interval(np.min(found.low, initial=0), np.max(found.high, initial=0))
        numbers = getattr(value, "values", value.written if isinstance(value, Constant) else 0)
        return Interval(np.min(numbers), np.max(numbers))

    reaction = case.solute[name].reaction
    takes = any(range_of(value).low < 0 for value in _supplies(case, name))
    return anywhere(model.comm, takes or (reaction and range_of(reaction).high > 0))


def _supplies(case: Case, name: str) -> list[Value]:
    """The sources and fluxes of this solute that come without water."""
    exchanges: list[Boundary | Well] = [*case.boundary.values(), *case.well.values()]
    conditions = [exchange.solute.get(name) for exchange in exchanges]
    sources = [source.solute[name] for source in case.source.values() if name in source.solute]
    return sources + [c.value for c in conditions if isinstance(c, SoluteFlux)]


def _is_lost(model: Model, field: int) -> bool:
    """Whether decay, roots, a source's clean water or a pond's older water may lower it."""
    case = model.case
    decays = any(rate.written != 0 for _, rate in case.solute[model.names[field]].decay.values())
    return bool(decays or case.roots or case.ponds() or any(s.water for s in case.source.values()))


def _is_made(model: Model, field: int) -> bool:
    """Whether anything but water at a prescribed concentration can bring or free this solute."""
    case, name = model.case, model.names[field]
    solute, ponds = case.solute[name], [case.boundary[pond].water for pond in case.ponds()]
    evaporates = any(isinstance(p, Atmospheric) and p.evaporation.written != 0 for p in ponds)
    return bool(
        solute.air_water or solute.parents or solute.reaction or _supplies(case, name) or evaporates
    )


def _leaves_solute_behind(forcing: Forcing) -> bool:
    return bool(
        (forcing.evaporation > 0).any()
        or (forcing.sources.at_nodes[HEAD] < 0).any()
        or any(zone.demand > 0 for zone in forcing.roots)
    )


@kernel
def _tidy(fields: Vectors, floors: Floats, ceilings: Floats, scales: Floats) -> bool:
    has_moved = False
    for field in range(1, len(fields)):
        for i, c in enumerate(fields[field]):
            within = min(max(c, floors[field]), ceilings[field])
            if 1e-14 * scales[field] < abs(c - within) < JUST_BEYOND * scales[field]:
                fields[field, i], has_moved = within, True
    return has_moved
