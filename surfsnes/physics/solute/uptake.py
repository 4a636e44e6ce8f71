"""Passive uptake by roots: their water takes share · min(c, max_concentration) along."""

import math

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.physics.water.uptake import Uptake


class SoluteUptake:
    """Its arrays are for the rank's own nodes."""

    def __init__(self, water: Uptake, solute: str, c: Floats) -> None:
        self.water, self._c, keys = water, c[: len(water.rate)], water.zone.keys
        self._share, self._most = keys.solute[solute], keys.max_concentration.get(solute, math.inf)
        self.is_linear = self._most == math.inf

    @property
    def concentration(self) -> Floats:
        return self._share * np.minimum(self._c, self._most)

    @property
    def rate(self) -> Floats:
        return self.water.rate * self.concentration

    @property
    def slope(self) -> Floats:
        """The rate's derivative by c."""
        return self._share * self.water.rate * (self._c < self._most)
