"""Mesh files, read by meshio on one rank. Faults raise ValueError."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from surfsnes.arrays import Array, indices
from surfsnes.errors import point_text
from surfsnes.mesh import geometry
from surfsnes.mesh.cells import CELL_TYPES
from surfsnes.mesh.mesh import SIDES, Mesh, face_keys, joined, row_numbers

_TYPES = {kind.name: kind for kind in CELL_TYPES}
# Integer cell data under these names number the groups.
_TAGS = ("gmsh:physical", "MaterialIDs", "CellEntityIds", "medit:ref", "cell_tags", "region")


def read_mesh(path: Path) -> Mesh:
    raw = _read(path)
    blocks = [i for i, block in enumerate(raw.cells) if len(block.data)]
    dimension = max((raw.cells[i].dim for i in blocks), default=0)
    if dimension == 0:
        raise ValueError("it has no cells; in Gmsh, put the surface or volume in a physical group")
    volumes, faces = ([i for i in blocks if raw.cells[i].dim == dimension - d] for d in (0, 1))
    for block in (raw.cells[i] for i in volumes + faces):
        _check_block(block, len(raw.points))
    mesh = _volume_mesh(raw, volumes, dimension)
    # Gmsh 2.2 repeats a cell for each group it is in.
    numbers, first = row_numbers(np.sort(mesh.cells, axis=1))
    for name, members in _groups(raw, volumes, dimension):
        mesh.regions[name] = np.bincount(numbers, members)[numbers] > 0
    first.sort()
    used = mesh.points_of(first)
    mesh = mesh.part(first)
    mesh.points = _flattened(mesh.points, dimension)
    mesh.cell_ids = np.arange(len(first))
    _check_cells(mesh)
    renumbered = np.where(used, np.cumsum(used) - 1, -2)
    keys = joined([face_keys(renumbered[raw.cells[i].data]) for i in faces], np.int32, 3)
    _mark_sides(mesh, keys, dict(_groups(raw, faces, dimension - 1)))
    return mesh


def _read(path: Path) -> Any:
    if not path.is_file():
        raise ValueError("there is no such file")
    chatter = io.StringIO()
    try:
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter):
            return _read_gmsh(path) if path.suffix.lower() == ".msh" else meshio.read(path)
    except ModuleNotFoundError as error:
        raise ValueError(f"this format needs the Python package {error.name}") from None
    # meshio fails in many ways on a damaged file, exiting among them.
    except (Exception, SystemExit) as error:
        cause = "" if isinstance(error, SystemExit) else " ".join(str(error).split())[:200]
        raise ValueError(f"cannot read it: {cause or 'it is damaged or not a mesh'}") from None


def _read_gmsh(path: Path) -> Any:
    """meshio fails on a 4.1 file with elements outside all groups, unless they get the tag 0."""
    module = meshio.gmsh._gmsh41
    original = module._read_entities

    def read_entities(*arguments: Any) -> Any:
        tags, bounds = original(*arguments)
        return [{entity: own or [0] for entity, own in level.items()} for level in tags], bounds

    module._read_entities = read_entities
    try:
        return meshio.gmsh.read(path)
    finally:
        module._read_entities = original


def _check_block(block: Any, point_count: int) -> None:
    if block.type.rstrip("0123456789") in _TYPES.keys() - {block.type}:
        raise ValueError(
            f"it has second-order or higher cells ({block.type}); mesh with Mesh.ElementOrder = 1"
        )
    if block.type not in _TYPES:
        raise ValueError(f"its {block.type} cells are not supported (known: {', '.join(_TYPES)})")
    if block.data.min() < 0 or block.data.max() >= point_count:
        raise ValueError("a cell refers to a node that does not exist")


def _scalars(values: Any) -> bool:
    values = np.asarray(values)
    return values.size == len(values) and values.dtype.kind in "fiu"


def _volume_mesh(raw: Any, blocks: list[int], dimension: int) -> Mesh:
    orders = [_TYPES[raw.cells[i].type].meshio_order for i in blocks]
    width = max(map(len, orders))
    rows = [
        raw.cells[i].data[:, order + (0,) * (width - len(order))]
        for i, order in zip(blocks, orders, strict=True)
    ]
    cells = indices(joined(rows))
    return Mesh(
        points=np.asarray(raw.points, float),
        point_ids=np.arange(len(raw.points)),
        cells=cells,
        corner_counts=np.repeat(list(map(len, orders)), list(map(len, rows))).astype(np.uint8),
        cell_ids=np.arange(len(cells)),
        owned=np.ones(len(cells), bool),
        exterior=np.zeros(len(cells), np.uint8),
        cell_fields={
            name: joined([np.ravel(data[i]) for i in blocks]).astype(float)
            for name, data in raw.cell_data.items()
            if not name.startswith("gmsh:") and all(_scalars(data[i]) for i in blocks)
        },
        point_fields={
            name: np.ravel(data).astype(float)
            for name, data in raw.point_data.items()
            if not name.startswith("gmsh:") and _scalars(data)
        },
    )


def _groups(raw: Any, blocks: list[int], dimension: int) -> Iterator[tuple[str, Array]]:
    """Each group's name, and which cells of these blocks are in it. Numbers serve as names too."""
    groups: dict[str, Array] = {}
    for key, data in raw.cell_data.items():
        tags = joined([np.ravel(data[i]) for i in blocks])
        if key in _TAGS:
            groups |= {f"{tag:.0f}": tags == tag for tag in np.unique(tags)}
            for name, entry in raw.field_data.items():
                if np.shape(entry) == (2,) and entry[1] == dimension:
                    groups[name] = tags == entry[0]
        elif "-" in key and tags.dtype.kind == "i":
            # Where a format has no sets, meshio numbers them and joins their names with "-".
            groups |= {name: tags == tag for tag, name in enumerate(key.split("-"))}
    for name, members in raw.cell_sets.items():
        if not name.startswith("gmsh:"):
            parts = [np.zeros(len(raw.cells[i].data), bool) for i in blocks]
            for i, part in zip(blocks, parts, strict=True):
                part[np.asarray([] if members[i] is None else members[i], int)] = True
            groups[name] = joined(parts, bool)
    return ((name, members) for name, members in groups.items() if members.any())


