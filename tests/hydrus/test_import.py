"""Imported projects give HYDRUS-1D's figures or exact ones, or are refused by name."""

import random
import re
import tomllib

import numpy as np
import pytest
from scipy.special import erfc

import surfsnes
from surfsnes.hydrus.conversion import import_project
from tests.hydrus import projects
from tests.support import DATA, command
from tests.validation.test_references import assert_expected

# Of tests/data/processes/roots.toml.
DAYS = [(3, 0, 0.03, 0.3), (4, 2.5, 0, 0.1), (12, 0, 0.02, 0.45), (22, 0, 0, 0.6), (24, 2, 0, 0.05)]
DAYS += [(30, 0, 0.03, 0.35), (31, 4, 0, 0.1), (40, 0, 0.02, 0.25), (50, 0, 0, 0.5)]
CROP = {"depth": 100, "nodes": 501, "h": -150, "Beta": lambda x: max(1 - x / 60, 0), "Conc": 0.2}
CROP |= {"thr": 0.07, "ths": 0.42, "Alfa": 0.025, "n": 1.6, "Ks": 20, "Bulk": 1.4, "DisperL": 4}
CROP |= {"lSink": 1, "lVariabBC": 1, "TopInf": 1, "KodTop": -1, "FreeD": 1, "KodBot": -1}
CROP |= {"tMax": 50, "MPL": 5, "TPrint": [10, 20, 30, 40, 50], "solutes": [{}], "lTort": 1}
CROP["weather"] = [
    {"tAtm": t, "Prec": rain, "rSoil": soil, "rRoot": roots, "cTop": rain > 0 and t < 30}
    for t, rain, soil, roots in DAYS
]


def test_a_crop_under_weather_gives_the_figures_of_hydrus(imported, solve):
    case = imported(**CROP)
    written = tomllib.loads(case.read_text())
    assert written["boundary"]["surface"]["water"]["rain"]["file"] == "weather.csv"
    assert written["roots"]["crop"]["density"] == {"z": [0, 40, 100], "values": [0, 0, 1]}
    case.write_text(re.sub(r"\bc1\b", "c", case.read_text()))
    assert_expected(solve(case), "roots")


@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_sorbing_front_at_an_observation_node(imported, solve, version):
    """Ogata and Banks (1961), with v = 15 cm/d, D = 15 cm²/d and R = 2, at a depth of 8 cm."""
    keys = {"solutes": [{"Ks": 0.25, "SolTop": 1}], "kTop": 1, "observed": [21], "depth": 40}
    probes = solve(imported(version=version, **keys)).table("probes")
    t = probes["time"][1:] / 2
    ahead, behind = ((8 + sign * 15 * t) / np.sqrt(60 * t) for sign in (-1, 1))
    exact = (erfc(ahead) + np.exp(8) * erfc(behind)) / 2
    np.testing.assert_allclose(probes["node21.c1"][1:], exact, atol=0.01)


def test_a_chain_keeps_what_feeds_it_and_loses_the_rest(imported, solve):
    """In still water, Bateman's (1910) solution."""
    solutes = [{"SnkL1": 0.2, "SnkL1'": 0.6}, {"SnkL1": 0.3}]
    result = solve(imported(solutes=solutes, Conc=1, h=lambda x: x, nodes=5))
    daughter = np.exp(-0.6) + 0.6 / 0.5 * (np.exp(-0.6) - np.exp(-1.6))
    assert result.fields["c1"] == pytest.approx(np.exp(-1.6), rel=0.01)
    assert result.fields["c2"] == pytest.approx(daughter, rel=0.01)


def test_layers_an_inclination_and_a_late_start(imported, solve):
    """Darcy's law in series. The top soil's lowest node is 5 cm deep."""
    keys = {"soils": [{"Ks": 2}, {"Ks": 10}], "Mat": lambda x: 1 + (x > 5.01), "h": 50}
    result = solve(imported(CosAlpha=0.5, tInit=90, tMax=92, **keys))
    balance = result.table("balance")
    assert (balance["time"][0], balance["time"][-1]) == (90, 92)
    assert balance["water.surface"][-1] == pytest.approx(2 * 0.5 * 20 / (5 / 2 + 15 / 10))


def test_deep_drainage_settles_where_its_law_meets_the_rain(imported, solve):
    """The manual's q = −Aqh exp(Bqh |h − GWL0L|)."""
    keys = {"KodTop": -1, "rTop": -0.1, "KodBot": -1, "qGWLF": 1, "h": lambda x: x - 50}
    keys |= {"GWL0L": 100, "Aqh": -0.5, "Bqh": -0.03, "depth": 100, "tMax": 3000}
    assert solve(imported(**keys)).head[0] == pytest.approx(100 - np.log(5) / 0.03, abs=0.05)


