"""The temperature as an unknown. It has no bounds to keep to."""

import math

from surfsnes.arrays import Floats
from surfsnes.compiled import fill, kernel
from surfsnes.physics.equation import Equation
from surfsnes.physics.evaluation import Direction
from surfsnes.physics.field import Field, extrapolated
from surfsnes.physics.model import Model

# In kelvins, the most that one iteration moves it. The laws of water mean nothing far beyond.
LARGEST = 50.0


class Temperature(Field):
    def __init__(self, model: Model, equation: Equation) -> None:
        super().__init__(model, equation)
        self.is_carried, self.title = True, "heat"
        self.acts_on_flow = self.index in model.acting_fields

    @kernel
    def predict(self, now: Floats, before: Floats, first: Floats, weights: Floats) -> None:
        own = weights[0], weights[1], weights[2]
        for i in range(len(now)):
            self.values[i] = now[i] + extrapolated(now[i], before[i], first[i], own)

    @kernel
    def move(self, direction: Direction, fraction: float) -> None:
        drop, moved = direction.change[self.index], direction.result[self.index]
        for node in range(self.equation.owned):
            moved[node] = self.values[node] - min(max(fraction * drop[node], -LARGEST), LARGEST)

    @kernel
    def bound(
        self, start: Floats, stored: Floats, span: float, least: Floats, most: Floats
    ) -> None:
        fill(least, -math.inf)
        fill(most, math.inf)

    def largest_slope(self) -> Floats:
        """Through the tension, which falls by a 500th in each kelvin."""
        heat = self._model.case.heat
        share = self.scale / 500 if heat and heat.surface_tension else 0.0
        return share * self._model.largest_capacities[1]
