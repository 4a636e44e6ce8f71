"""Events keep each node's water and solute, but for what they remove."""

import math

import numpy as np
import pytest
from mpi4py import MPI

import surfsnes
from surfsnes.output.log import Log
from surfsnes.output.tables import read_table
from surfsnes.runner import run_until
from surfsnes.stopping import Deadline
from tests.support import COUPLINGS, DATA, SAND, box, column, every_process, flux, head, load

WORKED = DATA / "site" / "worked_example.toml"
SOIL = SAND | {"bulk_density": 1.5}
# Saturated and at rest, with θ = 0.42 and a total of 0.42 + 1.5 · 0.2 = 0.72.
STILL = column(
    soil={"sand": SOIL},
    solute={"c": {"sorption": {"model": "linear", "Kd": 0.2}}},
    initial={"head": "2 - z", "solute": {"c": 1}},
    boundary={"base": {"on": "bottom", "water": head(2)}},
)
DIG = {"time": 0.5, "remove": {"where": "depth < 0.33"}}
SCHEMES = [
    {"solver.linearization": name, "solver.coupling": coupling}
    for name in ("newton", "picard", "lscheme")
    for coupling in COUPLINGS
]


def closes(result):
    return max(result.summary["balance_error"].values()) < 1e-9


def leachate(result):
    """Its peak in µg/L, that peak's year, and the last year above 151.02 times 4 ng/L."""
    rates = result.table("fluxes")
    time, c = rates["time"], 1e3 * rates["pfoa.base.concentration"]
    after = slice(c.argmax(), None)
    return c.max(), time[c.argmax()], np.interp(-151.02 * 4e-3, -c[after], time[after])


def test_an_excavation_against_a_solver_that_is_exact_in_time(solve):
    """The figures are those of the worked example in docs/validation.md."""
    dig = {"time": "5 year", "remove": {"where": "depth < 100"}}
    result = solve(WORKED, {"event.dig": dig})
    assert result.table("balance")["pfoa.dig"][-1] == pytest.approx(-5.749, rel=3e-3)
    assert leachate(result) == pytest.approx((2.886, 26.3, 49), rel=0.012)
    assert closes(result)


def test_an_amendment_against_the_same(solve):
    carbon = {"where": "depth < 100", "share": "1 %"}
    carbon["sorption"] = {"pfoa": {"model": "linear", "Kd": "5544 L/kg"}}
    result = solve(WORKED, {"event.carbon": {"time": 5, "amend": carbon}, "time.end": 250})
    assert leachate(result) == pytest.approx((2.718, 26.2, 207), rel=0.012)
    assert closes(result)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("mesh", [box(7), box(3, 5, shape="simplex"), box(2, 2, 4)])
def test_an_excavation_cuts_by_volume(solve, mesh, discretization):
    case = STILL | {"mesh": mesh | {"discretization": discretization}, "event": {"dig": DIG}}
    balance = solve(case).table("balance")
    assert balance["c.dig"][-1] == pytest.approx(-0.33 * 0.72, rel=1e-10)
    assert balance["c.storage"][-1] == pytest.approx(0.67 * 0.72, rel=1e-9)
    assert not balance["c.dig"][balance["time"] <= 0.5].any()
    assert not balance["water.dig"].any()


@pytest.mark.parametrize("step", [None, 0.1])
@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda keys: "-".join(keys.values()))
def test_every_scheme_takes_a_cap_a_dig_and_carbon(solve, scheme, step):
    case = STILL | {"initial": {"head": -1, "solute": {"c": 1}}, "mesh": box(10)}
    case["boundary"] = {"rain": {"on": "top", "water": flux(0.02)}}
    carbon = {"where": "z < 0.3", "share": 0.01, "sorption": {"c": {"model": "linear", "Kd": 50}}}
    case["event"] = {
        "cap": {"time": 0.25, "set": {"boundary.rain.water": flux(0.001)}},
        "dig": DIG,
        "carbon": {"time": 0.5, "amend": carbon},
    }
    keys = {"time.step": step, "solute.c.surface_tension": {"a": 1, "b": 0.05}}
    result, expected = solve(case, keys | scheme), solve(case, keys)
    balance = result.table("balance")
    assert balance["water.rain"][-1] == pytest.approx(0.25 * 0.02 + 0.75 * 0.001)
    np.testing.assert_allclose(result.fields["c"], expected.fields["c"], atol=2e-3)
    assert max(result.summary["balance_error"].values()) < 1e-5


