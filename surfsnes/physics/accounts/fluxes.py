"""The rates through each boundary, source, well and root zone, and their ratios: concentrations."""

from typing import Any

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors
from surfsnes.compiled import Record, flat, inlined, kernel
from surfsnes.physics.accounts.balance import (
    STORAGE,
    THROUGHPUT,
    Balance,
    rate_places,
    runoff_places,
)
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model

# Below this share of all water that moves or could, a rate is what the iteration leaves over.
NEGLIGIBLE = 1e-8


class Fluxes(Record):
    balance: Balance
    duration: float
    # For each solute and exchange; NaN while there is none. A checkpoint stores the peaks.
    concentration: Vectors
    peak: Vectors
    peak_time: Vectors
    # Where each column lies in the balance's rates.
    places: Indices

    def __init__(self, balance: Balance, model: Model) -> None:
        self.balance, self.duration = balance, model.case.time.duration
        self._names, self._solutes = balance.names, list(model.case.solute)
        shape = 3, len(self._solutes), len(self._names)
        self.concentration, self.peak, self.peak_time = np.full(shape, np.nan)
        places: dict[str, tuple[int, int]] = {}
        for field in range(len(model.names)):
            places |= rate_places(model.case, field)
        self.places = balance.flattened(places.values())
        self.columns = [
            *places,
            *(f"{s}.{n}.concentration" for s in self._solutes for n in self._names),
            *runoff_places(model.case),
        ]

    @kernel
    def add_step(self, time: float) -> None:
        """After the balance has added it."""
        rates = self.balance.rates
        least = NEGLIGIBLE * (rates[HEAD, THROUGHPUT] + rates[HEAD, STORAGE] / self.duration)
        for solute, row in enumerate(self.concentration):
            for i in range(len(row)):
                row[i] = np.nan
                if abs(rates[HEAD, i]) > least:
                    row[i] = rates[1 + solute, i] / rates[HEAD, i] + 0.0  # Never −0.
                    if not row[i] <= self.peak[solute, i]:
                        self.peak[solute, i], self.peak_time[solute, i] = row[i], time

    @inlined
    def fill_row(self, out: Floats) -> None:
        for column, place in enumerate(self.places):
            out[column] = self.balance.as_shown(self.balance.rates, place)
        for i, concentration in enumerate(flat(self.concentration)):
            out[len(self.places) + i] = concentration
        later = self.balance.later_places
        for column, place in enumerate(later):
            out[len(out) - len(later) + column] = flat(self.balance.rates)[place]

    def peaks(self) -> dict[str, dict[str, Any]]:
        """By SOLUTE.NAME, of those that water has crossed."""
        return {
            f"{self._solutes[solute]}.{self._names[index]}": {
                "concentration": float(self.peak[solute, index]),
                "time": float(self.peak_time[solute, index]),
            }
            for solute, index in np.argwhere(~np.isnan(self.peak))
        }
