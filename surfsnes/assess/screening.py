"""The site's own screening level: the core, scaled until the well just meets the limit."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from surfsnes.case.case import Case
from surfsnes.case.periods import periods
from surfsnes.case.values import Formula, Series

# A scale stands once the next would differ by less than the first share. Where the well has gone
# with the core to within the second, a secant's remaining error is below that too.
SETTLED, PROPORTIONAL = 2e-3, 0.05
MOST_ROUNDS = 10
# By solute: the well's peak, and whether it is still rising; from runs with these scales.
Peaks = dict[str, tuple[float, bool]]
Bends = dict[str, float | None]
Rerun = Callable[[list[dict[str, float]]], list[Peaks]]


def groups_of(case: Case) -> dict[str, frozenset[str]]:
    """For each solute, all that it acts on or that act on it. Their cores are scaled together."""
    links = []
    for period in periods(case):
        solutes = period.solute
        links.append(
            {name for name, own in solutes.items() if own.air_water and own.air_water.competes}
        )
        for name, own in solutes.items():
            reactants = own.reaction.expression.names & solutes.keys() if own.reaction else ()
            is_salt = any(name in roots.osmotic for roots in period.roots.values())
            acts_on_all = own.surface_tension or own.viscosity or is_salt
            links.append({*solutes} if acts_on_all else {name, *own.parents, *reactants})
    groups = {name: frozenset([name]) for name in case.solute}
    for linked in links:
        joined = frozenset().union(*(groups[name] for name in linked))
        groups |= dict.fromkeys(joined, joined)
    return groups


def is_proportional(case: Case, group: frozenset[str], bends: Bends, scale: float) -> bool:
    """Whether the well goes with the core up to this scale: nothing bends, or brings solute."""
    values = (
        value
        for table in case.exchanges().values()
        for key, value in table.values("")
        if key.split(".")[:1] == ["solute"] and key.split(".")[1] in group
    )
    is_fed = any(isinstance(own, Formula | Series) or own.written != 0 for own in values)
    shares = (math.inf if (bend := bends[name]) is None else bend for name in group)
    return not (is_fed or case.event) and max(shares) * max(scale, 1) < SETTLED


@dataclass
class _Search:
    """For the root of ln(peak/limit) in ln(scale), by secants."""

    place: float
    miss: float
    slope: float = 1.0

    @property
    def next(self) -> float:
        return self.place - min(max(self.miss / self.slope, -30), 30)

    def take(self, miss: float) -> bool:
        """That at `next`. Says whether the new `next` is the root."""
        place = self.next
        if place != self.place:
            self.slope = min(max((miss - self.miss) / (place - self.place), 0.1), 10)
        self.place, self.miss = place, miss
        is_straight = abs(self.slope - 1) < PROPORTIONAL and abs(miss) < PROPORTIONAL
        return is_straight or abs(self.next - place) < SETTLED


def site_scales(
    case: Case,
    peaks: dict[str, float],
    limits: dict[str, float],
    bends: Bends,
    rerun: Rerun,
) -> Iterator[tuple[str, float | str]]:
    """For each solute that has a peak: the scale, or else why there is none."""
    groups, searches = groups_of(case), {}
    for name, peak in peaks.items():
        if is_proportional(case, groups[name], bends, limits[name] / peak):
            yield name, limits[name] / peak
        else:
            searches[name] = _Search(0.0, math.log(peak / limits[name]))
    for _ in range(MOST_ROUNDS):
        # One run serves a solute of each group.
        runs: list[dict[frozenset[str], str]] = []
        for name in searches:
            if not (free := [run for run in runs if groups[name] not in run]):
                runs += (free := [{}])
            free[0][groups[name]] = name
        scales = [
            {
                own: math.exp(searches[name].next)
                for group, name in run.items()
                for own in sorted(group)
            }
            for run in runs
        ]
        for run, found in zip(runs, rerun(scales) if runs else (), strict=True):
            for name in run.values():
                (peak, is_rising), search = found[name], searches[name]
                if is_rising or not peak > 0:
                    yield (
                        name,
                        "with the core scaled towards it, the well is still rising at the end",
                    )
                elif search.take(math.log(peak / limits[name])):
                    yield name, math.exp(search.next)
                else:
                    continue
                del searches[name]
    for name in searches:
        yield name, "no scale of the core makes the well just meet the limit"