@pytest.mark.parametrize(
    ("isotherm", "holds"),
    [
        ({"model": "linear", "Kd": 40}, lambda c: 40 * c),
        ({"model": "freundlich", "Kf": 40, "exponent": 0.4}, lambda c: 40 * c**0.4),
        ({"model": "langmuir", "s_max": 40, "K_L": 3}, lambda c: 120 * c / (1 + 3 * c)),
    ],
)
def test_an_amendment_splits_the_total_anew(solve, isotherm, holds):
    carbon = {"where": "z >= 0", "share": 0.01, "sorption": {"c": isotherm}}
    c = solve(STILL, {"event.carbon": {"time": 0.5, "amend": carbon}}).fields["c"]
    np.testing.assert_allclose(0.72 * c + 1.5 * 0.01 * holds(c), 0.72, rtol=1e-9)


def test_a_slow_sorbent_starts_empty_and_goes_with_an_excavation(solve):
    """Its sites fill as ds/dt = α (K c − s), with 0.72 c + s = 0.72."""
    slow = {"model": "linear", "Kd": 48, "equilibrium_fraction": 0, "rate": 2}
    carbon = {"time": 0.25, "amend": {"where": "z >= 0", "share": 0.01, "sorption": {"c": slow}}}
    result = solve(STILL, {"event.carbon": carbon, "time.tolerance": 1e-3})
    np.testing.assert_allclose(result.fields["c"], 0.5 + 0.5 * math.exp(-4 * 0.75), rtol=5e-4)
    assert result.summary["steps"] < 300  # c leaves the range that it has had.
    keys = {"event": {"carbon": carbon, "dig": {"time": 0.5, "remove": {"where": "z >= 0"}}}}
    refill = solve(STILL, keys | {"source.leak.solute.c": "0.72 * (t > 0.5)"})
    np.testing.assert_allclose(refill.fields["c"], 0.5, rtol=1e-6)


def test_a_new_kd_leaves_the_slow_sites_as_they_are(solve):
    keys = {"solute.c.sorption.equilibrium_fraction": 0.5, "solute.c.sorption.rate": 1e-12}
    keys["event.e"] = {"time": 0.5, "set": {"solute.c.sorption.Kd": 1}}
    result = solve(STILL, keys)
    np.testing.assert_allclose(result.fields["c"], (0.42 + 0.15) / (0.42 + 0.75), rtol=1e-9)
    assert result.table("balance")["c.storage.sorbed_kinetic"][-1] == pytest.approx(0.15)


@pytest.mark.parametrize(
    "event",
    [
        {"set": {"soil.sand.alpha": 3, "soil.sand.theta_s": 0.5}},
        {"set": {"solute.c.surface_tension.b": 0.2}},
        {"remove": {"where": "z >= 0"}},
        {"remove": {"where": "z >= 0", "soil": "fill"}},
    ],
)
def test_the_water_stays_though_its_curve_changes(solve, event):
    case = STILL | {"boundary": {}, "initial": {"theta": 0.2, "solute": {"c": 1}}}
    keys = {"mesh.gravity": False, "solute.c.surface_tension": {"a": 1, "b": 0.1}}
    before = solve(case, keys)
    if "soil" in event.get("remove", {}):
        keys["soil.fill"] = SOIL | {"alpha": 5, "n": 1.5}
    after = solve(case, keys | {"event.e": event | {"time": 0.5}})
    np.testing.assert_allclose(after.theta, 0.2, rtol=1e-10)
    assert abs(after.head / before.head - 1).min() > 0.05
    assert closes(after) and not after.summary["warnings"]


def test_water_that_a_new_soil_cannot_hold_is_booked(solve):
    result = solve(STILL, {"event.pack": {"time": 0.5, "set": {"soil.sand.theta_s": 0.3}}})
    assert result.table("balance")["water.pack"][-1] == pytest.approx(-0.12)
    np.testing.assert_allclose(result.fields["c"], 0.72 / 0.6, rtol=1e-9)
    assert closes(result) and "booked as water.pack" in result.summary["warnings"][0]


