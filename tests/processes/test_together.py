"""All the field's processes at once: in a section, under the nine schemes, and with bad keys."""

import numpy as np
import pytest

import surfsnes
from tests.processes.support import FEDDES, run, sky, soil_column
from tests.support import box, every_field_process, fixed, load


def layered(*cells, **mesh):
    """Nothing in it varies across."""
    case = every_field_process(box(*cells, **mesh))
    case["soil"]["fine"]["Ks"] = 0.12
    case["boundary"] = {name: case["boundary"][name] for name in ("surface", "base")}
    return case | {"well": {}, "time": {"end": 0.3, "step": 0.05}}


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("cells", [(3, 10), (2, 2, 10)], ids=str)
def test_a_column_that_is_widened_gives_the_same(cells, discretization):
    settings = {
        "mesh.discretization": discretization,
        "solver.tolerance": 1e-9,
        "solver.advection": "central",
    }
    column, wide = (run(layered(*own), settings) for own in ((10,), cells))
    for table in ("balance", "probes"):
        for name, values in column.table(table).items():
            assert wide.table(table)[name] == pytest.approx(
                values, rel=3e-4, abs=3e-5 * (1e6 if "heat" in name else 1)
            ), name


# Plain schemes do not survive a cloudburst on dry macropores in one step.
GENTLE = {"time.step": 0.02, "time.end": 0.14, "boundary.surface.water.rain": 0.3}
GENTLE |= {"boundary.surface.water.snow.melt": 0.01}


@pytest.fixture(scope="module")
def by_auto():
    return run(layered(10), GENTLE | {"solver.tolerance": 1e-9})


@pytest.mark.parametrize("coupling", ["monolithic", "nonlinear_splitting", "alternate_splitting"])
@pytest.mark.parametrize("linearization", ["newton", "picard", "lscheme"])
def test_the_nine_schemes_agree(by_auto, linearization, coupling):
    solver = {
        "linearization": linearization,
        "coupling": coupling,
        "tolerance": 1e-8,
        "max_iterations": 3000,
    }
    result = surfsnes.run(load(layered(10), GENTLE | {"solver": solver}), output=False)
    for name, values in by_auto.fields.items():
        assert result.fields[name] == pytest.approx(values, rel=1e-4, abs=1e-4), name


def test_the_sky_gives_what_the_columns_add_up_to():
    case = layered(10) | {"time": {"end": 0.4}}
    table = run(case).table("balance")
    kinds = ("", ".runoff", ".evaporation", ".interception", ".pond", ".snow")
    assert all(table[f"water.surface{kind}"].any() for kind in (*kinds, ".irrigation"))
    given = 0.8 * np.minimum(table["time"], 0.2) + table["water.surface.irrigation"]
    assert sum(table[f"water.surface{kind}"] for kind in kinds) == pytest.approx(given, abs=1e-8)


def test_a_restart_is_exact(solve, tmp_path):
    case = layered(10) | {"time": {"end": 0.3, "step": 0.04}}
    whole = solve(case)
    for turn in range(9):
        cut = solve(
            case, output=tmp_path / "cut", restart=True, wall_time=1e-9 if turn < 8 else None
        )
        assert (cut.summary["status"] == "finished") == (turn == 8)
    for name, values in whole.table("balance").items():
        assert np.array_equal(cut.table("balance")[name], values), name


@pytest.mark.parametrize("start", [{"head": "steady"}, {"spin_up": 0.2}])
def test_the_water_alone_can_start_it(start):
    case = layered(10)
    case["initial"] |= {"head": -0.3} | start
    assert run(case).summary["status"] == "finished"


