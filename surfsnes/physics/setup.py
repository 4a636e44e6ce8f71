"""From a case to its discrete model."""

from surfsnes.case.case import Case
from surfsnes.discretization.fem import FiniteElements
from surfsnes.discretization.mpfa import MultiPointFlux
from surfsnes.mesh.build import build_plex
from surfsnes.parallel import Comm
from surfsnes.physics.materials import Materials
from surfsnes.physics.model import Model

DISCRETIZATIONS = {"fem": FiniteElements, "mpfa": MultiPointFlux}


def build_model(case: Case, comm: Comm) -> Model:
    plex = build_plex(case.mesh, 1 + len(case.solute), comm)
    materials = Materials(case, plex.mesh, comm)
    grid = DISCRETIZATIONS[case.mesh.discretization](plex, materials.medium)
    return Model(case, grid, materials)
