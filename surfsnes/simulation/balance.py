"""Cumulative water and solute balances. Every flux is computed; none is inferred from storage."""

import numpy as np

from surfsnes.arrays import ABSENT, Floats, Vectors
from surfsnes.case.conditions import Atmospheric
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.compiled.sums import summed
from surfsnes.parallel import total
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.richards import Richards
from surfsnes.simulation.parts import Parts

# Each field's row holds its exchanges, and then these.
REACTION, THROUGHPUT, STORAGE = -3, -2, -1
# The rows after the fields'.
RUNOFF, EVAPORATION = -2, -1


class Balance(Record):
    flow: Richards
    owned: int
    initial: Floats
    totals: Vectors
    # At a controlled step's first stage, and at a step's end.
    first_rates: Vectors
    rates: Vectors
    # The totals with each field's error in place of its throughput.
    shown: Vectors

    def __init__(self, state: State, stored: Vectors) -> None:
        self._model, self.flow = state.model, state.flow
        self._labels, self.owned = ["water", *state.model.case.solute], state.model.grid.nodes.owned
        shape = len(stored) + 2, len(state.model.forcing.names) + 3
        self.totals, self.first_rates, self.rates, self.shown = np.zeros((4, *shape))
        self.initial = total(state.model.comm, stored[:, : self.owned].sum(axis=1))
        self.totals[: len(stored), STORAGE] = self.initial
        places = self._find_places()
        self._state, self._parts = state, Parts(state)
        # Those that every format has come first.
        self.format_1_columns, self.columns = list(places), [*places, *self._parts.columns]
        self._places = np.array(
            [row * shape[1] + place % shape[1] for row, place in places.values()]
        )

    def _find_places(self) -> dict[str, tuple[int, int]]:
        """Where each column lies in `shown`."""
        places, fields = {}, len(self._labels)
        for field, label in enumerate(self._labels):
            places[f"{label}.storage"] = field, STORAGE
            for index, (name, exchange) in enumerate(self._model.case.exchanges().items()):
                places[f"{label}.{name}"] = field, index
                if field == HEAD and isinstance(exchange.water, Atmospheric):
                    places[f"water.{name}.runoff"] = fields, index
                    places[f"water.{name}.evaporation"] = fields + 1, index
            if field != HEAD:
                places[f"{label}.reaction"] = field, REACTION
            places[f"{label}.error"] = field, THROUGHPUT
        return places

    def measure(self, rates: Vectors) -> None:
        """Fill `rates` or `first_rates` from the evaluated terms. Collective."""
        _collect_rates(self, rates)
        if self.flow.roots:
            self._collect_uptake(rates)
        if self._model.comm.size > 1:
            rates[:] = total(self._model.comm, rates)

    def add_step(self, rate: float, first_span: float = 0.0, owed: Floats = ABSENT) -> None:
        """Add `rates` over the time 1/rate, and `first_rates` over `first_span`.

        What the nodes are `owed` of each field counts as stored.
        """
        self._parts.update()
        _integrate(self, rate, first_span, owed)

    def _collect_uptake(self, rates: Vectors) -> None:
        taken = [(HEAD, uptake, uptake.rate.sum()) for uptake in self.flow.roots]
        for field, transport in self._state.transport.items():
            taken += [(field, uptake.water, uptake.rate.sum()) for uptake in transport.roots]
        for field, uptake, rate in taken:
            rates[field, uptake.zone.account] = -rate
            rates[field, THROUGHPUT] += abs(rate)

    def row(self) -> list[float]:
        _show(self)
        return self.shown.take(self._places).tolist() + self._parts.row(self.totals[:, STORAGE])

    @property
    def evaporation(self) -> float:
        return float(self.totals[EVAPORATION, :REACTION].sum())

    def sizes(self) -> Floats:
        """What each field's error is relative to: all that has entered or left, or its start."""
        return np.maximum(self.totals[:RUNOFF, THROUGHPUT], np.abs(self.initial)) + 1e-300

    def relative_errors(self) -> dict[str, float]:
        _show(self)
        errors = np.abs(self.shown[:RUNOFF, THROUGHPUT]) / self.sizes()
        return dict(zip(self._labels, errors.tolist(), strict=True))


@kernel
def _collect_rates(balance: Balance, rates: Vectors) -> None:
    flow, terms, forcing = balance.flow, balance.flow.terms, balance.flow.forcing
    rates[:] = 0.0
    for field in range(len(balance.initial)):
        row = rates[field]
        for exchange, rate in enumerate(forcing.sources.totals[field]):
            row[exchange] = rate
        row[THROUGHPUT] = forcing.sources.throughput[field]
        for contact, rate in enumerate(terms.inflow[field]):
            row[forcing.account[field, contact]] += rate
            row[THROUGHPUT] += abs(rate)
        row[REACTION] = -terms.loss[field]
        row[STORAGE] = summed(terms.stored[field, : balance.owned])
    for contact, exchange in enumerate(forcing.account[HEAD]):
        rates[RUNOFF, exchange] += flow.runoff[contact]
        rates[EVAPORATION, exchange] += flow.evaporation[contact]


@kernel
def _integrate(balance: Balance, rate: float, first_span: float, owed: Floats) -> None:
    for row, rates in enumerate(balance.rates):
        first = balance.first_rates[row]
        first[THROUGHPUT] += abs(first[REACTION])
        rates[THROUGHPUT] += abs(rates[REACTION])
        for place in range(len(rates)):
            balance.totals[row, place] += first_span * first[place] + rates[place] / rate
        balance.totals[row, STORAGE] = rates[STORAGE] + (owed[row] if row < len(owed) else 0.0)


@kernel
def _show(balance: Balance) -> None:
    for row, totals in enumerate(balance.totals):
        for place, amount in enumerate(totals):
            balance.shown[row, place] = amount
        if row < len(balance.initial):
            gained = summed(totals[:THROUGHPUT])
            balance.shown[row, THROUGHPUT] = totals[STORAGE] - balance.initial[row] - gained
