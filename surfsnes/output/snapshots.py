"""Reading the field files back, as points along a column or polygons in a plane."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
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
    is_at_points: bool = True


def datasets(folder: Path) -> list[tuple[float, Path]]:
    members = ElementTree.parse(folder / "fields.pvd").iter("DataSet")
    return [(float(m.attrib["timestep"]), folder / m.attrib["file"]) for m in members]


def _pieces(path: Path) -> Iterator[meshio.Mesh]:
    pieces = [path]
    if path.suffix == ".pvtu":
        pieces = [path.parent / p.attrib["Source"] for p in ElementTree.parse(path).iter("Piece")]
    return map(meshio.vtu.read, pieces)


def at_nodes(path: Path, points: Array) -> dict[str, Array]:
    """The fields at these nodes, which are the mesh's points or else its cells.

    At a point, the velocity is the mean of the cells around it.
    """
    from scipy.spatial import KDTree

    tree, dimension = KDTree(points), points.shape[1]
    fields: dict[str, Array] = defaultdict(lambda: np.full(len(points), np.nan))
    velocity, count = np.zeros(points.shape), np.zeros((len(points), 1))
    for block in read_cells(path, with_velocity=True):
        corners = block.corners if block.is_at_points else block.corners.mean(axis=1, keepdims=True)
        nodes = tree.query(corners)[1]
        np.add.at(velocity, nodes, block.values.pop("velocity")[:, None, :dimension])
        np.add.at(count, nodes, 1)
        for name, values in block.values.items():
            fields[name][nodes] = values[:, : nodes.shape[1]]
    return {**fields, "velocity": velocity / count}


def read_cells(path: Path, *, with_velocity: bool = False) -> list[Cells]:
    blocks = []
    for mesh in _pieces(path):
        for index, block in enumerate(mesh.cells):
            kind = _TYPES[block.type]
            own = mesh.cell_data.get("vtkGhostType")
            own = slice(None) if own is None else own[index] == 0
            vertices = block.data[own][:, kind.meshio_order]
            values = {name: data[vertices] for name, data in mesh.point_data.items()}
            for name, data in mesh.cell_data.items():
                if data[index].ndim == 1:
                    values[name] = data[index][own][:, None].repeat(kind.corners, axis=1)
                elif with_velocity:
                    values[name] = data[index][own]
            if len(vertices):
                corners = mesh.points[vertices][:, :, : kind.dimension]
                blocks.append(Cells(kind, corners, values, bool(mesh.point_data)))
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
