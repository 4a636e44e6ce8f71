"""Exodus II files. meshio reads them without their blocks and side sets."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from surfsnes.arrays import Array

SUFFIXES = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")
# By the start of the element type's name: meshio's name, and the nodes of each side.
_ELEMENTS: dict[tuple[str, ...], tuple[str, list[list[int]]]] = {
    ("BAR", "BEAM", "EDGE", "TRUSS"): ("line", [[1], [2]]),
    ("TRI",): ("triangle", [[1, 2], [2, 3], [3, 1]]),
    ("QUAD", "SHELL"): ("quad", [[1, 2], [2, 3], [3, 4], [4, 1]]),
    ("TET",): ("tetra", [[1, 2, 4], [2, 3, 4], [1, 4, 3], [1, 3, 2]]),
    ("WEDGE",): ("wedge", [[1, 2, 5, 4], [2, 3, 6, 5], [1, 4, 6, 3], [1, 3, 2], [4, 5, 6]]),
    ("HEX",): (
        "hexahedron",
        [[1, 2, 6, 5], [2, 3, 7, 6], [3, 4, 8, 7], [1, 5, 8, 4], [1, 4, 3, 2], [5, 6, 7, 8]],
    ),
}
_FACES = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}


@contextlib.contextmanager
def _variables(path: Path) -> Iterator[Mapping[str, Any]]:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\x05":
        raise ValueError("it is in netCDF's CDF-5 format; `nccopy -k nc4` converts it")
    if magic.startswith(b"CDF"):
        from scipy.io import netcdf_file

        with netcdf_file(path, mmap=False) as classic:
            yield classic.variables
    elif magic == b"\x89HDF":
        import h5py

        with h5py.File(path) as hierarchical:
            yield hierarchical
    else:
        raise ValueError("it is not an Exodus file")


def _names(variables: Mapping[str, Any], key: str) -> list[str]:
    rows = variables[key][:] if key in variables else []
    return [row.tobytes().split(b"\0")[0].decode(errors="replace").strip() for row in rows]


def _labels(variables: Mapping[str, Any], kind: str) -> list[list[str]]:
    """For each block or side set, its number and its name."""
    numbers = variables[f"{kind}_prop1"][:] if f"{kind}_prop1" in variables else []
    names = _names(variables, f"{kind}_names") or [""] * len(numbers)
    return [[str(n), *[name] * bool(name)] for n, name in zip(numbers, names, strict=False)]


def _block(variable: Any) -> tuple[str, Array, list[list[int]], bool]:
    """Its type, its cells, their sides, and whether it is a shell, which has two sides more."""
    name = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
    name = (name.decode() if isinstance(name, bytes) else str(name)).upper()
    cells = np.asarray(variable[:], np.int64) - 1
    if name.startswith("SHELL") and cells.shape[-1] == 3:
        name = "TRISHELL"
    for starts, (kind, sides) in _ELEMENTS.items():
        if name.startswith(starts):
            is_linear = cells.shape[1] == max(map(max, sides))
            return kind if is_linear else f"{kind}{cells.shape[1]}", cells, sides, "SHELL" in name
    raise ValueError(unsupported("polyhedron" if name.startswith("N") else name.lower()))


def unsupported(kind: str) -> str:
    if kind.startswith("poly"):
        return "it has polygons or polyhedra, which are not supported; split them into simplices"
    return (
        f"its {kind} cells are not supported "
        "(known: line, triangle, quad, tetra, wedge, hexahedron)"
    )


def read(path: Path) -> meshio.Mesh:
    with _variables(path) as variables:
        if any(name.startswith(("facconn", "fbconn", "ebepecnt")) for name in variables):
            raise ValueError(unsupported("polyhedron"))
        axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
        points = np.array(axes or variables["coord"][:], float).T
        labels = _labels(variables, "eb")
        present = [i for i in range(1, len(labels) + 1) if f"connect{i}" in variables]
        blocks = [_block(variables[f"connect{i}"]) for i in present]
        parts = [(kind, cells) for kind, cells, _, _ in blocks]
        members = [labels[i - 1] for i in present]
        for number, names in enumerate(_labels(variables, "ss"), start=1):
            if f"elem_ss{number}" in variables:
                cells, sides = (variables[f"{v}_ss{number}"][:] - 1 for v in ("elem", "side"))
                faces = list(_faces(blocks, cells, sides))
                parts, members = parts + faces, members + [names] * len(faces)
        sets = {
            name: [
                np.arange(len(c) * (name in own))
                for (_, c), own in zip(parts, members, strict=True)
            ]
            for names in members
            for name in names
        }
        at_points, in_cells = _point_fields(variables), _cell_fields(variables, present)
    for values in in_cells.values():
        values += [np.zeros(len(cells)) for _, cells in parts[len(present) :]]
    return meshio.Mesh(points, parts, at_points, in_cells, cell_sets=sets)


def _faces(blocks: list[Any], cells: Array, sides: Array) -> Iterator[tuple[str, Array]]:
    first = 0
    for kind, corners, nodes_of, is_shell in blocks:
        mine = (cells >= first) & (cells < first + len(corners))
        is_shell |= kind in ("triangle", "quad") and (sides[mine] >= len(nodes_of)).any()
        for side, nodes in enumerate(nodes_of, start=2 * is_shell):
            if len(chosen := cells[mine & (sides == side)] - first):
                yield _FACES[len(nodes)], corners[chosen][:, np.array(nodes) - 1]
        first += len(corners)


def _point_fields(variables: Mapping[str, Any]) -> dict[str, Array]:
    """Those of the file's first time."""
    fields = {}
    for number, name in enumerate(_names(variables, "name_nod_var"), start=1):
        is_apart = f"vals_nod_var{number}" in variables
        values = variables[f"vals_nod_var{number}" if is_apart else "vals_nod_var"][:1]
        if len(values):
            fields[name] = np.array(values[0] if is_apart else values[0, number - 1], float)
    return fields


def _cell_fields(variables: Mapping[str, Any], blocks: list[int]) -> dict[str, list[Array]]:
    fields = {}
    for number, name in enumerate(_names(variables, "name_elem_var"), start=1):
        keys = [f"vals_elem_var{number}eb{block}" for block in blocks]
        if all(key in variables and variables[key].shape[0] for key in keys):
            fields[name] = [np.array(variables[key][0], float) for key in keys]
    return fields
