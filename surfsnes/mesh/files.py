"""From what a mesh file holds to a mesh, on one rank. Faults raise ValueError."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from surfsnes.arrays import Array, indices
from surfsnes.errors import point_text
from surfsnes.mesh import connectivity, geometry
from surfsnes.mesh.cells import CELL_TYPES
from surfsnes.mesh.exodus import unsupported
from surfsnes.mesh.flattening import flattened
from surfsnes.mesh.formats import read_file
from surfsnes.mesh.mesh import FACING, SIDES, Mesh, Remarks, face_keys, joined, row_numbers

_TYPES = {kind.name: kind for kind in CELL_TYPES}
# Integer cell data under these names number the groups.
_TAGS = ("gmsh:physical", "MaterialIDs", "CellEntityIds", "medit:ref", "cell_tags", "region")
_IN_GMSH = "in Gmsh, put the surface or volume in a physical group"


def read_mesh(
    path: Path, remarks: Remarks, *, merge: bool, gravity: bool, used_sides: Collection[str]
) -> Mesh:
    raw = read_file(path)
    blocks = [i for i, block in enumerate(raw.cells) if len(block.data)]
    dimension = max((raw.cells[i].dim for i in blocks), default=0)
    if dimension == 0:
        raise ValueError(f"it has no cells; {_IN_GMSH}")
    volumes, faces = ([i for i in blocks if raw.cells[i].dim == dimension - d] for d in (0, 1))
    for block in (raw.cells[i] for i in volumes + faces):
        _check_block(block, len(raw.points))
    mesh = _volume_mesh(raw, volumes, dimension)
    if not np.isfinite(mesh.points).all():
        raise ValueError("a node's coordinates are not finite")
    node = _merge(mesh, remarks) if merge else np.arange(len(mesh.points))
    # Gmsh 2.2 repeats a cell for each group it is in.
    numbers, first = row_numbers(np.sort(mesh.cells, axis=1))
    for name, members in _groups(raw, volumes, dimension):
        mesh.regions[name] = np.bincount(numbers, members)[numbers] > 0
    first.sort()
    used = mesh.points_of(first)
    renumbered = np.where(used, np.cumsum(used) - 1, -2)[node]
    _check_dimension(raw, dimension, renumbered, gravity, remarks)
    mesh = mesh.part(first)
    mesh.points = flattened(mesh, dimension, remarks)
    mesh.cell_ids = np.arange(len(first))
    _check_cells(mesh)
    keys = joined([face_keys(renumbered[raw.cells[i].data]) for i in faces], np.int32, 3)
    groups = dict(_groups(raw, faces, dimension - 1))
    connectivity.check_faces(mesh, *_mark_sides(mesh, keys, groups), remarks, has_slits=not merge)
    _check_level_sides(mesh, set(used_sides) - groups.keys(), remarks)
    return mesh


def _merge(mesh: Mesh, remarks: Remarks) -> Array:
    """Returns the node that each has become."""
    node, used = connectivity.merged_nodes(mesh.points, mesh.cells), np.unique(mesh.cells)
    if count := np.count_nonzero(node[used] != used):
        remarks.notes.append(f"mesh: merged {count} node(s) with others at the same place")
        mesh.cells = indices(node[mesh.cells])
    return node


def _check_dimension(
    raw: Any, dimension: int, nodes: Array, gravity: bool, remarks: Remarks
) -> None:
    """Whether the file's cells of the highest dimension are the whole domain."""
    shapes = getattr(raw, "drawn_shapes", None)
    is_level = dimension == 1 and gravity and np.ptp(raw.points[nodes >= 0], axis=0).argmax() == 0
    if shapes and is_level:
        raise ValueError(f"it has only the boundary of its {shapes}, not their cells; {_IN_GMSH}")
    if shapes:
        remarks.warnings.append(
            f"mesh.file: it has no cells of its {shapes}, so it runs in {dimension}-D; {_IN_GMSH}"
        )
    elif is_level and raw.points.shape[1] > 1:
        remarks.warnings.append(
            "mesh.file: it has only lines along x, which run as an upright column; if they are the "
            f"boundary of a section, {_IN_GMSH}"
        )
    lower = [b for b in raw.cells if 0 < b.dim < dimension and isinstance(b.data, np.ndarray)]
    loose = [(b.type, c) for b in lower if len(c := b.data[(nodes[b.data] < 0).any(axis=1)])]
    if loose:
        kind, cells = loose[0]
        remarks.warnings.append(
            f"mesh.file: {sum(len(c) for _, c in loose)} cell(s) of a lower dimension lie outside "
            f"the {dimension}-D ones and are dropped, such as the {kind} at "
            f"{point_text(raw.points[cells[0]].mean(axis=0))}; {_IN_GMSH} if it is soil"
        )


def _check_level_sides(mesh: Mesh, names: set[str], remarks: Remarks) -> None:
    """Of an uneven surface, the bounding box has only the highest or the lowest part."""

    def plan_area(bits: Array) -> float:
        vectors = [geometry.area_vectors(mesh, facets) for facets in mesh.facets(bits)]
        return abs(float(sum(geometry.plan_areas(v).sum() for v in vectors)))

    for name, (whole, sign) in zip(("top", "bottom"), FACING.items(), strict=True):
        if name in names & mesh.sides.keys():
            share = plan_area(mesh.sides[name]) / plan_area(geometry.facing(mesh, sign))
            if share < 0.99:
                remarks.warnings.append(
                    f"the side '{name}' is only the level part at the mesh's very {name}, "
                    f'{share:.0%} of its plan area; on = "{whole}" takes all of it'
                )


def _check_block(block: Any, point_count: int) -> None:
    if block.type.rstrip("0123456789") in _TYPES.keys() - {block.type}:
        raise ValueError(
            f"it has second-order or higher cells ({block.type}); make linear ones, in Gmsh with "
            "Mesh.ElementOrder = 1"
        )
    if block.type not in _TYPES:
        raise ValueError(unsupported(block.type))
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


def _check_cells(mesh: Mesh) -> None:
    for kind, cells, vertices in mesh.batches():
        bad = cells[geometry.are_degenerate(kind, mesh.points[vertices])]
        if len(bad):
            place = point_text(mesh.centres[bad[0]])
            raise ValueError(f"the {kind.name} at {place} is degenerate: flat, twisted or concave")


def _mark_sides(mesh: Mesh, file_faces: Array, groups: dict[str, Array]) -> tuple[Array, Array]:
    """Find the outer facets, and among them those of each group and each side of the bounds.

    Returns the cell and the number of every cell's every face.
    """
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
    return cells, of_cells
