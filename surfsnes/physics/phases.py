"""How much solute a volume of soil holds and loses: θc + ρ s(c) + A Γ(c), decay and reactions."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.case import Case
from surfsnes.case.values import Value
from surfsnes.discretization.grid import Grid
from surfsnes.errors import CaseError
from surfsnes.physics.interface import InterfacialArea
from surfsnes.physics.materials import Materials
from surfsnes.physics.moisture import Moisture, Slopes
from surfsnes.physics.retention import Retention

# Isotherms and reactions continue as straight lines below this fraction of a solute's scale. That
# removes their poles at negative c, and the infinite slope that some have at zero.
LINEAR_BELOW = 1e-14


class Phases:
    """One solute's parameters in each store."""

    def __init__(
        self, case: Case, name: str, grid: Grid, materials: Materials, retention: Retention
    ) -> None:
        solute, units = case.solute[name], case.units.system()

        def in_stores(value: Value) -> Any:
            return retention.parameter(lambda _: value)

        self.grid = grid
        self.field = 1 + list(case.solute).index(name)
        self.decay = solute.decay.evaluated(in_stores)
        self.isotherm = solute.sorption and solute.sorption.evaluated(in_stores)
        self.density = retention.parameter(lambda soil: soil.bulk_density or 0.0)
        self.area = None
        if solute.air_water:
            from_curve = any(soil.interfacial_area.model == "retention" for soil in materials.soils)
            per_work = solute.area_per_work(units) if from_curve else 0.0
            self.area = InterfacialArea(materials, retention, grid.store_material, per_work)
            self.excess = solute.surface_excess(units)
        self.reaction = solute.reaction
        curved = solute.sorption and solute.sorption.model != "linear"
        self.is_linear = not (curved or solute.air_water or solute.reaction)
        self.reactants: dict[int, str] = {}
        if self.reaction:
            used = self.reaction.expression.names
            self.reactants = {1 + i: n for i, n in enumerate(case.solute) if n in used}
            try:
                self.place = self.reaction.variables(grid.nodes.points[grid.store_node], 0.0)
            except ValueError as error:
                raise CaseError(f"{self.reaction.key}: {error}") from None


class Phase(NamedTuple):
    """It holds ratio·c per volume of soil; `slope` is the derivative of that by c."""

    ratio: Any
    slope: Any
    decay: Any


class Holding:
    """One solute in the stores, at one iterate."""

    def __init__(
        self,
        phases: Phases,
        moisture: Moisture,
        fields: Sequence[Array],
        scales: Array,
        time: float,
    ) -> None:
        self._of, self._moisture, self._fields, self._time = phases, moisture, fields, time
        self._floors = LINEAR_BELOW * scales
        self.c = c = phases.grid.in_stores(fields[phases.field])
        self._phases = [Phase(moisture.water, moisture.water, phases.decay.liquid)]
        floor = self._floors[phases.field]
        if phases.isotherm:
            ratio, slope = phases.isotherm.sorbed(np.maximum(c, floor))
            slope = slope if slope is ratio else np.where(c > floor, slope, ratio)
            self._phases.append(
                Phase(phases.density * ratio, phases.density * slope, phases.decay.sorbed)
            )
        if phases.area:
            most, half = phases.excess
            area, *self._area_slopes = phases.area.of(moisture)
            self._excess_ratio = most / (half + np.maximum(c, 0))
            slope = area * self._excess_ratio**2 * half / most
            self._phases.append(Phase(area * self._excess_ratio, slope, phases.decay.air_water))

    @cached_property
    def density(self) -> Array:
        return self.c * sum(phase.ratio for phase in self._phases)

    @cached_property
    def loss(self) -> Any:
        """The rate of decay and reaction per volume of soil."""
        decay = self.c * sum(p.decay * p.ratio for p in self._phases if np.ndim(p.decay) or p.decay)
        if self._of.reaction is None:
            return decay
        rate = self._reaction(None)[0]
        for field in self._of.reactants:
            below = np.minimum(
                self._of.grid.in_stores(self._fields[field]) - self._floors[field], 0
            )
            if below.any():
                rate = rate + self.reaction_slope(field) * below
        return decay + rate

    @cached_property
    def _variables(self) -> dict[str, Any]:
        of = self._of
        solutes = {
            name: np.maximum(of.grid.in_stores(self._fields[field]), self._floors[field])
            for field, name in of.reactants.items()
        }
        return of.place | solutes | {"theta": self._moisture.theta, "t": self._time}

    def _reaction(self, by: str | None, **changed: Any) -> tuple[Any, Any]:
        assert self._of.reaction is not None
        return self._of.reaction.expression.with_slope(self._variables | changed, by)

    def reaction_slope(self, field: int) -> Any:
        name = self._of.reactants.get(field)
        return self._reaction(name)[1] if name else 0.0

    def reaction_ratio(self) -> Any:
        """R/c, which Picard and the L-scheme freeze; what others feed into R is left out."""
        field = self._of.field
        if (name := self._of.reactants.get(field)) is None:
            return 0.0
        floor, c = self._floors[field], self._variables[name]
        own = self._reaction(None)[0] - self._reaction(None, **{name: floor})[0]
        return np.maximum(np.where(c > 1e3 * floor, own / c, self.reaction_slope(field)), 0)

    def own_slope(self, rate: float) -> Any:
        """The derivative of rate·density + decay by c, with the water held still."""
        return sum((rate + phase.decay) * phase.slope for phase in self._phases)

    def own_bound(self, rate: float) -> Any:
        """The same with the steeper of chord and tangent, which cannot overshoot."""
        return sum((rate + p.decay) * np.maximum(p.slope, p.ratio) for p in self._phases)

    def water_slope(self, rate: float, slopes: Slopes) -> Any:
        """The derivative of rate·density + loss through the water content."""
        result = (rate + self._of.decay.liquid) * self.c * slopes.water
        if self._of.area:
            by_theta, by_head = self._area_slopes
            of_area = by_theta * slopes.theta + by_head * slopes.scaled_head
            result += (rate + self._of.decay.air_water) * self._excess_ratio * self.c * of_area
        if self._of.reaction and "theta" in self._of.reaction.expression.names:
            result += self._reaction("theta")[1] * slopes.theta
        return result
