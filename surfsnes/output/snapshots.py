"""Reading the field files back, as points along a column or polygons in a plane."""

import itertools
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import meshio
import numpy as np

from surfsnes.arrays import Array
from surfsnes.mesh.cells import CELL_TYPES, CellType

_TYPES = {kind.name: kind for kind in CELL_TYPES}


class Cells(NamedTuple):
    """Cells of one type: their corners, and each scalar field's values at those."""

    kind: CellType
    corners: Array
    values: dict[str, Array]


def datasets(folder: Path) -> list[tuple[float, Path]]:
    members = ElementTree.parse(folder / "fields.pvd").iter("DataSet")
    return [(float(m.attrib["timestep"]), folder / m.attrib["file"]) for m in members]


def read_cells(path: Path) -> list[Cells]:
    pieces = [path]
    if path.suffix == ".pvtu":
        pieces = [path.parent / p.attrib["Source"] for p in ElementTree.parse(path).iter("Piece")]
    blocks = []
    for mesh in map(meshio.vtu.read, pieces):
        for index, block in enumerate(mesh.cells):
            kind = _TYPES[block.type]
            own = mesh.cell_data.get("vtkGhostType")
            own = slice(None) if own is None else own[index] == 0
            vertices = block.data[own][:, kind.meshio_order]
            values = {name: data[vertices] for name, data in mesh.point_data.items()}
            for name, data in mesh.cell_data.items():
                if data[index].ndim == 1:
                    values[name] = data[index][own][:, None].repeat(kind.corners, axis=1)
            if len(vertices):
                blocks.append(Cells(kind, mesh.points[vertices][:, :, : kind.dimension], values))
    return blocks


def profile(blocks: list[Cells], name: str) -> tuple[Array, Array]:
    """The heights and the values of a column, from the bottom up."""
    heights = np.concatenate([block.corners[:, :, 0] for block in blocks])
    values = np.concatenate([block.values[name] for block in blocks])
    order = np.lexsort((heights.ravel(), heights.mean(axis=1).repeat(2)))
    return heights.ravel()[order], values.ravel()[order]


def polygons(blocks: list[Cells], names: list[str], cut: tuple[int, float] | None) -> list[Array]:
    """The cells of a 2-D mesh, or those of a 3-D mesh cut at (axis, position).

    Each block is (polygon, corner, the two coordinates and the named values). Corners may repeat.
    """
    shapes = []
    for block in blocks:
        data = np.dstack([block.corners, *(block.values[name] for name in names)])
        if cut:
            data = np.delete(_crossings(block.kind, data, *cut), cut[0], axis=2)
        centre = np.nanmean(data, axis=1, keepdims=True) if len(data) else data[:, :1]
        angles = np.arctan2(*np.moveaxis((data - centre)[:, :, :2], 2, 0))
        data = np.take_along_axis(data, np.argsort(angles, axis=1)[:, :, None], axis=1)
        shapes.append(np.where(np.isnan(data), data[:, :1], data))
    return shapes


def _crossings(kind: CellType, data: Array, axis: int, position: float) -> Array:
    """For the cells that the plane cuts, the data where it meets each edge, or NaN."""
    edges = [
        pair
        for pair in itertools.combinations(range(kind.corners), 2)
        if sum(set(pair) <= set(face) for face in kind.faces) == 2
    ]
    beyond = data[:, :, axis] > position
    data = data[beyond.any(axis=1) & ~beyond.all(axis=1)]
    first, second = (data[:, list(ends)] for ends in zip(*edges, strict=True))
    start, end = first[:, :, axis] - position, second[:, :, axis] - position
    fraction = start / np.where((start > 0) != (end > 0), start - end, np.nan)
    return first + fraction[:, :, None] * (second - first)
