"""What is given by intervals keeps its mass on any mesh. The expected sums are done by hand."""

import numpy as np
import pytest

from tests.support import SAND, box, column, prism_layers, skewed_mesh

# 9 down to a depth of 0.04, then 1 down to 0.12, and from there straight to 0 at 0.33.
CORE = {"depth": [0, 0.04, 0.04, 0.12, 0.33], "values": [9, 9, 1, 1, 0]}
FORMULA = "where(depth < 0.04, 9, where(z > 0.88, 1, where(z > 0.67, (z - 0.67) / 0.21, 0)))"
MASS = 0.36 + 0.08 + 0.105
MESHES = {
    "column": box(7),
    "one cell": box(1),
    "jump at a node": box(25),
    "triangles": box(3, 7, shape="simplex"),
    "rings": box(3, 7, axisymmetric=True),
    "triangular rings": box(3, 7, axisymmetric=True, shape="simplex"),
    "hexahedra": box(2, 2, 7),
    "tetrahedra": box(2, 2, 3, shape="simplex"),
}
SOIL = SAND | {"bulk_density": 1.5}
FULL = column(
    soil={"sand": SOIL}, solute={"c": {}}, initial={"head": "2 - z"}, time={"end": 1, "step": 1}
)
BOTH = pytest.mark.parametrize("discretization", ["fem", "mpfa"])


@BOTH
@pytest.mark.parametrize("mesh", [*MESHES, "prisms"])
@pytest.mark.parametrize("given", [CORE, FORMULA], ids=["profile", "expression"])
def test_totals_concentrations_and_sources(solve, tmp_path, given, mesh, discretization):
    keys = MESHES.get(mesh) or {"file": prism_layers(tmp_path / "prisms.vtu", 2, 3, 1)}
    case = FULL | {"mesh": keys | {"discretization": discretization}, "solute": {"c": {}, "d": {}}}
    case["source"] = {"leak": {"solute": {"c": given}}}
    balance = solve(case, {"initial.total.c": given, "initial.solute.d": given}).table("balance")
    found = balance["c.storage"][0] / 1.5, balance["d.storage"][0] / 0.42, balance["c.leak"][-1]
    # MPFA takes a slope's value at a ring's middle rather than at its centre of mass.
    margin = 5e-3 if (mesh, discretization) == ("triangular rings", "mpfa") else 1e-9
    assert found == pytest.approx([MASS * (np.pi if "rings" in mesh else 1)] * 3, rel=margin)


@BOTH
def test_a_concentration_under_an_isotherm_that_bends_and_differs_by_soil(solve, discretization):
    soils = {"sand": SOIL, "top": SOIL | {"where": "z > 0.5", "theta_s": 0.3}}
    sorption = {"model": "freundlich", "Kf": {"sand": 1, "top": 5}, "exponent": 0.5}
    keys = {
        "soil": soils,
        "solute.c.sorption": sorption,
        "initial.solute.c": "4 * (0.5 < z < 0.83)",
    }
    balance = solve(FULL | {"mesh": box(10, discretization=discretization)}, keys).table("balance")
    assert balance["c.storage"][0] == pytest.approx(0.33 * (0.3 * 4 + 1.5 * 5 * 2), rel=1e-9)


@BOTH
@pytest.mark.parametrize("shape", ["tensor", "simplex"])
def test_a_disc_within_a_few_cells(solve, shape, discretization):
    mesh = box(4, 4, shape=shape, discretization=discretization)
    keys = {"initial.solute.c": "(x - 0.4)^2 + (z - 0.6)^2 < 0.01"}
    stored = solve(FULL | {"mesh": mesh}, keys).table("balance")["c.storage"][0]
    assert stored == pytest.approx(0.42 * np.pi * 0.01, rel=0.03)


