"""The Basic Model Interface, by its own tester and with MODFLOW 6."""

import os
import runpy
import shutil

import numpy as np
import pytest
import tomli_w

import surfsnes
from surfsnes.bmi import Bmi
from tests.library.test_steering import wetting
from tests.support import INPUT, box, command, load

UNITS = {"units": {"length": "m", "time": "d", "mass": "mg"}}
RAIN, FALLEN = "soil_top_water__volume_flux", "soil_top_water__time_integral_of_volume_inflow_rate"


@pytest.fixture
def model(request):
    (model := Bmi()).initialize(load(wetting(**UNITS), getattr(request, "param", {})))
    yield model
    model.finalize()


def test_it_gives_what_a_run_does(model):
    theta = model.get_value_ptr("soil_water__volume_fraction")
    while model.get_current_time() < model.get_end_time():
        model.update()
    result = surfsnes.run(load(wetting()), output=False)
    assert theta.tolist() == result.theta.tolist()
    c = model.get_value_at_indices("soil_water_c__mass_concentration", np.empty(1), np.array([20]))
    assert c == result.fields["c"][20]
    assert [model.get_var_units(name) for name in (RAIN, FALLEN)] == ["m d-1", "m"]


@pytest.mark.parametrize(
    "model",
    [{"boundary.top.water.value": {"times": [1, 10], "values": [0.01, 0.03]}}],
    indirect=True,
)
def test_an_input_follows_the_case_until_it_is_set(model):
    assert model.get_value(RAIN, np.empty(1)) == 0.01
    model.set_value(RAIN, np.array([0.01]))
    model.update_until(2)
    model.get_value_ptr(RAIN)[:] = 0.04
    model.update_until(3)
    assert model.get_value_ptr(FALLEN) == pytest.approx(2 * 0.01 + 0.04)
    with pytest.raises(surfsnes.CaseError, match="is no input"):
        model.set_value(FALLEN, np.zeros(1))


@pytest.mark.parametrize("model", [{"mesh": box(2, 4, refine=1), "output": None}], indirect=True)
def test_the_grid_is_in_the_order_of_the_values(model):
    shape = model.get_grid_shape(0, np.empty(2, int))
    heads = model.get_value_ptr("soil_water__pressure_head").reshape(shape)
    assert (model.get_grid_type(0), [*shape]) == ("rectilinear", [9, 5])
    assert heads[:, 3] == pytest.approx(-model.get_grid_y(0, np.empty(9)))


def test_bmi_tester_passes(tmp_path):
    (tmp_path / "case.toml").write_text(tomli_w.dumps(wetting(**UNITS)))
    words = "surfsnes.bmi:Bmi", "--root-dir", tmp_path, "--config-file", "case.toml"
    done = command(*words, program=("-m", "bmi_tester"), cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert " passed" in done.stdout


@pytest.mark.slow
def test_columns_and_modflow_close_one_balance(tmp_path):
    pytest.importorskip("modflowapi")
    if not (program := shutil.which("mf6")):
        pytest.skip("needs conda-forge's modflow6 on the path")
    library = os.path.join(os.path.dirname(program), "..", "lib", "libmf6.so")
    books = runpy.run_path(INPUT / "coupling" / "modflow.py")["couple"](library, tmp_path)
    assert abs(books["error of the water's balance"]) < 1e-8
    assert abs(books["error of PFOA's balance"]) < 1e-8
    assert books["PFOA in the aquifer, mg"] > 0.1 * books["PFOA at first, mg"]
    # Dupuit's mound under the mean rain, on a river whose bed adds 0.048 m.
    dupuit = np.sqrt(8.048**2 + 0.0012 / 3 * (180**2 - 20**2))
    assert books["top of the water table, m"] == pytest.approx(dupuit, abs=0.01)
