"""Opening a mesh file of any format. A fault raises a ValueError that names its cause."""

import contextlib
import io
import mmap
from pathlib import Path
from typing import Any

import meshio

from surfsnes.mesh import exodus, triangle

_GEOMETRY = (".geo", ".step", ".stp", ".brep", ".iges", ".igs", ".dxf", ".dwg", ".shp")
_SHAPES = ("points", "curves", "surfaces", "volumes")


def read_file(path: Path) -> Any:
    """As a meshio.Mesh."""
    if not path.is_file():
        raise ValueError("there is no such file")
    suffix = path.suffix.lower()
    if suffix in _GEOMETRY:
        raise ValueError("it is a geometry, not yet a mesh; `gmsh -2` or `gmsh -3` meshes it")
    known = [*meshio.extension_to_filetypes, *exodus.SUFFIXES]
    if not path.name.lower().endswith(tuple(known)):
        raise ValueError(
            f"its format is unknown: no reader takes the extension '{suffix}'; use Gmsh (.msh), "
            "VTK (.vtu, .vtk), XDMF (.xdmf), Exodus (.exo), or another that meshio reads"
        )
    readers = {".msh": _read_gmsh} | {
        s: own.read for own in (exodus, triangle) for s in own.SUFFIXES
    }
    chatter = io.StringIO()
    try:
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter):
            return readers.get(suffix, meshio.read)(path)
    except ModuleNotFoundError as error:
        raise ValueError(f"this format needs the Python package {error.name}") from None
    # meshio fails in many ways on a damaged file, exiting among them.
    except (Exception, SystemExit) as error:
        cause = "" if isinstance(error, SystemExit) else " ".join(str(error).split())[:200]
        if "polyhedr" in chatter.getvalue().lower() + cause.lower():
            raise ValueError(exodus.unsupported("polyhedron")) from None
        raise ValueError(f"cannot read it: {cause or 'it is damaged or not a mesh'}") from None


def _read_gmsh(path: Path) -> Any:
    """meshio fails on a 4.1 file with elements outside all groups, unless they get the tag 0."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data.find(b"$MeshFormat", 0, 1 << 16) < 0:
            raise ValueError("it is not in Gmsh's format 2.2 or 4.1")
        if data.find(b"$PartitionedEntities") >= 0:
            raise ValueError(
                "it is partitioned; save it whole (without -part), since surfsnes partitions it"
            )
    module = meshio.gmsh._gmsh41
    original, drawn = module._read_entities, [0]

    def read_entities(*arguments: Any) -> Any:
        tags, bounds = original(*arguments)
        drawn.extend(dimension for dimension, level in enumerate(tags) if level)
        return [{entity: own or [0] for entity, own in level.items()} for level in tags], bounds

    module._read_entities = read_entities
    try:
        raw = meshio.gmsh.read(path)
    finally:
        module._read_entities = original
    raw.drawn_shapes = None
    if max(drawn) > max((block.dim for block in raw.cells), default=3):
        raw.drawn_shapes = _SHAPES[max(drawn)]
    return raw