SUN = {"model": "hargreaves", "latitude": 50, "max_temperature": 20, "min_temperature": 10}
CRACKS = {
    "fraction": 0.1,
    "theta_r": 0,
    "theta_s": 0.5,
    "alpha": 0.1,
    "n": 2,
    "Ks": 100,
    "transfer": 1,
}
TOP, DATED = "boundary.top.water", {"time.start_date": "2024-05-01"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"heat.vapour": True}, "heat: needs initial.temperature"),
        ({"boundary.top.heat": fixed(5)}, "boundary.top.heat: needs initial.temperature"),
        ({"initial.temperature": 293}, "initial.temperature: must be at most 150"),
        ({"initial.temperature": 9, "units": None}, "initial.temperature: needs [units]"),
        ({"solute.temperature": {}}, "solute.temperature: the name is reserved"),
        ({"soil.soil.thermal.conductivity": [1, 2]}, "soil.soil.thermal.conductivity: must be one"),
        (
            {"solute.c.decay": {"liquid": 1, "activation_energy": 6e4}},
            "solute.c.decay.activation_energy: must be at most",
        ),
        ({"solute.c.decay.gas": 1}, "solute.c.decay.gas: needs"),
        (
            {"boundary.top.solute.c": {"type": "volatile", "layer": 1}},
            "boundary.top.solute.c.type: needs solute.c.gas",
        ),
        (
            {"solute.c.attachment": {"rate": 1, "capacity": 1}},
            "soil.soil.bulk_density: is required by solute.c.attachment",
        ),
        (
            {"soil.soil.macropores": CRACKS, "soil.soil.immobile": {"theta": 0.1, "exchange": 1}},
            "soil.soil.macropores: cannot",
        ),
        (
            {"soil.soil.macropores": CRACKS | {"theta_r": 0.6}},
            "soil.soil.macropores.theta_r: must be less",
        ),
        (
            {"soil.soil.matrix": {"theta_r": 0, "theta_s": 0.7, "transfer": 1}},
            "soil.soil.matrix.theta_s: adds up",
        ),
        (
            {"soil.soil.matrix": {"theta_r": 0, "theta_s": 0.2, "transfer": "1 /cm/d"}},
            "soil.soil.matrix.transfer: wrong dimension",
        ),
        (
            {"event.e": {"time": 0.5, "set": {"soil.soil.macropores": CRACKS}}},
            "event.e: moves soils",
        ),
        ({f"{TOP}.macropore_share": 0.5}, f"{TOP}.macropore_share: no soil"),
        ({f"{TOP}.evaporation": SUN}, f"{TOP}.evaporation.model: needs time.start_date"),
        (
            {f"{TOP}.evaporation": SUN | {"model": "hargraves"}},
            f"{TOP}.evaporation.model: unknown choice",
        ),
        (
            {f"{TOP}.evaporation": SUN | {"min_temperature": 25}} | DATED,
            f"{TOP}.evaporation.min_temperature: exceeds",
        ),
        ({f"{TOP}.evaporation": SUN | {"wind": 2}} | DATED, f"{TOP}.evaporation.wind: unknown key"),
        (
            {f"{TOP}.evaporation": SUN | {"factor": {"times": [0.5], "values": [1]}}} | DATED,
            f"{TOP}.evaporation.factor: the series ends",
        ),
        (
            {f"{TOP}.irrigation": {"at": [50], "head": -1, "rate": 1, "duration": 1}},
            f"{TOP}.irrigation.at:",
        ),
        (
            {
                "boundary.base.water": {
                    "type": "drains",
                    "height": 5,
                    "spacing": 900,
                    "K": 1,
                    "barrier": 0,
                }
            },
            "boundary.base.water.radius: is required",
        ),
        ({"roots.crop.leaf_area": 2}, "roots.crop.leaf_area: cannot stand beside"),
        (
            {"roots.crop.leaf_area": 2, "roots.crop.transpiration": None, TOP: None},
            "roots.crop.leaf_area: needs an atmospheric",
        ),
        ({"roots.crop.stress": {"h50": 300, "p": 3}}, "roots.crop.stress.h50: must be below 0"),
        ({"roots.crop.stress": {"h50": -300}}, "roots.crop.stress.p: is required"),
        ({"roots.crop.osmotic.salt": 1}, "roots.crop.osmotic.salt: there is no such"),
        (
            {"roots.crop.salt_stress": {"threshold": -1, "slope": 1}},
            "roots.crop.salt_stress: needs osmotic",
        ),
        (
            {"soil.soil": {"sand": 0.5, "silt": 0.3, "clay": 0.2}},
            "soil.soil.clay: sand, silt and clay are in %",
        ),
        (
            {"soil.soil.hysteresis": {"alpha_wetting": 1, "theta_s_wetting": 0.5}},
            "soil.soil.hysteresis.theta_s_wetting: must be at most",
        ),
    ],
)
def test_bad_keys_are_named(changes, message):
    crop = {"density": 1, "transpiration": 0.1, "stress": FEDDES}
    with pytest.raises(surfsnes.CaseError) as error:
        run(soil_column(boundary=sky(), solute={"c": {}}, roots={"crop": crop}), changes)
    assert str(error.value).startswith(message)
