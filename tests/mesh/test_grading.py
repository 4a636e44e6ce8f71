import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surfsnes
from surfsnes.mesh.grading import box_ticks, graded
from tests.support import SAND, box, column, head, load


def test_cells_shrink_smoothly_to_the_named_sides():
    x, z = box_ticks(
        load(column(mesh=box(60, 50, finest={"top": 1e-3, "left": 0.01, "right": 2e-3})))
    )
    assert (len(x), len(z), x[0], z[-1]) == (61, 51, 0, 1)
    assert [np.diff(z)[-1], *np.diff(x)[[0, -1]]] == pytest.approx([1e-3, 0.01, 2e-3], rel=0.01)
    for widths in map(np.diff, (x, z)):
        assert np.abs(np.log(widths[1:] / widths[:-1])).max() < np.log(1.125)


def test_a_column_without_cells_has_a_node_on_each_interface():
    soils = {
        "a": SAND | {"where": "abs(z - 0.3) < 1e-5"},
        "b": SAND | {"where": "0.5 <= 3 * z - 1 < 1.1", "n": "where(z > 0.61, 2, 3)"},
        "rest": SAND,
    }
    (z,) = box_ticks(load(column(mesh={"lower": [0], "upper": [1]}, soil=soils)))
    assert {0.29999, 0.30001, 0.5, 0.61, 0.7} <= set(z)
    assert len(z) <= 300
    assert np.diff(z)[-1] < 1e-4


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.sets(st.integers(1, 999), max_size=4),
    st.floats(1e-7, 1e-3),
    st.integers(17, 400),
)
def test_any_grading_has_its_cells_in_order_and_its_breaks(inner, finest, count):
    breaks = [0.0, *(i / 1000 for i in sorted(inner)), 1.0]
    ticks = graded(breaks, {1.0: finest}, count)
    assert len(ticks) == count + 1
    assert (np.diff(ticks) > 0).all()
    assert set(breaks) <= set(ticks)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("refine", [0, 1])
def test_layers_on_given_ticks_conduct_in_series(solve, refine, discretization):
    mesh = {"ticks": [[0, 0.1, 2], [0, 0.3, "0.4 + 0.1", 1]], "gravity": False, "refine": refine}
    soils = {"a": SAND | {"where": "z < 0.3", "Ks": 1}, "b": SAND | {"Ks": 0.25}}
    walls = {"in": {"on": "top", "water": head(2)}, "out": {"on": "bottom", "water": head(1)}}
    case = column(mesh=mesh, soil=soils, boundary=walls, initial={"head": 1})
    result = solve(case, {"mesh.discretization": discretization, "time.step": 1})
    assert result.table("balance")["water.in"][-1] == pytest.approx(2 / (0.3 + 0.7 / 0.25))


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        ({"ticks": [[0, 1, 1]]}, "mesh.ticks: must increase"),
        ({"ticks": [[0]]}, "mesh.ticks: needs two"),
        (box(4, ticks=[[0, 1]]), "mesh.lower: cannot stand beside mesh.ticks"),
        ({"file": "m.msh", "finest": {"top": 1}}, "mesh.finest: cannot stand beside mesh.file"),
        (box(4, finest={"tpo": 0.1}), "mesh.finest.tpo: .*did you mean 'top'"),
        (box(4, finest={"top": 0}), "mesh.finest.top: must be greater than 0"),
        (box(4, finest={"top": 1e-30}), "mesh.finest: is too small"),
        (box(1, finest={"top": 0.1}), "mesh.cells: needs more than 1"),
        ({"lower": [0, 0], "upper": [1, 1]}, "mesh.cells: is required"),
    ],
)
def test_faults(solve, mesh, message):
    with pytest.raises(surfsnes.CaseError, match=f"^{message}"):
        solve(column(mesh=mesh))
