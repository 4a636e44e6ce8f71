"""The .node and .ele files of Shewchuk's mesher Triangle. meshio reads only TetGen's, in 3-D."""

from pathlib import Path

import meshio
import numpy as np

from surfsnes.arrays import Array

SUFFIXES = (".node", ".ele")


def read(path: Path) -> meshio.Mesh:
    """A triangle's first attribute is its region."""
    (header, *nodes), (sizes, *cells) = (_rows(path.with_suffix(suffix)) for suffix in SUFFIXES)
    if header[1] != "2":
        return meshio.read(path)
    return _mesh(np.array(nodes, float), np.array(cells, float), int(sizes[1]))


def _mesh(nodes: Array, cells: Array, corners: int) -> meshio.Mesh:
    vertices = (cells[:, 1 : 1 + corners] - nodes[0, 0]).astype(int)
    groups = cells[:, 1 + corners] if cells.shape[1] > 1 + corners else np.empty(0)
    return meshio.Mesh(
        np.pad(nodes[:, 1:3], ((0, 0), (0, 1))),
        [("triangle" if corners == 3 else f"triangle{corners}", vertices)],
        cell_sets={f"{group:g}": [np.flatnonzero(groups == group)] for group in np.unique(groups)},
    )


def _rows(path: Path) -> list[list[str]]:
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return [words for line in lines if (words := line.partition("#")[0].split())]
