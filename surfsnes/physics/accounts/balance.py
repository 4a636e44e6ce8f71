"""Cumulative water and solute balances. Every flux is computed; none is inferred from storage."""

from collections.abc import Iterable, Sequence

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors, indices
from surfsnes.case.case import Case
from surfsnes.case.heat import WATER_CAPACITY
from surfsnes.case.units import Dimension
from surfsnes.compiled import Record, copy, fill, flat, inlined, kernel, summed
from surfsnes.parallel import total
from surfsnes.physics.accounts.parts import Parts
from surfsnes.physics.accounts.planes import Plane
from surfsnes.physics.boundaries.cover import EVAPORATION, INTERCEPTION, IRRIGATION
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.state import State
from surfsnes.physics.water.richards import Richards

# Each field's row holds its exchanges, the planes, and then these.
REACTION, THROUGHPUT, STORAGE = -3, -2, -1
# After the fields' rows come their runoffs, and those of cover.py.
COVERS = {"interception": INTERCEPTION, "irrigation": IRRIGATION}


def runoff_places(case: Case) -> dict[str, tuple[int, int]]:
    """The columns of the solutes' runoff, each with its row and its exchange."""
    skies = case.ledger.skies
    return {
        f"{solute}.{name}.runoff": (len(case.substances) + field, index)
        for field, solute in enumerate(case.solute, start=1)
        for index, name in enumerate(case.exchanges())
        if name in skies
    }


def rate_places(case: Case, field: int) -> dict[str, tuple[int, int]]:
    """The same for what crosses the exchanges and the planes, of one field."""
    places, label = {}, case.substances[field]
    skies = () if field != HEAD else case.ledger.skies
    for index, name in enumerate([*case.exchanges(), *case.output.planes]):
        places[f"{label}.{name}"] = field, index
        if name in skies:
            places[f"water.{name}.runoff"] = len(case.substances), index
            places[f"water.{name}.evaporation"] = EVAPORATION, index
            kinds = (kind for own, kind in case.ledger.covers if own == name and kind in COVERS)
            places |= {f"water.{name}.{kind}": (COVERS[kind], index) for kind in kinds}
    return places


