"""Terms that take water from the nodes at a rate that depends on the fields, and its solutes."""

import math
from collections.abc import Sequence
from typing import ClassVar

from surfsnes.compiled import kernel, summed
from surfsnes.discretization.assembly import add_to_diagonal
from surfsnes.physics.boundaries.sources import Sources
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.evaluation import Direction
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity


class Sink(Term):
    """A subclass fills `rate` in its `update`. The rest follows, the balance's column too."""

    # The case's table of such sinks.
    table: ClassVar[str]
    account: int
    # At the rank's own nodes.
    rate: Quantity
    # Whether it takes water without all of its solutes, at present.
    leaves_solute: bool
    # Of a wide sink, the share by which the last product changed all of its rates.
    spread: float

    def __init__(self, model: Model, name: str) -> None:
        """It is booked to the exchange of this name."""
        self.name, self.account = name, model.forcing.names.index(name)
        self.rate = Quantity(model.grid.nodes.owned)
        self.quantities = (self.rate,)

    @classmethod
    def all_of(cls, model: Model) -> Sequence["Sink"]:
        """Those that the case has."""
        return [cls(model, name) for name in getattr(model.case, cls.table, ())]

    def carried(self, solute: str) -> tuple[float, float]:
        """Its water has share · min(c, most) of this solute. Returns the share and the most."""
        return 1.0, math.inf

    @kernel
    def add(self, equation: Equation) -> None:
        made, field, rate = equation.evaluation, equation.field, self.rate.values
        for node in range(len(rate)):
            made.residual[field, node] += rate[node]
        taken = summed(rate)
        made.accounts[field, self.account] -= taken
        made.throughput[field] += abs(taken)

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        add_to_diagonal(to.block, 1.0, self.rate.slopes)


class Carried(Sink):
    """What a sink's water takes along: share · min(c, most)."""

    water: Sink
    share: float
    most: float

    def __init__(self, model: Model, water: Sink, share: float, most: float) -> None:
        super().__init__(model, water.name)
        self.water, self.share, self.most = water, share, most
        self.is_linear = self.most == math.inf

    @kernel
    def update(self, equation: Equation) -> None:
        for node in range(equation.owned):
            c = min(self.most, equation.unknown(equation.field, node))
            self.rate.set(node, self.water.rate.at(node, equation.column) * (self.share * c))

    @kernel
    def add_product(self, equation: Equation, direction: Direction) -> None:
        for node in range(equation.owned if self.water.spread else 0):
            direction.result[equation.field, node] += self.water.spread * self.rate.values[node]


class Supplied(Term):
    """The case's sources, whose rates are prescribed."""

    sources: Sources

    @kernel
    def add(self, equation: Equation) -> None:
        made, field = equation.evaluation, equation.field
        for node, rate in enumerate(self.sources.at_nodes[field]):
            made.residual[field, node] -= rate
        for account, rate in enumerate(self.sources.totals[field]):
            made.accounts[field, account] += rate
            made.throughput[field] += abs(rate)

    @classmethod
    def of(cls, model: Model, field: int) -> list[Term]:
        sources = model.forcing.sources
        return [cls(sources=sources)] * any(part.field == field for part in sources.parts)
