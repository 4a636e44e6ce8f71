"""A run that a program advances, changes and takes back."""

import json
import random

import numpy as np
import pytest

import surfsnes
from surfsnes.output.snapshots import datasets
from tests.support import SAND, box, column, command, every_field_process, flux, head, inflow, load

TOP = "boundary.top.water.value"
TABLES = ("steps", "iterations", "balance", "fluxes", "probes", "line_all")
WELL = {"at": [0.5], "water": {"type": "rate", "value": 0.01}}


def wetting(**tables):
    ends = {
        "top": {"on": "top", "water": flux(0.02), "solute": {"c": inflow(1)}},
        "base": {"on": "bottom", "water": head(0)},
    }
    lines = {"all": {"from": [0], "to": [1], "points": 5}}
    output = {"every": 2, "probes": {"p": [0.5]}, "lines": lines}
    soil = {"sand": SAND | {"dispersivity": 0.05}}
    case = column(boundary=ends, soil=soil, solute={"c": {}}, time={"end": 10}, output=output)
    return case | tables


def assert_same(result, expected):
    for name in TABLES:
        np.testing.assert_equal(result.table(name), expected.table(name))
    assert result.to_xarray().identical(expected.to_xarray())


@pytest.fixture(params=["memory", "folder"])
def outputs(request, tmp_path):
    return (request.param == "folder" and tmp_path / name for name in "abcdef")


def test_pieces_of_fixed_steps_are_the_whole_run(outputs):
    case = load(wetting(), {"time.step": 0.1})
    with surfsnes.start(case, output=next(outputs)) as run:
        for _ in range(100):
            run.advance(run.time + 0.1)
        result = run.result()
    whole = surfsnes.run(case, output=next(outputs))
    assert result.summary["status"] == "finished"
    assert result.summary["steps"] == 100
    assert result.fields["c"] == pytest.approx(whole.fields["c"], rel=1e-9)
    assert [*result.to_xarray().time] == [0, 2, 4, 6, 8, 10]


def test_pieces_of_controlled_steps_agree_with_the_whole_run():
    case = load(wetting(event={"wet": {"time": 5, "set": {TOP: 0.04}}}))
    with surfsnes.start(case, output=False) as run:
        for time in (0, 0.3, 5, 5, "5.5", 9.99):
            run.advance(time)
            assert run.time == float(time) == run.result().table("balance")["time"][-1]
        assert run.result().summary["status"] == "running"
        run.advance()
    result, whole = run.result(), surfsnes.run(case, output=False)
    assert result.table("balance")["water.top"][-1] == pytest.approx(5 * 0.02 + 5 * 0.04)
    assert result.fields["c"] == pytest.approx(whole.fields["c"], abs=2e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {TOP: 0.05},
        {"well.new": WELL},
        {"soil.sand.theta_s": 0.3},
        {"solute.c.surface_tension": {"a": 1, "b": 0.1}},
        {"boundary.top.water": {"type": "atmospheric", "rain": 2, "surface_storage": 0.1}},
        {
            "solute.c.air_water": {"Kaw": 0.1},
            "soil.sand.interfacial_area": {"model": "polynomial", "coefficients": [1]},
        },
    ],
    ids=["value", "well", "soil", "surfactant", "pond", "phase"],
)
def test_set_is_an_event_even_if_it_brings_new_columns(outputs, changes):
    later = {"later": {"time": 8, "set": {"well.late": WELL}}}
    with surfsnes.start(load(wetting(event=later)), output=next(outputs)) as run:
        run.advance(4)
        run.set(changes)
        run.advance(10)
    planned = load(wetting(event=later | {"set1": {"time": 4, "set": changes}}))
    expected = surfsnes.run(planned, output=next(outputs))
    for name in ("balance", "fluxes", "probes"):
        np.testing.assert_equal(run.result().table(name), expected.table(name))
    assert run.result().summary["peaks"] == expected.summary["peaks"]


@pytest.mark.parametrize("size", [1e-12, 1e6])
def test_a_forcing_that_was_not_known_at_the_start_is_as_accurate(size):
    def profile(size, first):
        case = load(wetting(), {"boundary.top.solute.c.value": first})
        with surfsnes.start(case, output=False) as run:
            run.set("boundary.top.solute.c.value", size)
            run.advance()
        return run.result().fields["c"] / size

    assert profile(size, 0) == pytest.approx(profile(1, 1), abs=1e-3)


def test_any_saved_state_comes_back_whole_and_goes_on_the_same(outputs):
    chance, actions, states = random.Random(3), [], []
    changes = [
        (TOP, 0.04),
        ("well.new", WELL),
        ("soil.sand.alpha", 1.1),
        ("solute.c.decay.liquid", 1),
    ]
    with surfsnes.start(load(wetting()), output=next(outputs)) as run:
        for _ in range(30):
            states.append((run.save(), [*actions]))
            if run.time > 9 or chance.random() < 0.3:
                saved, actions = chance.choice(states)
                run.restore(saved)
                assert run.time == saved.time
                continue
            step = "advance", run.time + chance.uniform(0, 1)
            actions = [
                *actions,
                ("set", *chance.choice(changes)) if chance.random() < 0.3 else step,
            ]
            getattr(run, actions[-1][0])(*actions[-1][1:])
        saved, actions = max(states, key=lambda state: len(state[1]))
        run.advance()
        run.restore(saved)
        run.advance()
    with surfsnes.start(load(wetting()), output=next(outputs)) as straight:
        for name, *arguments in [*actions, ("advance",)]:
            getattr(straight, name)(*arguments)
    assert len(actions) > 5
    assert_same(run.result(), straight.result())


