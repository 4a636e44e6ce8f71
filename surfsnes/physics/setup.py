"""From a case to its discrete model."""

from surfsnes.case.case import Case
from surfsnes.discretization.fem import FiniteElements
from surfsnes.discretization.mpfa import MultiPointFlux
from surfsnes.mesh.build import build_mesh
from surfsnes.parallel import Comm
from surfsnes.physics.materials import Materials
from surfsnes.physics.model import Model

DISCRETIZATIONS = {"fem": FiniteElements, "mpfa": MultiPointFlux}


def build_model(case: Case, comm: Comm) -> Model:
    mesh = build_mesh(case.mesh, 1 + len(case.solute), comm)
    materials = Materials(case, mesh, comm)
    grid = DISCRETIZATIONS[case.mesh.discretization](mesh, materials.medium, comm)
    return Model(case, grid, materials)
