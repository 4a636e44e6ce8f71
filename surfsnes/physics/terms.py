"""What the equations of all fields have in common. Field 0 is the head; the solutes follow."""

from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Floats, IndexRows, Indices, Vectors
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

    def __init__(self, fields: int, nodes: int, contacts: int) -> None:
        self.residual, self.stored = np.zeros((2, fields, nodes))
        self.held = np.zeros((fields, nodes), np.int32)
        self.is_limited = np.zeros(fields, np.int32)
        self.inflow = np.zeros((fields, contacts))
        self.loss, self.throughput = np.zeros((2, fields))
