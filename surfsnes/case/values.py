"""The forms a value can take: functions of place and time."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array, Numbers
from surfsnes.case.enclosure import Enclosure, Interval
from surfsnes.case.expression import Expression
from surfsnes.case.units import Dimension
from surfsnes.errors import CaseError, point_text

AXES = {1: ("z",), 2: ("x", "z"), 3: ("x", "y", "z")}

# A profile's bends are followed inside the cells until they cut so many; its jumps always are.
MOST_BENDS = 2_000_000


@dataclass
class Ground:
    """What depths count from: the top of a box, or a mesh file's relief once that has been read."""

    top: float | None = None
    relief: Callable[[Array], Array] | None = None

    def depth(self, points: Array) -> Array:
        if self.top is not None:
            return self.top - points[:, -1]
        assert self.relief
        return self.relief(points) - points[:, -1]

    def __getstate__(self) -> dict[str, Any]:
        return {"top": self.top}


class Places(NamedTuple):
    """Where a value is wanted: the points, and a way to read the mesh's fields at them."""

    points: Array
    field: Callable[[str], Array]


class Range(NamedTuple):
    """The numbers that a key accepts."""

    above: float = -math.inf
    at_least: float = -math.inf
    at_most: float = math.inf
    # Whether tables of soil properties often give the key's logarithm.
    often_as_log: float = False

    def excludes(self, numbers: Any) -> Any:
        inside = (numbers > self.above) & (numbers >= self.at_least) & (numbers <= self.at_most)
        return ~(np.isfinite(numbers) & inside)

    def complaint(self, number: float) -> str:
        if not math.isfinite(number):
            return f"must be finite, but is {number}"
        if number > self.at_most:
            return f"must be at most {self.at_most:g}, but is {number:g}"
        if number <= self.above:
            complaint = f"must be greater than {self.above:g}, but is {number:g}"
            if self.often_as_log and number != 0 and number > -30:
                hint = f"if that is its logarithm, as Rosetta gives it, write {10**number:.3g}"
                return f"{complaint}; {hint}"
            return complaint
        return f"must be at least {self.at_least:g}, but is {number:g}"

    def check(self, number: float) -> float:
        if self.excludes(number):
            raise ValueError(self.complaint(number))
        return number


@dataclass
class Value:
    """A value of the case file. It knows its key, so that it can name it in an error."""

    written: Any
    range: Range = field(default=Range(), kw_only=True)
    key: str = field(default="", kw_only=True, compare=False)
    dimension: Dimension = field(default=Dimension(), kw_only=True, compare=False)
    # What its reader was unsure of, and what it has made of the input.
    warnings: Sequence[str] = field(default=(), kw_only=True, compare=False)
    notes: Sequence[str] = field(default=(), kw_only=True, compare=False)
    # The units that its file gives it.
    stated_units: Sequence[str] = field(default=(), kw_only=True, compare=False)
    # Whether it is a number that was written without a unit.
    is_bare: bool = field(default=False, kw_only=True, compare=False)

    @property
    def varies_in_time(self) -> bool:
        return False

    @property
    def varies_in_space(self) -> bool:
        return not isinstance(self, Constant | Series)

    def jumps(self) -> Sequence[float]:
        """The times at which the value or its slope may jump."""
        return ()

    @property
    def may_break(self) -> bool:
        return False

    def breaks(self, points: Array, cells: Array) -> tuple[Array, list["Formula"]]:
        """The cells that it may jump or bend in, and formulas that are 0 where it does."""
        return np.zeros(len(cells), bool), []

    def axes(self, dimension: int) -> list[int]:
        """Those that it may vary along."""
        return list(range(dimension))

    def in_soil(self, name: str) -> "Value":
        return self

    def at(self, places: Places, time: float = 0.0) -> Numbers:
        """One number for all the places, or one for each. Out of range is a CaseError."""
        try:
            numbers = self._evaluate(places, time)
        except ValueError as error:
            raise CaseError(f"{self.key}: {error}") from None
        if self.range.at_least == 0:  # A formula that touches zero may miss it by rounding.
            rounding = 1e-13 * np.max(np.abs(numbers), initial=0, where=np.isfinite(numbers))
            numbers = np.where(numbers >= -rounding, np.maximum(numbers, 0), numbers)
        bad = np.broadcast_to(self.range.excludes(numbers), len(places.points))
        if bad.any():
            first = bad.argmax()
            complaint = self.range.complaint(np.broadcast_to(numbers, bad.shape)[first])
            when = f" and t = {time:g}" if self.varies_in_time else ""
            raise CaseError(f"{self.key}: {complaint} at {point_text(places.points[first])}{when}")
        return numbers

    def _evaluate(self, places: Places, time: float) -> Numbers:
        raise NotImplementedError