def _flattened(points: Array, dimension: int) -> Array:
    """Without the axes along which the mesh has no extent; the last of the rest points up."""
    if not np.isfinite(points).all():
        raise ValueError("a node's coordinates are not finite")
    extent = np.ptp(points, axis=0)
    varying = extent > 1e-9 * extent.max()
    if varying.sum() != dimension:
        raise ValueError(
            f"its cells are {dimension}-D but its nodes vary along {varying.sum()} axes; "
            "in Gmsh, put the whole domain in a physical group too"
        )
    return np.ascontiguousarray(points[:, varying])


def _check_cells(mesh: Mesh) -> None:
    for kind, cells, vertices in mesh.batches():
        bad = cells[geometry.are_degenerate(kind, mesh.points[vertices])]
        if len(bad):
            place = point_text(mesh.centres[bad[0]])
            raise ValueError(f"the {kind.name} at {place} is degenerate: flat, twisted or concave")


def _mark_sides(mesh: Mesh, file_faces: Array, groups: dict[str, Array]) -> None:
    """Find the outer facets, and among them those of each group and each side of the bounds."""
    facets = list(mesh.facets(np.full(len(mesh.cells), 255, np.uint8)))
    cells = joined([f.cells for f in facets])
    bits = joined([np.full(len(f.cells), 1 << f.face, np.uint8) for f in facets])
    numbers, _ = row_numbers(joined([*(face_keys(f.vertices) for f in facets), file_faces]))
    of_cells, of_file = numbers[: len(cells)], numbers[len(cells) :]
    outer = np.flatnonzero(np.bincount(of_cells)[of_cells] == 1)
    np.bitwise_or.at(mesh.exterior, cells[outer], bits[outer])
    margin = 1e-9 * np.ptp(mesh.points, axis=0).max()
    for along, names in zip(mesh.points.T, SIDES[mesh.dimension], strict=True):
        for name, end in zip(names, (along.min(), along.max()), strict=True):
            if (side := mesh.facets_within(np.abs(along - end) <= margin)).any():
                mesh.sides[name] = side
    for name, members in groups.items():
        chosen = outer[np.isin(of_cells[outer], of_file[members])]
        mesh.sides[name] = np.zeros_like(mesh.exterior)
        np.bitwise_or.at(mesh.sides[name], cells[chosen], bits[chosen])