def test_a_new_texture_brings_its_parameters(solve):
    """Under a unit gradient, full loam passes its Ks of 24.96 cm/d (Carsel and Parrish 1988)."""
    ends = {name: {"on": name, "water": head(5)} for name in ("top", "bottom")}
    case = column(
        units={"length": "cm", "time": "d"}, soil={"s": {"texture": "sand"}}, boundary=ends
    )
    event = {"time": 0.5, "set": {"soil": {"s": {"texture": "loam"}}}}
    rates = solve(case, {"initial.head": 5, "event.e": event}).table("fluxes")
    assert rates["water.top"][[0, -1]] == pytest.approx([712.8, 24.96])


def test_columns_are_those_of_all_periods(solve):
    """A cap spills the pond, a pump comes and goes, and a boundary is new."""
    sky = {"type": "atmospheric", "rain": 1, "surface_storage": 9}
    solute = {"c": {"type": "inflow", "value": 2}}
    case = STILL | {"boundary": {"sky": {"on": "top", "water": sky, "solute": solute}}}
    case |= {"initial": {"head": "1 - z", "solute": {"c": 1}}, "soil": {"s": SOIL | {"Ks": 9}}}
    pump = {"at": [0.1], "water": {"type": "rate", "value": -0.04}}
    case["event"] = {
        "cap": {"time": 0.25, "set": {"boundary.sky.water": flux(0), "well.pump": pump}},
        "off": {"time": 0.5, "unset": "well.pump"},
        "feed": {
            "time": 0.75,
            "set": {"boundary": {"base": {"on": "bottom", "water": flux(0.01)}}},
        },
    }
    result = solve(case)
    last = {name: values[-1] for name, values in result.table("balance").items()}
    names = "water.sky.runoff", "c.sky.runoff", "water.sky.pond", "water.pump", "water.base"
    assert [last[name] for name in names] == pytest.approx([0.25, 0.5, 0, -0.01, 0.0025], abs=1e-8)
    assert closes(result)


def test_an_event_that_changes_nothing_changes_nothing(solve):
    case, keys = every_process(box(10)), {"time.end": 0.3, "output.times": [0.2]}
    plain = solve(case, keys)
    result = solve(case, keys | {"event.e": {"time": 0.2, "set": {"solver.max_iterations": 499}}})
    for name, values in plain.table("balance").items():
        assert result.table("balance")[name] == pytest.approx(values, rel=1e-6, abs=1e-8), name


def eventful(mesh):
    case = every_process(mesh)
    carbon = {
        "model": "freundlich",
        "Kf": 5,
        "exponent": 0.6,
        "equilibrium_fraction": 0.5,
        "rate": 2,
    }
    case["event"] = {
        "first": {"time": 0, "remove": {"where": "z < 0.13"}},
        "carbon": {
            "time": 0.1,
            "amend": {"where": "z > 0.55", "share": 0.02, "sorption": {"a": carbon}},
        },
        "dig": {"time": 0.2, "remove": {"where": "z > 0.7", "soil": "entry"}},
        "cap": {"time": 0.2, "set": {"boundary.surface.water": flux(0.01)}, "unset": "roots.grass"},
        "split": {"time": 0.3, "set": {"solver.coupling": "alternate_splitting"}},
    }
    return case


@pytest.mark.parametrize(
    ("discretization", "step"), [("fem", None), pytest.param("mpfa", 0.05, marks=pytest.mark.slow)]
)
def test_a_run_stopped_around_each_event_is_the_unbroken_one(tmp_path, discretization, step):
    keys = {"time.step": step, "output.fields": False, "time.tolerance": 0.1, "time.end": 0.35}
    case = load(eventful(box(10, discretization=discretization)), keys)
    whole = surfsnes.run(case, output=tmp_path / "whole")
    assert closes(whole)
    times, stops = whole.table("balance")["time"], 0
    near = {
        time
        for i, time in enumerate(times[:-1])
        if {*times[max(i - 1, 0) : i + 1]} & {0, 0.1, 0.2, 0.3}
    }

    def stop_near_events(simulation):
        simulation.solver.context.should_stop = lambda: simulation.time in near

    while (summary := run_to(case, tmp_path / "cut", stop_near_events))["status"] != "finished":
        near.remove(summary["time"])
        stops += 1
    assert stops >= 4
    for name in ("balance", "fluxes", "probes", "line_diagonal"):
        tables = (read_table(tmp_path / folder / f"{name}.csv") for folder in ("whole", "cut"))
        np.testing.assert_equal(*tables)


