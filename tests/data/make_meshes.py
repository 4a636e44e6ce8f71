"""Write the test meshes with real Gmsh: pip install gmsh; python make_meshes.py"""

from contextlib import contextmanager
from pathlib import Path

import gmsh


@contextmanager
def model(name, dimension, **options):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    for option, setting in ({"MeshSizeMax": 0.3} | options).items():
        gmsh.option.setNumber(f"Mesh.{option}", setting)
    yield gmsh.model.geo
    gmsh.model.mesh.generate(dimension)
    gmsh.write(str(Path(__file__).with_name(f"{name}.msh")))
    gmsh.finalize()


def layers(geo, quadrilaterals=True):
    """A unit square: triangles below y = 0.5, and quadrilaterals, drawn clockwise, above."""
    for x, y in [(0, 0), (1, 0), (1, 0.5), (1, 1), (0, 1), (0, 0.5), (3, 3)]:
        geo.addPoint(x, y, 0)
    for ends in [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (3, 6)]:
        geo.addLine(*ends)
    geo.addPlaneSurface([geo.addCurveLoop([1, 2, 7, 6])])
    geo.addPlaneSurface([geo.addCurveLoop([-5, -4, -3, 7])])
    if quadrilaterals:
        geo.mesh.setRecombine(2, 2)
    geo.synchronize()


def groups(*entries):
    for dimension, members, tag, name in entries:
        gmsh.model.addPhysicalGroup(dimension, members, tag, name)


SQUARE = [
    (2, [1], 1, "lower"),
    (2, [2], 2, "upper"),
    (2, [1, 2], 3, "all"),
    (1, [4], 1, "surface"),
    (1, [1], 7, ""),
    (0, [7], 9, "stray"),
]
for version in (2.2, 4.1):
    for binary in (0, 1):
        name = f"square_{version}_{'binary' if binary else 'ascii'}"
        with model(name, 2, MshFileVersion=version, Binary=binary) as geo:
            layers(geo)
            groups(*SQUARE)
with model("square_save_all", 2, SaveAll=1) as geo:
    layers(geo)
    groups(*SQUARE)
with model("square_second_order", 2, ElementOrder=2, MeshSizeMax=1) as geo:
    layers(geo)
for name, recombine in [("prisms_and_hexahedra", True), ("tetrahedra", False)]:
    with model(name, 3, MeshSizeMax=0.45) as geo:
        layers(geo, recombine)
        geo.extrude([(2, 1), (2, 2)], 0, 0, 1, [3] if recombine else [], recombine=recombine)
        geo.synchronize()
        groups((3, [1], 1, "lower"), (3, [2], 2, "upper"), (2, [1, 2], 3, "base"))