@dataclass
class Constant(Value):
    def at(self, places: Places, time: float = 0.0) -> Numbers:
        return self.written


@dataclass
class Steady(Value):
    """The initial head of steady flow. Until that is found, it stands for 0."""

    def at(self, places: Places, time: float = 0.0) -> Numbers:
        return 0.0


@dataclass
class Formula(Value):
    expression: Expression = field(compare=False)
    ground: Ground = field(default_factory=Ground, compare=False)

    @property
    def varies_in_time(self) -> bool:
        return "t" in self.expression.names

    @property
    def varies_in_space(self) -> bool:
        return bool(self.expression.names - {"t"})

    def jumps(self) -> Sequence[float]:
        return self.expression.thresholds("t")

    def variables(self, points: Array, time: float) -> dict[str, Numbers]:
        axes = AXES[points.shape[1]]
        for missing in sorted(self.expression.names & {"x", "y"} - set(axes)):
            raise ValueError(f"there is no '{missing}': this mesh has {', '.join(axes)}")
        depth = {"depth": self.ground.depth(points)} if "depth" in self.expression.names else {}
        return {"t": time, **dict(zip(axes, points.T, strict=True)), **depth}

    def _evaluate(self, places: Places, time: float) -> Numbers:
        return self.expression(self.variables(places.points, time))

    def _surfaces(self) -> list["Formula"]:
        """Those that move in time are left out."""
        found = (Formula("", gap, self.ground) for gap in self.expression.differences())
        return [gap for gap in found if gap.varies_in_space and not gap.varies_in_time]

    @property
    def may_break(self) -> bool:
        return bool(self._surfaces())

    def breaks(self, points: Array, cells: Array) -> tuple[Array, list["Formula"]]:
        is_cut, surfaces = np.zeros(len(cells), bool), []
        for surface in self._surfaces():
            try:
                low, high = surface.bounds(points[cells])
            except ValueError as error:
                raise CaseError(f"{self.key}: {error}") from None
            margin = 1e-9 * np.minimum(high - low, 1e300)
            if (touches := (low <= margin) & (high >= -margin) & (high > low)).any():
                is_cut |= touches
                surfaces.append(surface)
        return is_cut, surfaces

    def levels(self, points: Array) -> Array:
        """At points that may have more axes than one, and with no check of the range."""
        numbers = self.expression(self.variables(points.reshape(-1, points.shape[-1]), 0.0))
        return np.nan_to_num(numbers, posinf=1e300, neginf=-1e300).reshape(points.shape[:-1])

    def bounds(self, corners: Array) -> Interval:
        """Within each of the cells that have these corners."""
        variables = self.variables(corners.reshape(-1, corners.shape[2]), 0.0)
        rows = {n: np.reshape(variables[n], corners.shape[:2]) for n in self.expression.names}
        spans = {name: Interval(row.min(axis=1), row.max(axis=1)) for name, row in rows.items()}
        found = Enclosure(self.expression, spans)
        return Interval(found.low, found.high)

    def axes(self, dimension: int) -> list[int]:
        names = self.expression.names
        if "depth" in names:
            names = names | ({"z"} if self.ground.top is not None else {"x", "y", "z"})
        return [place for place, axis in enumerate(AXES[dimension]) if axis in names]


@dataclass
class Series(Value):
    times: Sequence[float]
    values: Sequence[float]
    linear: bool
    # The sums of the positive and of the negative numbers, beyond the run's period too.
    signs: tuple[float, float] = (0.0, 0.0)

    @property
    def varies_in_time(self) -> bool:
        return True

    def jumps(self) -> Sequence[float]:
        if self.linear:
            return self.times
        return np.asarray(self.times)[:-1][np.diff(self.values) != 0].tolist()

    def within(self, start: float, end: float) -> tuple[Array, float]:
        """The values that it takes in this period, and its integral."""
        times, values = np.asarray(self.times), np.asarray(self.values)
        knots = np.concatenate(
            [[start], times[(times > start) & (times < end * (1 - 1e-13))], [end]]
        )
        if self.linear:
            taken = np.interp(knots, times, values)
            return taken, float(np.diff(knots) @ (taken[1:] + taken[:-1]) / 2)
        taken = values[
            np.searchsorted(times, (knots[1:] + knots[:-1]) / 2).clip(max=len(times) - 1)
        ]
        return taken, float(np.diff(knots) @ taken)

    def at(self, places: Places, time: float = 0.0) -> Numbers:
        last = len(self.times) - 1
        # The margin keeps a step that ends on a jump, give or take rounding, before the jump.
        index = min(bisect.bisect_left(self.times, time * (1 - 1e-13)), last)
        if not self.linear or index == 0:
            return self.values[index]
        weight = (self.times[index] - time) / (self.times[index] - self.times[index - 1])
        return weight * self.values[index - 1] + (1 - weight) * self.values[index]