def test_every_field_process_is_taken_back():
    case = load(every_field_process(box(8)))
    with surfsnes.start(case, output=False) as run:
        run.advance(0.4 * case.time.end)
        saved = run.save()
        run.advance()
        first = run.result()
        run.restore(saved)
        run.advance()
    np.testing.assert_equal(run.result().table("balance"), first.table("balance"))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("boundary.tpo.water.value", 1, "boundary.tpo.water.value: there is no such"),
        ("soil.sand.n", 0.5, "soil.sand.n: must be greater than 1"),
        ("mesh.cells", [3], "mesh.cells: mesh holds for the whole run"),
        ("boundary.top.on", "left", "boundary.top.on"),
        ("soil.sand.Ks", np.ones(7), "soil.sand.Ks: the array has the shape (7,)"),
        ("soil.sand.matrix", {"theta_r": 0, "theta_s": 0.1, "transfer": 1}, "a second pore"),
    ],
)
def test_a_refused_set_changes_nothing(key, value, message):
    with surfsnes.start(load(wetting()), output=False) as run:
        run.advance(4)
        with pytest.raises(surfsnes.CaseError) as error:
            run.set(key, value)
        run.advance()
    assert str(error.value).startswith(message)
    assert_same(run.result(), surfsnes.run(load(wetting()), output=False))


def test_times_outside_the_run_and_other_runs_states_are_refused():
    case = load(wetting())
    with surfsnes.start(case, output=False) as run, surfsnes.start(case, output=False) as other:
        run.advance(4)
        for time in (3, 11, float("nan"), "soon"):
            with pytest.raises(surfsnes.CaseError, match="advance: "):
                run.advance(time)
        with pytest.raises(surfsnes.CaseError, match="same run"):
            run.restore(other.save())
    with pytest.raises(surfsnes.SurfsnesError, match="closed"):
        run.advance(5)


def test_a_failure_can_be_taken_back_but_never_looks_finished(tmp_path):
    with surfsnes.start(load(wetting(), {"time.step": 1}), output=tmp_path) as run:
        run.advance(2)
        saved = run.save()
        run.set({"solver.linearization": "picard", "solver.max_iterations": 1})
        with pytest.raises(surfsnes.ConvergenceError):
            run.advance()
        assert json.loads((tmp_path / "summary.json").read_text())["status"] == "diverged"
        with pytest.raises(surfsnes.SurfsnesError, match="restore it first"):
            run.advance()
        run.restore(saved)
        assert not (tmp_path / "summary.json").exists()
        run.advance(6)
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "stopped"
    assert [time for time, _ in datasets(tmp_path)] == [0, 2, 4, 6]


def test_a_restart_keeps_what_was_set_and_so_does_the_folders_case(tmp_path):
    def steered(folder, until):
        with surfsnes.start(load(wetting()), output=tmp_path / folder) as run:
            run.advance(4)
            run.set({TOP: 0.04, "well.new": WELL})
            run.advance(6)
            run.advance(until)
        return run.result()

    steered("a", 6)
    whole = steered("b", 10)
    assert_same(surfsnes.run(load(wetting()), output=tmp_path / "a", restart=True), whole)
    assert command(tmp_path / "b/case.toml", "--output", tmp_path / "c").returncode == 0
    assert (tmp_path / "c/balance.csv").read_text() == (tmp_path / "b/balance.csv").read_text()


def test_the_wall_time_raises_so_that_a_loop_ends(tmp_path):
    with (
        pytest.raises(surfsnes.StoppedError),
        surfsnes.start(load(wetting()), output=tmp_path, wall_time=0.01) as run,
    ):
        run.advance()
    assert 0 < run.time < 10
    assert surfsnes.run(load(wetting()), output=tmp_path, restart=True).summary["time"] == 10


def test_runs_side_by_side_keep_their_own_options():
    cases = [load(wetting(), {"solver.petsc": own}) for own in ({"ksp_type": "bcgs"}, {})]
    alone, errors = [surfsnes.run(case, output=False) for case in cases], np.geterr()
    runs = [surfsnes.start(case, output=False) for case in cases]
    for time in (2, 6, 10):
        for run in runs:
            run.advance(time)
    assert np.geterr() == errors
    for run, expected in zip(runs, alone, strict=True):
        run.close()
        assert_same(run.result(), expected)
        assert run.result().summary["warnings"] == expected.summary["warnings"]


def test_it_can_verify():
    with surfsnes.start(load(wetting()), output=False, verify=True) as run:
        run.set(TOP, 0.03)
        run.advance()
    assert run.result().summary["verification"]["water.top"]["value"] == pytest.approx(0.3)