def test_depth_counts_from_the_ground_of_a_mesh_file(solve, tmp_path):
    """A band of any depth under a sloping ground has that depth times the plan's width."""
    import meshio

    mesh = meshio.read(skewed_mesh(tmp_path / "flat.vtu", [6, 6], "simplex"))
    mesh.points[:, :2] = np.stack(np.meshgrid(*[np.linspace(0, 1, 7)] * 2), -1).reshape(-1, 2)
    mesh.points[:, 1] *= 1 + 0.5 * np.abs(mesh.points[:, 0] - 0.5)
    mesh.write(tmp_path / "valley.vtu")
    case = FULL | {"mesh": {"file": str(tmp_path / "valley.vtu")}}
    stored = solve(case, {"initial.total.c": CORE}).table("balance")["c.storage"][0]
    assert stored == pytest.approx(1.5 * MASS, rel=1e-9)


@BOTH
def test_roots_in_a_band_thinner_than_a_cell(solve, discretization):
    """Unstressed, they take water where they are: with c = z, at the band's mean height."""
    stress = {"h1": 9, "h2": 8, "h3_high": -8, "h3_low": -8, "h4": -9}
    roots = {"density": "0.61 < z < 0.65", "transpiration": 1e-6, "stress": stress}
    keys = {
        "roots.crop": roots | {"solute": {"c": 1}},
        "initial": {"head": "-z", "solute": {"c": "z"}},
    }
    fluxes = solve(FULL | {"mesh": box(10, discretization=discretization)}, keys).table("fluxes")
    expected = 0.63 if discretization == "fem" else 0.65
    assert fluxes["c.crop.concentration"][-1] == pytest.approx(expected, rel=1e-4)


def test_a_profile_of_nodal_values_stays_as_it_is(solve):
    values = [0, 3, 1, 0, 2]
    profile = {"z": np.linspace(0, 1, 5), "values": values}
    assert solve(FULL | {"mesh": box(4)}, {"initial.solute.c": profile}).fields[
        "c"
    ] == pytest.approx(values)


@BOTH
@pytest.mark.parametrize("mesh", ["column", "one cell", "triangles", "tetrahedra"])
@pytest.mark.parametrize(("rate", "mass"), [(2, 0.06), (CORE, 0.02 * 9 + 0.01)])
def test_a_source_in_a_band_that_holds_no_cells_centre(solve, rate, mass, mesh, discretization):
    keys = {"source.leak": {"where": "0.02 < depth < 0.05", "solute": {"c": rate}}}
    case = FULL | {"mesh": MESHES[mesh] | {"discretization": discretization}}
    assert solve(case, keys).table("balance")["c.leak"][-1] == pytest.approx(mass, rel=1e-9)


@pytest.mark.parametrize(("step", "height"), [(None, 0.73), (1, 0.7)])
def test_fixed_steps_keep_whole_cells_that_are_nearly_right(solve, step, height):
    keys = {"source.leak": {"where": "z > 0.27", "solute": {"c": 1}}, "time.step": step}
    balance = solve(FULL | {"mesh": box(10)}, keys).table("balance")
    assert balance["c.leak"][-1] == pytest.approx(height, rel=1e-9)


def test_roots_in_layers_that_end_on_nodes_keep_each_layers_share(solve):
    """The upper layer has 3 × 0.2 of the 0.8 in all, and only it has c = 1."""
    stress = {"h1": 9, "h2": 8, "h3_high": -8, "h3_low": -8, "h4": -9}
    density = "3 * (z > 0.8) + (0.3 < z < 0.5)"
    roots = {"density": density, "transpiration": 1e-6, "stress": stress, "solute": {"c": 1}}
    keys = {"roots.crop": roots, "initial": {"head": "-z", "solute": {"c": "z > 0.6"}}}
    fluxes = solve(FULL | {"mesh": box(10)}, keys).table("fluxes")
    assert fluxes["c.crop.concentration"][-1] == pytest.approx(0.75, rel=1e-4)
