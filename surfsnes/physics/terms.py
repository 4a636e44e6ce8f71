"""What the equations of all fields have in common. Field 0 is the head; the solutes follow."""

from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Floats, IndexRows, Indices, Vectors
from surfsnes.compiled.kernels import inlined
from surfsnes.compiled.records import Record

HEAD = 0


class TimeStep(NamedTuple):
    """The time derivative of what is stored is rate·(stored − base[field])."""

    time: float
    rate: float
    base: Vectors


class Terms(Record):
    """What an evaluation of each field's equation yields, with a row for each field."""

    # At each node. Where a value is `held`, that condition stands in place of the balance.
    residual: Vectors
    stored: Vectors
    held: IndexRows
    # The net rate at each contact.
    inflow: Vectors
    # On this rank: the loss by decay and reaction, and all that enters or leaves.
    loss: Floats
    throughput: Floats
    # Whether a limiter keeps the field's exact solution from falling below zero.
    is_limited: Indices
    # For each field, whether its residual leaves out c times the water's; see `imbalance`.
    follows_water: Indices
    fields: Vectors

    def __init__(self, values: Vectors, contacts: int) -> None:
        self.fields, (fields, nodes) = values, values.shape
        self.residual, self.stored = np.zeros((2, fields, nodes))
        self.held = np.zeros((fields, nodes), np.int32)
        self.is_limited, self.follows_water = np.zeros((2, fields), np.int32)
        self.inflow = np.zeros((fields, contacts))
        self.loss, self.throughput = np.zeros((2, fields))


@inlined
def unbalanced_water(terms: Terms, field: int, node: int) -> float:
    """The part of the water's residual that this solute's equation allows for.

    A solute that is solved after an unfinished flow takes the water that has flowed to a node,
    rather than what its head stores. So a uniform concentration stays uniform.
    """
    follows = terms.follows_water[field] and not (terms.held[HEAD, node] or terms.held[field, node])
    return terms.residual[HEAD, node] if follows else 0.0


@inlined
def imbalance(terms: Terms, field: int, node: int) -> float:
    """The rate at which a node's storage outruns what flows to it."""
    carried = terms.fields[field, node] * unbalanced_water(terms, field, node)
    return terms.residual[field, node] + carried
