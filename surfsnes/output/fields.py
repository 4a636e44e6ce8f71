"""Fields for ParaView: each rank writes its own cells, as a VTU piece or into one file."""

import base64
import os
import sys
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from surfsnes.arrays import Array, indices
from surfsnes.mesh import geometry
from surfsnes.mesh.cells import CellType
from surfsnes.mesh.mesh import BATCH, joined
from surfsnes.output.folder import PIECES
from surfsnes.output.nodal import cell_velocities, nodal_fields
from surfsnes.output.side_by_side import write_side_by_side
from surfsnes.parallel import fetch, offset, on_root, together
from surfsnes.simulation.simulation import Simulation

GHOST = "vtkGhostType"
VTK_TYPES = {"line": 3, "triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12}
_COLLECTION = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n  <Collection>\n'
_COLLECTION_END = "  </Collection>\n</VTKFile>\n"
_PIECE = """<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="0.1" byte_order="{}Endian" header_type="UInt64">
<UnstructuredGrid>
<Piece NumberOfPoints="{}" NumberOfCells="{}">
"""
_PIECE_END = b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def _in_3d(vectors: Array) -> Array:
    return np.hstack([vectors, np.zeros((len(vectors), 3 - vectors.shape[1]))])


class FieldWriter:
    """Meshio would take longer to import than a column takes to run."""

    def __init__(self, simulation: Simulation, folder: Path) -> None:
        self._simulation, self._folder, self._mesh = simulation, folder, simulation.model.grid.mesh
        self._kept: list[bytes] = []

    def write(self, number: int) -> str:
        """Write the pieces of one output time. Returns the name of the file that opens them."""
        model, velocity = self._simulation.model, cell_velocities(self._simulation)
        grid, comm, folder = model.grid, model.comm, self._folder / PIECES
        nodal = {n: values[grid.mesh_nodes] for n, values in nodal_fields(self._simulation).items()}
        in_cells = {"velocity": _in_3d(velocity), "soil": model.materials.cell_soil}
        at_points, in_cells = (nodal, in_cells) if grid.at_points else ({}, nodal | in_cells)
        stem = f"{number:06d}"
        if comm.size > 1 and not model.case.output.pieces:
            on_root(comm, lambda: folder.mkdir(exist_ok=True))
            write_side_by_side(comm, folder / f"{stem}.vtu", self._shares(at_points, in_cells))
            return f"{PIECES}/{stem}.vtu"
        if comm.size > 1:  # With a layer of ghosts, ParaView shows no surface between the pieces.
            in_cells[GHOST] = np.uint8(1) - grid.mesh.owned
        piece = f"{stem}_{comm.rank}.vtu" if comm.size > 1 else f"{stem}.vtu"
        pieces = comm.gather(piece if grid.mesh.owned.any() else None)
        with together(comm):
            folder.mkdir(exist_ok=True)
            if grid.mesh.owned.any():
                with (folder / piece).open("wb") as file:
                    file.writelines(self._piece(at_points, in_cells))
            if comm.size > 1 and comm.rank == 0:
                index = _index([name for name in pieces if name], at_points, in_cells)
                (folder / f"{stem}.pvtu").write_text(index, encoding="utf-8")
        return f"{PIECES}/{stem}.{'pvtu' if comm.size > 1 else 'vtu'}"

    @cached_property
    def _order(self) -> Array:
        """Of the cells in a piece, which has them type by type."""
        numbers = indices(np.arange(len(self._mesh.cells)))
        return joined([numbers[cells] for _, cells, _ in self._mesh.batches(size=len(numbers))])

    def _piece(self, at_points: dict[str, Array], in_cells: dict[str, Array]) -> Iterator[bytes]:
        if not self._kept and len(self._order) <= BATCH:
            self._kept = list(self._geometry())
        yield from self._kept or self._geometry()
        yield from _group("PointData", at_points)
        yield from _group("CellData", {n: values[self._order] for n, values in in_cells.items()})
        yield _PIECE_END

    def _geometry(self) -> Iterator[bytes]:
        mesh = self._mesh
        yield _PIECE.format(sys.byteorder.title(), len(mesh.points), len(self._order)).encode()
        yield from _group("Points", {"Points": _in_3d(mesh.points)})
        yield from _group("Cells", self._cells(None))

    def _cells(self, among: Array | None) -> dict[str, Array]:
        mesh = self._mesh
        batches = mesh.batches(among, size=len(mesh.cells))
        blocks = [_for_vtk(kind, corners, mesh.points) for kind, _, corners in batches]
        counts = [len(corners) for _, corners in blocks]
        return {
            "connectivity": joined([corners.ravel() for _, corners in blocks], np.int32),
            "offsets": np.repeat(
                np.array([c.shape[1] for _, c in blocks], np.int64), counts
            ).cumsum(),
            "types": np.repeat(np.array([VTK_TYPES[name] for name, _ in blocks], np.uint8), counts),
        }

    @cached_property
    def _own_cells(self) -> dict[str, Array]:
        """As they stand in the whole file, whose points are each rank's own in turn."""
        plex, mesh = self._simulation.model.grid.nodes.plex, self._mesh
        comm, own, cells = plex.comm, mesh.point_ids[plex.owned_vertices], self._cells(mesh.owned)
        numbers = fetch(comm, own, offset(comm, len(own)) + np.arange(len(own)), mesh.point_ids)
        corners = numbers[cells["connectivity"]]
        return cells | {
            "connectivity": corners,
            "offsets": cells["offsets"] + offset(comm, len(corners)),
        }

    def _shares(
        self, at_points: dict[str, Array], in_cells: dict[str, Array]
    ) -> list[bytes | Array]:
        """The whole file's text, and this rank's share of each array in it."""
        plex, mesh = self._simulation.model.grid.nodes.plex, self._mesh
        points, cells = plex.owned_vertices, self._order[mesh.owned[self._order]]
        counts = map(plex.comm.allreduce, (int(points.sum()), len(cells)))
        parts: list[bytes | Array] = [_PIECE.format(sys.byteorder.title(), *counts).encode()]
        groups = {
            "Points": {"Points": _in_3d(mesh.points[points])},
            "Cells": self._own_cells,
            "PointData": {name: values[points] for name, values in at_points.items()},
            "CellData": {name: values[cells] for name, values in in_cells.items()},
        }
        for tag, arrays in groups.items():
            parts.append(f"<{tag}>\n".encode())
            for name, values in arrays.items():
                parts += [_opening(name, values.dtype, values.ndim), values, b"</DataArray>\n"]
            parts.append(f"</{tag}>\n".encode())
        return [*parts, _PIECE_END]


def _group(tag: str, arrays: dict[str, Array]) -> Iterator[bytes]:
    yield f"<{tag}>\n".encode()
    for name, values in arrays.items():
        yield _opening(name, values.dtype, values.ndim)
        yield base64.b64encode(values.nbytes.to_bytes(8, sys.byteorder) + values.tobytes())
        yield b"</DataArray>\n"
    yield f"</{tag}>\n".encode()


@cache
def _opening(name: str, kind: np.dtype[Any], axes: int) -> bytes:
    element = ElementTree.Element("DataArray", _attributes(name, kind, axes), format="binary")
    return ElementTree.tostring(element, "utf-8").removesuffix(b" />") + b">"


def _attributes(name: str, kind: np.dtype[Any], axes: int) -> dict[str, str]:
    found = {"type": kind.name.capitalize().replace("Ui", "UI"), "Name": name}
    return found | ({"NumberOfComponents": "3"} if axes == 2 else {})


def _for_vtk(kind: CellType, vertices: Array, points: Array) -> tuple[str, Array]:
    """The cells' type and corners, in the order that gives them a positive volume."""
    vertices = vertices.copy()
    for first in range(0, len(vertices), BATCH):
        batch = vertices[first : first + BATCH]
        is_mirrored = geometry.are_mirrored(kind, points[batch])
        batch[is_mirrored] = batch[is_mirrored][:, kind.mirror_order]
    if kind.name != "wedge":
        return kind.name, vertices[:, kind.meshio_order]
    # VTK 9.7 orders a wedge's corners the other way round than earlier ones, but all agree on a
    # hexahedron with one edge doubled. Prisms that stand on each other must double the same one.
    doubled = (points[vertices[:, :3], :2] @ [1, np.pi]).argmax(axis=1)
    corners = (doubled[:, None] + [1, 2, 0, 0]) % 3
    return "hexahedron", np.take_along_axis(vertices, np.hstack([corners, corners + 3]), axis=1)


def _text(root: ElementTree.Element) -> str:
    ElementTree.indent(root)
    return f'<?xml version="1.0"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _index(pieces: list[str], at_points: dict[str, Array], in_cells: dict[str, Array]) -> str:
    root = ElementTree.Element("VTKFile", type="PUnstructuredGrid", version="0.1")
    grid = ElementTree.SubElement(root, "PUnstructuredGrid", GhostLevel="1")
    groups = {
        "PPoints": {"Points": np.empty((0, 3))},
        "PPointData": at_points,
        "PCellData": in_cells,
    }
    for tag, arrays in groups.items():
        group = ElementTree.SubElement(grid, tag)
        for name, values in arrays.items():
            ElementTree.SubElement(
                group, "PDataArray", _attributes(name, values.dtype, values.ndim)
            )
    for piece in pieces:
        ElementTree.SubElement(grid, "Piece", Source=piece)
    return _text(root)


def _dataset(time: float, name: str) -> str:
    """The names are the program's own, and need no escaping."""
    return f'    <DataSet timestep="{time!r}" part="0" file="{name}" />\n'


def collection(datasets: list[tuple[float, str]]) -> str:
    """The text of fields.pvd."""
    return _COLLECTION + "".join(_dataset(*dataset) for dataset in datasets) + _COLLECTION_END


def add_dataset(path: Path, time: float, name: str) -> None:
    """Add a line to fields.pvd in one write, since writing it all each time would take long."""
    with path.open("r+b", buffering=0) as file:
        file.seek(-len(_COLLECTION_END), os.SEEK_END)
        file.write((_dataset(time, name) + _COLLECTION_END).encode())
