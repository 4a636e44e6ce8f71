"""The rates through each boundary, source, well and root zone, and their ratios: concentrations."""

from typing import Any

import numpy as np

from surfsnes.arrays import Vectors
from surfsnes.case.conditions import Atmospheric
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.physics.model import Model
from surfsnes.physics.terms import HEAD
from surfsnes.simulation.balance import EVAPORATION, RUNOFF, STORAGE, THROUGHPUT, Balance

# Below this share of all water that moves or could, a rate is what the iteration leaves over.
NEGLIGIBLE = 1e-8


class Fluxes(Record):
    balance: Balance
    duration: float
    # For each solute and exchange; NaN while there is none. A checkpoint stores the peaks.
    concentration: Vectors
    peak: Vectors
    peak_time: Vectors

    def __init__(self, balance: Balance, model: Model) -> None:
        self.balance, self.duration = balance, model.case.time.duration
        self._names, self._solutes = model.forcing.names, list(model.case.solute)
        shape = 3, len(self._solutes), len(self._names)
        self.concentration, self.peak, self.peak_time = np.full(shape, np.nan)
        places = {}
        for field, label in enumerate(["water", *self._solutes]):
            for index, (name, exchange) in enumerate(model.case.exchanges().items()):
                places[f"{label}.{name}"] = field, index
                if field == HEAD and isinstance(exchange.water, Atmospheric):
                    places[f"water.{name}.runoff"] = RUNOFF, index
                    places[f"water.{name}.evaporation"] = EVAPORATION, index
        self._places = np.array(
            [row * balance.rates.shape[1] + i for row, i in places.values()], int
        )
        self.columns = [
            *places,
            *(f"{s}.{n}.concentration" for s in self._solutes for n in self._names),
        ]

    def add_step(self, time: float) -> None:
        """After the balance has added it."""
        if self._solutes:
            _divide(self, time)

    def row(self) -> list[float]:
        return self.balance.rates.take(self._places).tolist() + self.concentration.ravel().tolist()

    def peaks(self) -> dict[str, dict[str, Any]]:
        """By SOLUTE.NAME, of those that water has crossed."""
        return {
            f"{self._solutes[solute]}.{self._names[index]}": {
                "concentration": float(self.peak[solute, index]),
                "time": float(self.peak_time[solute, index]),
            }
            for solute, index in np.argwhere(~np.isnan(self.peak))
        }


@kernel
def _divide(fluxes: Fluxes, time: float) -> None:
    rates = fluxes.balance.rates
    least = NEGLIGIBLE * (rates[HEAD, THROUGHPUT] + rates[HEAD, STORAGE] / fluxes.duration)
    for solute, row in enumerate(fluxes.concentration):
        for i in range(len(row)):
            row[i] = np.nan
            if abs(rates[HEAD, i]) > least:
                row[i] = rates[1 + solute, i] / rates[HEAD, i] + 0.0  # Never −0.
                if not row[i] <= fluxes.peak[solute, i]:
                    fluxes.peak[solute, i], fluxes.peak_time[solute, i] = row[i], time