def test_roots_take_water_between_sowing_and_harvest(imported, solve):
    growth = {"lRoot": 1, "iRootIn": 2, "iRFak": 1, "tRMin": 1, "tRHarv": 3, "xRMin": 1}
    keys = {"lSink": 1, "KodTop": -1, "KodBot": -1, "rTop": 0, "rRoot": 0.05, "h": -60, "tMax": 4}
    balance = solve(imported(xRMax=15, **growth, **keys)).table("balance")
    taken = np.interp([0.9, 4], balance["time"], -balance["water.crop"])
    assert taken == pytest.approx([0, 0.1], abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "feature"),
    [
        ({"iModel": 8, "a": 1, "solutes": [{}]}, "a solute in this model"),
        ({"iModel": 10}, "a table of hydraulic"),
        ({"lVapor": 1}, "without heat transport"),
        (CROP | {"lMeteo": 1, "lEnBal": 1}, "energy balance"),
        ({"qDrain": 1, "iPosDr": 4, "KodBot": -1}, "Ernst's formula"),
        ({"lTemp": 1, "lWDep": 1, "Campbell": 1, "Cw": 1}, "Campbell"),
        ({"solutes": [{"Ks": 1}], "Frac": 0.5, "Conc": 1}, "out of equilibrium"),
        (CROP | {"lSinusVar": 1}, "sinusoidal"),
    ],
)
def test_what_would_change_the_answer_is_refused(imported, tmp_path, keys, feature):
    with pytest.raises(surfsnes.CaseError, match=f"{feature}.* not supported"):
        imported(**keys)
    assert not list(tmp_path.glob("*/case"))


def test_the_command_takes_any_letter_case_and_keeps_an_edited_case(tmp_path):
    title = 'x"\x0b[solver] # Dünen'
    folder = projects.write(tmp_path / "site", lTemp=1, title=title)
    for path in list(folder.iterdir()):
        text = path.read_text().replace("\n", "\r\n")
        path.unlink()
        path.with_name(path.name.title()).write_bytes(text.encode("cp1252"))
    done = command("import", folder, "--output", tmp_path / "case")
    assert (done.returncode, done.stderr[:35]) == (0, "warning: lTemp: heat without a Cw i")
    case = tmp_path / "case/case.toml"
    assert surfsnes.load(case).title == title.replace("\x0b", " ")
    case.write_text("edited")
    assert command("import", folder, "--output", tmp_path / "case").returncode == 2
    assert case.read_text() == "edited"


def test_a_damaged_project_is_refused_or_gives_a_valid_case(tmp_path):
    growth = {"lRoot": 1, "iRootIn": 2, "iRFak": 1, "tRHarv": 30, "xRMin": 1, "xRMax": 50}
    folder = projects.write(tmp_path / "whole", **CROP | growth | {"nodes": 6, "observed": [2]})
    texts = {path: path.read_text() for path in sorted(folder.iterdir())}
    words = [
        "",
        "\n",
        "0",
        "1",
        "2",
        "3",
        "5",
        "-1",
        "-2",
        "t",
        "f",
        "0.5",
        "1e59",
        "1e-300",
        "nan",
    ]
    generator, outcomes = random.Random(1), []
    for number in range(600):
        path = generator.choice([*texts, folder / "SELECTOR.IN"])
        pieces = re.split(r"(?<!\S)([-+.\de]+|[tf])(?!\S)", texts[path])
        for _ in range(generator.randint(1, 3)):
            pieces[generator.randrange(1, len(pieces), 2)] = generator.choice(words)
        damaged = "".join(pieces)
        path.write_text(damaged if number % 10 else damaged[: generator.randrange(len(damaged))])
        try:
            import_project(folder, tmp_path / str(number))
            outcomes.append(surfsnes.load(tmp_path / str(number) / "case.toml").time.end > 0)
        except surfsnes.CaseError as error:
            assert "\n" not in str(error)
            outcomes.append(False)
        path.write_text(texts[path])
    assert 100 < sum(outcomes) < 500


def test_a_refusal_lists_all_that_is_lacking(imported):
    keys = CROP | {"lSinusVar": 1, "qDrain": 1, "iPosDr": 4, "lVapor": 1, "lInitM": 1}
    with pytest.raises(surfsnes.CaseError) as refusal:
        imported(**keys)
    assert all(name in str(refusal.value) for name in ("lSinusVar", "iPosDr", "lVapor", "lInitM"))


def test_projects_of_hp1_and_unsatchem_are_refused_by_name(imported, tmp_path):
    with pytest.raises(surfsnes.CaseError, match="HP1"):
        imported(lHP1=1, solutes=[{}])
    selector = projects.write(tmp_path / "ions") / "SELECTOR.IN"
    selector.write_text(selector.read_text().replace("lEquil", "lCO2"))
    with pytest.raises(surfsnes.CaseError, match="UNSATCHEM"):
        import_project(selector.parent, tmp_path / "case")


@pytest.mark.parametrize(
    ("project", "column", "expected", "margin"),
    [
        ("head_top_upflow", "c1.storage", 24.54, 0.003),
        ("zero_order_loss", "c1.reaction", -8.2, 1e-8),
        ("root_depth_daily", "water.crop", -37.65, 0.007),
    ],
)
def test_against_hydrus_408(tmp_path, solve, project, column, expected, margin):
    import_project(DATA / "faults" / project, tmp_path / "case")
    balance = solve(tmp_path / "case" / "case.toml").table("balance")
    assert balance[column][-1] == pytest.approx(expected, rel=margin)
