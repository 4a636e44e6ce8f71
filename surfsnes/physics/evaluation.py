"""What the equations are evaluated with, and what that yields. Field 0 is the head."""

import numpy as np

from surfsnes.arrays import Floats, IndexRows, Indices, Vectors
from surfsnes.compiled import Record, either, inlined

HEAD = 0


class Stage(Record):
    """A step of backward Euler: the time derivative of what is stored is rate·(stored − base)."""

    time: float
    rate: float
    base: Vectors


class Evaluation(Record):
    """Each array has a row for each field, which that field's equation overwrites."""

    fields: Vectors
    # At each node. Where a value is `held`, that condition stands in place of the balance.
    residual: Vectors
    stored: Vectors
    held: IndexRows
    # The net rate at each contact, and that of each of the case's sources and sinks.
    inflow: Vectors
    accounts: Vectors
    # What runs off at each contact.
    runoff: Vectors
    # On this rank: the loss by decay and reaction, and all that enters or leaves.
    loss: Floats
    throughput: Floats
    # Whether a limiter keeps the field's exact solution from falling below zero.
    is_limited: Indices
    # Whether the field's residual leaves out c times the water's; see `unbalanced_water`.
    follows_water: Indices
    # How often the flow has changed. What depends on the flow alone is kept until it rises.
    flows: int

    def __init__(self, values: Vectors, contacts: int, exchanges: int) -> None:
        self.fields, (fields, nodes) = values, values.shape
        self.residual, self.stored = np.zeros((2, fields, nodes))
        self.held = np.zeros((fields, nodes), np.int32)
        self.is_limited, self.follows_water = np.zeros((2, fields), np.int32)
        self.inflow, self.runoff = np.zeros((2, fields, contacts))
        self.accounts = np.zeros((fields, exchanges))
        self.loss, self.throughput = np.zeros((2, fields))

    @inlined
    def unbalanced_water(self, field: int, node: int) -> float:
        """The part of the water's residual that this solute's equation allows for.

        A solute that is solved after an unfinished flow takes the water that has flowed to a node,
        rather than what its head stores. So a uniform concentration stays uniform.
        """
        residual, is_held = (
            self.residual[HEAD, node],
            self.held[HEAD, node] | self.held[field, node],
        )
        return either((self.follows_water[field] > 0) & (is_held == 0), residual, 0.0)

    @inlined
    def imbalance(self, field: int, node: int) -> float:
        """The rate at which a node's storage outruns what flows to it."""
        carried = self.fields[field, node] * self.unbalanced_water(field, node)
        return self.residual[field, node] + carried


class Direction(Record):
    """A change of some of the fields, in the case's units, and room for what it leads to."""

    change: Vectors
    result: Vectors
    # For each field, whether it changes.
    includes: Indices
