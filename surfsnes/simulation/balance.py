"""Cumulative water and solute balances. Every flux is computed; none is inferred from storage."""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.conditions import Atmospheric
from surfsnes.parallel import total
from surfsnes.physics.model import Model, State

# Each field's row holds its exchanges, and then these.
REACTION, THROUGHPUT, STORAGE = -3, -2, -1


class Balance:
    """Rows are the fields, and then the water's runoff and its evaporation."""

    def __init__(self, model: Model, stored: Sequence[Array]) -> None:
        self._model = model
        self._labels = ["water", *model.case.solute]
        self.totals = np.zeros((len(stored) + 2, len(model.loads.names) + 3))
        self.last_step = np.zeros_like(self.totals)
        owned = model.grid.nodes.owned
        self.initial = np.array(total(model.comm, [amounts[:owned].sum() for amounts in stored]))
        self.totals[: len(stored), STORAGE] = self.initial
        self._places = self._find_places()
        self.columns = list(self._places)

    def _find_places(self) -> dict[str, tuple[int, int]]:
        """Where each column lies in the totals. The errors borrow the throughput's place."""
        places, fields = {}, len(self._labels)
        for field, label in enumerate(self._labels):
            places[f"{label}.storage"] = field, STORAGE
            for index, (name, exchange) in enumerate(self._model.case.exchanges().items()):
                places[f"{label}.{name}"] = field, index
                if field == 0 and isinstance(exchange.water, Atmospheric):
                    places[f"water.{name}.runoff"] = fields, index
                    places[f"water.{name}.evaporation"] = fields + 1, index
            if field:
                places[f"{label}.reaction"] = field, REACTION
            places[f"{label}.error"] = field, THROUGHPUT
        return places

    def add_step(self, state: State, weight: float) -> None:
        """Integrate the rates by the formula that the step itself used."""
        loads, owned = self._model.loads, self._model.grid.nodes.owned
        rates, count = np.zeros_like(self.totals), len(loads.names)
        for field, row in enumerate(rates[:-2]):
            equation, sources = state.equation(field), loads.source_totals[field]
            inflow, loss = equation.inflow, equation.loss
            row[:count] = np.bincount(loads.account[field], inflow, count) + sources
            throughput = np.abs(inflow).sum() + np.abs(sources).sum()
            row[count:] = -loss, throughput, equation.stored[:owned].sum()
        rates[-2, :count] = np.bincount(loads.account[0], state.flow.runoff, count)
        rates[-1, :count] = np.bincount(loads.account[0], state.flow.evaporation, count)
        rates = total(self._model.comm, rates)
        rates[:, THROUGHPUT] += np.abs(rates[:, REACTION])
        self.last_step = weight * self.last_step + rates / state.problem.step.rate
        self.totals += self.last_step
        self.totals[:, STORAGE] = rates[:, STORAGE]

    def _errors(self) -> Array:
        fields = self.totals[:-2]
        return fields[:, STORAGE] - self.initial - fields[:, :THROUGHPUT].sum(axis=1)

    def row(self) -> list[float]:
        shown = self.totals.copy()
        shown[:-2, THROUGHPUT] = self._errors()
        table = shown.tolist()
        return [table[row][column] for row, column in self._places.values()]

    def relative_errors(self) -> dict[str, float]:
        sizes = np.maximum(self.totals[:-2, THROUGHPUT], np.abs(self.initial))
        errors = np.abs(self._errors()) / np.maximum(sizes, 1e-300)
        return dict(zip(self._labels, errors.tolist(), strict=True))
