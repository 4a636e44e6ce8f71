"""A case's arrays as fields of its mesh."""

import math

import numpy as np

from surfsnes.case.case import Case
from surfsnes.case.values import Sampled
from surfsnes.errors import CaseError
from surfsnes.mesh.plex import Plex


def attach_arrays(plex: Plex, case: Case) -> None:
    """They are in the order of the ids, as a gathered result is. Collective."""
    mesh, arrays = plex.mesh, {value.name: value for value in case.arrays}
    kinds = [
        (mesh.point_fields, mesh.point_ids, plex.owned_vertices),
        (mesh.cell_fields, mesh.cell_ids, mesh.owned),
    ]
    for fields, _, _ in kinds:
        for name in [own for own in fields if own.startswith(Sampled.PREFIX)]:
            del fields[name]
    if not arrays:
        return
    every = [np.sort(np.concatenate(plex.comm.allgather(ids[own]))) for _, ids, own in kinds]
    shapes: list[list[tuple[int, ...]]] = [[(len(ids),)] for ids in every]
    box = case.mesh.cells or [len(ticks) - 1 for ticks in case.mesh.ticks or ()]
    for extra, known in zip((1, 0), shapes, strict=True):
        shape = tuple(count + extra for count in reversed(box))
        # Refinement numbers a box in another order.
        known += [shape] * (
            len(box) > 1 and not case.mesh.refine and math.prod(shape) == known[0][0]
        )
    for name, value in arrays.items():
        for (fields, ids, _), order, known in zip(kinds, every, shapes, strict=True):
            if value.numbers.shape in known:
                fields[name] = value.numbers.ravel()[np.searchsorted(order, ids)]
                break
        else:
            points, cells = (" or ".join(map(str, known)) for known in shapes)
            raise CaseError(
                f"{value.key}: the array has the shape {value.numbers.shape}, but needs {points} "
                f"for the mesh's points, or {cells} for its cells"
            )