class Balance(Record):
    flow: Richards
    forcing: Forcing
    parts: Parts
    planes: Sequence[Plane]
    exchanges: int
    initial: Floats
    totals: Vectors
    # At a controlled step's first stage, and at a step's end.
    first_rates: Vectors
    rates: Vectors
    # The totals with each field's error in place of its throughput, and where each column is there.
    shown: Vectors
    places: Indices
    later_places: Indices
    # For each row, what a unit of it is in the tables: heat is in joules there.
    units: Floats

    def __init__(self, state: State, stored: Vectors) -> None:
        self._model, self.flow, self.forcing = state.model, state.flow, state.forcing
        self._labels, self.parts = state.model.case.substances, Parts(state)
        self.planes = [Plane(state, name) for name in state.model.case.output.planes]
        self.names = [*state.forcing.names, *state.model.case.output.planes]
        rows = 2 * len(stored) + 1 + len(COVERS) * bool(state.model.case.ledger.covers)
        shape, self.exchanges, self.units = (
            (rows, len(self.names) + 3),
            len(state.forcing.names),
            np.ones(rows),
        )
        if state.model.case.has_heat:
            per_volume = state.model.case.units.system().from_si(Dimension(length=-3))
            self.units[len(stored) - 1] = WATER_CAPACITY * per_volume
        self.totals, self.first_rates, self.rates, self.shown = np.zeros((4, *shape))
        self.initial = total(state.model.comm, stored[:, : state.flow.owned].sum(axis=1))
        self.totals[: len(stored), STORAGE] = self.initial
        places = self._find_places()
        # Those that every format has come first.
        later = runoff_places(state.model.case)
        self.columns = [*places, *self.parts.columns, *later]
        # How many of them each earlier format has.
        self.counts = {1: len(places), 2: len(self.columns) - len(later)}
        self.places, self.later_places = (self.flattened(p.values()) for p in (places, later))

    def flattened(self, places: Iterable[tuple[int, int]]) -> Indices:
        rows, columns = self.shown.shape
        return indices([row % rows * columns + place % columns for row, place in places])

    def _find_places(self) -> dict[str, tuple[int, int]]:
        """Where each column lies in `shown`."""
        places = {}
        for field, label in enumerate(self._labels):
            places[f"{label}.storage"] = field, STORAGE
            places |= rate_places(self._model.case, field)
            if label in self._model.case.solute:
                places[f"{label}.reaction"] = field, REACTION
            places[f"{label}.error"] = field, THROUGHPUT
        return places

    @kernel
    def measure(self, rates: Vectors) -> None:
        """Fill `rates` or `first_rates` from the evaluated state. Collective."""
        made, boundaries, account = self.flow.evaluation, self.flow.boundaries, self.forcing.account
        fill(rates, 0.0)
        for field in range(len(self.initial)):
            row = rates[field]
            for exchange, rate in enumerate(made.accounts[field]):
                row[exchange] = rate
                row[THROUGHPUT] += abs(rate)
            for contact, rate in enumerate(made.inflow[field]):
                row[account[field, contact]] += rate
                row[THROUGHPUT] += abs(rate)
            for contact, rate in enumerate(made.runoff[field]):
                rates[len(self.initial) + field, account[HEAD, contact]] += rate
            row[REACTION] = -made.loss[field]
            row[STORAGE] = summed(made.stored[field, : self.flow.owned])
        for contact, exchange in enumerate(account[HEAD]):
            rates[EVAPORATION, exchange] += boundaries.evaporation[contact]
        for cover in self.forcing.covers:
            cover.book(rates)
        for k, plane in enumerate(self.planes):
            plane.measure(rates, self.exchanges + k)
        self.flow.team.add_up(flat(rates))

    @kernel
    def add_step(self, rate: float, first_span: float, owed: Floats) -> None:
        """Add `rates` over the time 1/rate, and `first_rates` over `first_span`.

        What the nodes are `owed` of each field, unless that is absent, counts as stored.
        """
        self.parts.update()
        for row, rates in enumerate(self.rates):
            first = self.first_rates[row]
            first[THROUGHPUT] += abs(first[REACTION])
            rates[THROUGHPUT] += abs(rates[REACTION])
            for place in range(len(rates)):
                self.totals[row, place] += first_span * first[place] + rates[place] / rate
            self.totals[row, STORAGE] = rates[STORAGE] + (owed[row] if row < len(owed) else 0.0)

    @inlined
    def as_shown(self, rows: Vectors, place: int) -> float:
        return flat(rows)[place] * self.units[place // rows.shape[1]]

    @kernel
    def fill_row(self, out: Floats) -> None:
        copy(self.totals, self.shown)
        for field, initial in enumerate(self.initial):
            gained = summed(self.totals[field, : self.exchanges]) + self.totals[field, REACTION]
            self.shown[field, THROUGHPUT] = self.totals[field, STORAGE] - initial - gained
        for column, place in enumerate(self.places):
            out[column] = self.as_shown(self.shown, place)
        self.parts.fill_row(self.totals, out[len(self.places) :])
        for column, place in enumerate(self.later_places):
            out[len(out) - len(self.later_places) + column] = flat(self.shown)[place]

    def book(self, event: str, gained: Floats, ponds: Floats) -> None:
        """What each field has gained by an event. What the ponds held before and lack runs off."""
        fields, spilt = len(gained), ponds - self.parts.held[: len(ponds)]
        if event in self.names:
            self.totals[:fields, self.names.index(event)] += gained
            self.totals[:fields, THROUGHPUT] += np.abs(gained)
            self.totals[:fields, STORAGE] += gained
        for (field, name), amount in zip(self.parts.pond_places, spilt, strict=True):
            self.totals[fields + field, self.names.index(name)] += amount

    def row(self) -> list[float]:
        self.fill_row(row := np.empty(len(self.columns)))
        return row.tolist()

    @property
    def evaporation(self) -> float:
        return float(self.totals[EVAPORATION, :REACTION].sum())

    @inlined
    def size(self, field: int) -> float:
        """What a field's error is relative to: all that has entered or left, or its start."""
        return max(self.totals[field, THROUGHPUT], abs(self.initial[field])) + 1e-300

    def relative_errors(self) -> dict[str, float]:
        self.row()
        errors = np.abs(self.shown[:, THROUGHPUT])
        return {label: float(errors[f] / self.size(f)) for f, label in enumerate(self._labels)}
