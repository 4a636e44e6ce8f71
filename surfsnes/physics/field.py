"""All that the solvers and the step control know of an unknown."""

import math

import numpy as np

from surfsnes.arrays import Floats, Numbers
from surfsnes.compiled import Record, inlined, kernel
from surfsnes.discretization.assembly import Block
from surfsnes.discretization.pattern import Pattern
from surfsnes.parallel import anywhere
from surfsnes.physics.boundaries.forcing import FixedValues
from surfsnes.physics.equation import Equation
from surfsnes.physics.evaluation import Direction
from surfsnes.physics.model import Model

# What the water carries is followed down to this share of its peak.
FAINTEST = 1e-9
# For `extrapolated`: of the last change, of the bend, and of the earlier change within the bend.
Weights = tuple[float, float, float]


class Field(Record):
    """The head, or something that the water carries. A subclass overrides what applies to it."""

    index: int
    equation: Equation
    values: Floats
    fixed: FixedValues
    is_fixed_somewhere: bool
    is_carried: bool
    acts_on_flow: bool
    # Its size in the case, and the size that the tolerances are of at present.
    scale: float
    present_scale: float
    # It is followed down to this share of its peak.
    faintest: float = FAINTEST
    # The amount per volume that goes with that size, and the part of each node's that cannot leave.
    density: float
    unavailable: Floats
    # The range that a solution keeps to.
    floor: float = -math.inf
    ceiling: float = math.inf
    # If above 0, a higher floor that has held so far.
    background: float
    # Fixed steps keep the moves, and so the iteration counts, that have been published for them.
    is_controlled: bool
    # In a message. And in each store, the slope of its amount beside that of `largest_slope`.
    title: str
    elasticity: Numbers = 0.0

    def __init__(self, model: Model, equation: Equation) -> None:
        self.equation, self.index, self.name = equation, equation.field, model.names[equation.field]
        self.values = equation.evaluation.fields[self.index]
        self.fixed = model.forcing.fixed[self.index]
        self.is_fixed_somewhere = anywhere(model.comm, len(self.fixed.node))
        self.scale = self.present_scale = self.density = model.scales[self.index]
        self.unavailable, self._model = np.zeros(len(self.values)), model
        self.is_controlled = model.case.time.step is None

    @inlined
    def lower_bound(self) -> float:
        return self.background if self.background > 0 else self.floor

    @kernel
    def predict(self, now: Floats, before: Floats, first: Floats, weights: Floats) -> None:
        """Set its values to a first iterate, from three time levels; see `extrapolated`."""

    @kernel
    def move(self, direction: Direction, fraction: float) -> None:
        """Fill the result with its values less this fraction of the change, along whatever curve
        makes its equation most nearly linear. The later fields have moved already."""

    @kernel
    def regularize(self, block: Block) -> None:
        """Shift its own block of the Jacobian, if that is singular. Collective."""

    @kernel
    def progress(self) -> float:
        """A count that rises when an iteration gains though the residual does not. Collective."""
        return 0.0

    @kernel
    def begin_solve(self, peak: float, rescales: bool) -> None:
        """Renew the range, and perhaps the scale, given its largest value so far. Collective."""

    @kernel
    def end_solve(self, trough: float, tidies: bool) -> bool:
        """Given its least value so far. If it `tidies`, values that are only just beyond a bound
        go onto it; says whether any has. Collective."""
        return False

    @kernel
    def bound(
        self, start: Floats, stored: Floats, span: float, least: Floats, most: Floats
    ) -> None:
        """The amounts from which backward Euler keeps it in its range, for nodes that began the
        step at `start` and hold `stored`. The fields before it have their base. Collective."""

    @kernel
    def relax(self) -> None:
        """Give up the bounds that are a convenience, until they are next set."""

    @kernel
    def decided(self) -> float:
        """The rate across the boundaries where the soil decides it, on this rank."""
        return 0.0

    @kernel
    def tail_conductance(self, out: Floats) -> None:
        """At each node, its capacity times the fastest rate at which a tail can fall for long."""

    @property
    def pattern(self) -> Pattern:
        """That of its equation's blocks."""
        grid = self._model.grid
        return grid.solute_pattern if self.is_carried else grid.flow_pattern

    @property
    def usual_density(self) -> float:
        return self.scale if self.is_carried else 1.0

    def overlook_traces(self) -> None:
        """Leave out of the Jacobian what it does to others where it is only a trace."""

    def is_mostly_elliptic(self) -> bool:
        """Whether most nodes' amounts do not respond to it at present. Collective."""
        return False

    def largest_slope(self) -> Floats:
        """In each store, a bound on the slope of its amount that comes through the water."""
        raise NotImplementedError


@inlined
def extrapolated(now: float, before: float, first: float, weights: Weights) -> float:
    """The change along the parabola through three levels, as far as it stays near the line."""
    straight = weights[0] * (now - before)
    curved = weights[1] * (now - before - weights[2] * (before - first))
    return straight + min(max(curved, -abs(straight)), abs(straight))