@dataclass
class Profile(Value):
    """Joined linearly along one axis, and level beyond its ends."""

    axis: str
    coordinates: list[float]
    values: Sequence[float]
    ground: Ground = field(default_factory=Ground, compare=False)

    def _beyond(self, coordinate: float) -> Formula:
        gap = Expression(f"{self.axis} - {coordinate!r}", [self.axis])
        return Formula("", gap, self.ground)

    def _evaluate(self, places: Places, time: float) -> Numbers:
        return np.interp(self._beyond(0.0).levels(places.points), self.coordinates, self.values)

    def highest_over(self, points: Array) -> float:
        """Along the stretch of its axis that these points cover."""
        along, knots = self._beyond(0.0).levels(points), np.array(self.coordinates)
        ends = np.array([along.min(), along.max()]) + 1e-12 * np.ptp(along) * np.array([1, -1])
        inside = np.array(self.values)[(ends[0] < knots) & (knots < ends[1])]
        return float(np.append(inside, np.interp(ends, knots, self.values)).max())

    @property
    def may_break(self) -> bool:
        return True

    def breaks(self, points: Array, cells: Array) -> tuple[Array, list[Formula]]:
        """A bend at a node breaks nothing, so a profile of nodal values stays as it is."""
        try:
            along = self._beyond(0.0).levels(points)[cells]
        except ValueError as error:
            raise CaseError(f"{self.key}: {error}") from None
        low, high, knots = along.min(axis=1), along.max(axis=1), np.array(self.coordinates)
        is_cut, cutting = np.zeros(len(cells), bool), set()
        for places, margin in ((knots[1:][np.diff(knots) == 0], 1e-9), (np.unique(knots), -1e-6)):
            first = np.searchsorted(places, low - margin * (high - low))
            last = np.searchsorted(places, high + margin * (high - low))
            is_cut |= last > first
            if margin > 0 or (last - first).sum() <= MOST_BENDS:
                begun, ended = (
                    np.bincount(end, minlength=len(places) + 1) for end in (first, last)
                )
                cutting |= set(places[np.cumsum(begun - ended)[:-1] > 0].tolist())
        return is_cut, [self._beyond(coordinate) for coordinate in sorted(cutting)]

    def axes(self, dimension: int) -> list[int]:
        return self._beyond(0.0).axes(dimension)


@dataclass
class MeshField(Value):
    name: str
    factor: float

    def _evaluate(self, places: Places, time: float) -> Numbers:
        return self.factor * places.field(self.name)


@dataclass
class Sampled(MeshField):
    """A number for each of the mesh's points or cells. The mesh gets them as a field."""

    PREFIX = "array "
    numbers: Array = field(compare=False)


@dataclass
class RandomField(Value):
    """A Gaussian field with the covariance deviation² exp(−r²/ℓ²), as a sum of random waves.

    It is a function of the coordinates alone, so no mesh or partition can change it.
    """

    WAVES = 400

    seed: int
    correlation_lengths: list[float]
    mean: float
    deviation: float
    limits: tuple[float, float]
    transform: Expression = field(compare=False)

    def _evaluate(self, places: Places, time: float) -> Numbers:
        dimension = places.points.shape[1]
        if len(self.correlation_lengths) not in (1, dimension):
            raise ValueError(f"correlation_length needs one number, or {dimension}")
        # NumPy guarantees the stream of RandomState, and of no newer generator, across versions.
        random = np.random.RandomState(self.seed)
        phases = random.uniform(0, 2 * np.pi, self.WAVES)
        waves = random.normal(0, math.sqrt(2), (self.WAVES, dimension)) / self.correlation_lengths
        total = np.zeros(len(places.points))
        for wave, phase in zip(waves, phases, strict=True):
            total += np.cos(places.points @ wave + phase)
        gaussian = self.mean + self.deviation * math.sqrt(2 / self.WAVES) * total
        return self.transform({"r": np.clip(gaussian, *self.limits)})


@dataclass
class PerSoil(Value):
    values: dict[str, Value]

    @property
    def may_break(self) -> bool:
        return any(value.may_break for value in self.values.values())

    def in_soil(self, name: str) -> Value:
        return self.values[name]


@dataclass
class Scaled(Value):
    """Another value, times a factor."""

    value: Value
    factor: float

    @property
    def may_break(self) -> bool:
        return self.value.may_break

    def breaks(self, points: Array, cells: Array) -> tuple[Array, list[Formula]]:
        return self.value.breaks(points, cells)

    def axes(self, dimension: int) -> list[int]:
        return self.value.axes(dimension)

    def in_soil(self, name: str) -> Value:
        return Scaled(self.written, self.value.in_soil(name), self.factor)

    def at(self, places: Places, time: float = 0.0) -> Numbers:
        return self.factor * self.value.at(places, time)