def run_to(case, folder, prepare):
    words = Deadline(), case, folder, MPI.COMM_SELF, Log(1, quiet=True)
    return run_until(*words, prepare=prepare, restart=True).summary


def test_a_restart_cannot_move_an_event_into_the_past_or_undo_one(solve, tmp_path):
    solve(STILL, {"event.dig": DIG}, output=tmp_path)
    later = {"time.end": 2, "event.dig": DIG}
    for keys, message in (
        ({"event.dig.time": 1.5}, "event.dig: has happened"),
        ({"event.e": {"time": 0.7, "set": {"time.tolerance": 0.1}}}, "event.e.time: is before"),
    ):
        with pytest.raises(surfsnes.CaseError, match=message):
            solve(STILL, later | keys, output=tmp_path, restart=True)


def test_verify_goes_through_the_events(solve):
    estimates = solve(STILL, {"event.dig": DIG}, verify=True).summary["verification"]["c.dig"]
    assert estimates == pytest.approx(
        {"value": -0.2376, "mesh_error": 0, "time_error": 0}, abs=1e-9
    )


def test_a_resolved_case_runs_as_it_is(solve, tmp_path):
    (tmp_path / "rain.csv").write_text("time,rain\n0.75,1\n1,2\n")
    (tmp_path / "a.toml").write_text(
        WORKED.read_text().replace("end = 100", "end = 1")
        + '[event.cap]\ntime = "0.5 year"\n'
        + 'set."boundary.top.water.value" = { file = "rain.csv", unit = "mm/year" }\n'
        + 'set.solute.pfoa.sorption.Kd = "300 L/kg"\n'
    )
    first = solve(tmp_path / "a.toml")
    again = solve(first.folder / "case.toml")
    assert first.table("balance")["water.top"][-1] == pytest.approx(12.96 + 0.075)
    assert not first.summary["warnings"]
    np.testing.assert_equal(first.table("balance"), again.table("balance"))


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (DIG | {"time": 1}, "event.e.time: 1 is outside the run"),
        (DIG | {"time": -1}, "event.e.time: -1 is outside the run"),
        ({"time": 0.5}, "event.e: changes nothing"),
        ({"remove": {"where": "z > 3"}}, "event.e.remove.where: holds nowhere in the mesh"),
        ({"remove": {"where": "x > 0"}}, "event.e.remove.where: there is no 'x'"),
        ({"remove": {"region": "pit"}}, "event.e.remove.region: the mesh has no region 'pit'"),
        ({"remove": {"where": "z > 0", "soil": "snad"}}, "event.e.remove.soil: .* mean 'sand'"),
        (
            {
                "amend": {
                    "where": "1",
                    "share": 0.1,
                    "sorption": {"d": STILL["solute"]["c"]["sorption"]},
                }
            },
            "event.e.amend.sorption.d: there is no such",
        ),
        (
            {"amend": {"where": "1", "share": 5, "sorption": {}}},
            "event.e.amend.share: must be at most 1",
        ),
        (
            {"set": {"boundary.bsae.water": flux(0)}},
            "event.e.set.boundary.bsae.water: .* mean 'base'",
        ),
        ({"set": {"boundary.base.on": "roof"}}, "event.e: boundary.base.on: the mesh has no"),
        ({"set": {"soil.sand.Kss": 1}}, "event.e.set.soil.sand.Kss: unknown key"),
        ({"set": {"soil.sand.Ks": -1}}, "event.e.set.soil.sand.Ks: must be greater than 0"),
        ({"set": {"solute.d.D": 1}}, "event.e.set.solute.d.D: the list of solutes"),
        ({"set": {"mesh.cells": [3]}}, "event.e.set.mesh.cells: mesh holds for the whole run"),
        ({"set": {"initial.head": 1}}, "event.e.set.initial.head: initial is over"),
        ({"unset": "well.pump"}, "event.e.unset.well.pump: there is no such"),
    ],
)
def test_a_bad_event_is_refused_before_the_run(solve, tmp_path, event, message):
    with pytest.raises(surfsnes.CaseError, match=message):
        solve(STILL, {"event.e": {"time": 0.5} | event}, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()
