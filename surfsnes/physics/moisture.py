"""The water that the soil holds at a given head and surface tension."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.solutes import SurfaceTension
from surfsnes.discretization.grid import Grid
from surfsnes.physics.retention import Retention

HEAD = 0
# Iterates are kept from a relative surface tension below this; a solution there is refused.
LEAST_TENSION = 1e-3


def relative_tension(surfactants: dict[int, SurfaceTension], fields: Any) -> Any:
    """g = 1 − Σ b ln(1 + c/a), with c taken as 0 where an iterate is negative."""
    return 1.0 - sum(
        curve.b * np.log1p(np.maximum(fields[field], 0) / curve.a)
        for field, curve in surfactants.items()
    )


class Slopes(NamedTuple):
    """Derivatives, in each store, by one field's value at the store's node."""

    scaled_head: Any
    theta: Array
    water: Array
    conductivity: Array


class Moisture:
    """θ and k in each store are functions of the scaled head ψ/g."""

    def __init__(
        self,
        grid: Grid,
        retention: Retention,
        surfactants: dict[int, SurfaceTension],
        fields: Sequence[Array],
    ) -> None:
        self._grid, self._retention = grid, retention
        self._surfactants, self._fields = surfactants, fields
        self._slopes: dict[int, Slopes] = {}
        self.head = fields[HEAD]
        self.tension: Any = 1.0
        self.scaled_head = grid.in_stores(self.head)
        if surfactants:
            self.tension = np.maximum(relative_tension(surfactants, fields), LEAST_TENSION)
            self.scaled_head = grid.in_stores(self.head / self.tension)
        self.saturation, self.conductivity, self._curve_slopes = retention.curves(self.scaled_head)
        self.theta = retention.theta_r + retention.span * self.saturation
        self.water = self.theta
        self._elastic = np.ndim(retention.specific_storage) or retention.specific_storage
        if self._elastic:
            pressure = np.maximum(grid.in_stores(self.head), 0)
            self.water = self.theta + retention.specific_storage * pressure
        self.stored = grid.stored(self.water)

    @cached_property
    def curve_slopes(self) -> tuple[Array, Array]:
        """Of Se and k, by the scaled head. The L-scheme never asks for them."""
        slopes = self._curve_slopes()
        del self._curve_slopes  # Frees the terms that the curves kept for this.
        return slopes

    def slopes(self, field: int) -> Slopes:
        if field not in self._slopes:
            chain = self._chain(field)
            of_saturation, conductivity = self.curve_slopes
            theta = water = (self._retention.span * chain) * of_saturation
            if self._elastic and field == HEAD:
                water = theta + self._retention.specific_storage * (self.scaled_head >= 0)
            if self._surfactants:
                conductivity = chain * conductivity
            self._slopes[field] = Slopes(chain, theta, water, conductivity)
        return self._slopes[field]

    def _chain(self, field: int) -> Any:
        """The derivative of ψ/g."""
        if field == HEAD:
            return self._grid.in_stores(1 / self.tension) if self._surfactants else 1.0
        curve, c = self._surfactants[field], self._fields[field]
        falling = curve.b / (curve.a + np.abs(c)) * ((c >= 0) & (self.tension > LEAST_TENSION))
        return self._grid.in_stores(self.head * falling / self.tension**2)
