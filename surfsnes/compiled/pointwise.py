"""Parameters laid out so that a loop over places can be vectorised."""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Numbers, Vectors

# Parameters that are the same everywhere are stored for this many places, and used over again.
CHUNK = 512


def parameter_table(parameters: Sequence[Numbers], size: int) -> Vectors:
    """A row for each parameter. A loop goes through its places in chunks of the table's width."""
    width = size if any(np.ndim(parameter) for parameter in parameters) else min(size, CHUNK)
    return np.array([np.broadcast_to(parameter, width) for parameter in parameters], float)
