"""A laboratory's table of a core. The expected sums are done by hand."""

import numpy as np
import pytest

import surfsnes
from tests.support import DATA, load

WORKED, LAB = DATA / "site" / "worked_example.toml", DATA / "site" / "core_lab.csv"
KEYS = {"top": "Top (ft)", "bottom": "Bottom (ft)"}


def core_of(tmp_path, text, **keys):
    (tmp_path / "core.csv").write_text(text)
    given = {"file": str(tmp_path / "core.csv"), "column": "PFOS", "top": "top", "bottom": "bottom"}
    return load(WORKED, {"initial.total.pfoa": given | keys}).initial.total["pfoa"]


@pytest.mark.parametrize("name", ["PFOS", "PFNA", "FOSA"])
def test_the_laboratorys_table_is_the_profile_that_was_typed_from_it(name):
    lab = {"file": str(LAB), "column": f"{name} (ug/kg)", "unit": "ug/kg", **KEYS}
    typed = {
        "file": str(LAB.with_name("core.csv")),
        "column": name,
        "along": "depth",
        "unit": "ug/kg",
    }
    cases = (
        load(WORKED, {"initial.total.pfoa": given, "mesh.upper": [400]}) for given in (lab, typed)
    )
    ours, theirs = (case.initial.total["pfoa"] for case in cases)
    np.testing.assert_allclose(ours.coordinates, theirs.coordinates)
    np.testing.assert_allclose(ours.values, theirs.values)


@pytest.mark.parametrize("cells", [3, 50])
def test_it_keeps_its_mass_and_the_log_tells_what_was_made_of_it(solve, capsys, cells):
    core = {
        "file": str(LAB),
        "column": "pfna",
        "select": "sb-1",
        "scale": 2,
        "nondetect": 1,
        **KEYS,
    }
    keys = {
        "initial.total.pfoa": core,
        "mesh.cells": [cells],
        "mesh.upper": ["14 ft"],
        "time.end": 1,
    }
    stored = solve(WORKED, keys, quiet=False).table("balance")["pfoa.storage"][0]
    feet = 11 + 2 * 6.2 + 2 * 1.9 + (1.9 + 0.5) / 2 + 8 * 0.5
    assert stored == pytest.approx(2 * 1.53e-3 * 30.48 * feet)
    log = capsys.readouterr().out
    for text in (
        "'1.9 J' counts as 1.9",
        "'<0.5' is a non-detect, and counts as 0.5",
        "152.4 to 182.88 cm",
    ):
        assert text in log


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[
            (cell, 4)
            for cell in ("4", "4 J", "4J", "4.0 JB", "4 J+", "4 (J)", "4*", "4e0 E", '"4,0 J"')
        ],
        *[
            (cell, 2)
            for cell in ("<4", "< 4.0", "4 U", "4U", "4 UJ", "<4 U", "ND (4)", "ND<4", "≤4")
        ],
    ],
)
def test_qualifiers_and_non_detects(tmp_path, cell, value):
    core = core_of(tmp_path, f"top,bottom,PFOS (ug/kg)\n0,10,{cell}\n10,20,7\n")
    assert core.values[::-2] == pytest.approx([1e-9 * value, 7e-9])


@pytest.mark.parametrize("cell", ["", "NA", "4 R"])
def test_an_interval_without_a_result_is_a_gap(tmp_path, cell):
    core = core_of(tmp_path, f"top,bottom,PFOS\n0,10,0.1\n10,20,{cell}\n20,30,0.2\n")
    assert core.coordinates == [270, 280, 290, 300]


def test_a_long_table_with_columns_of_qualifiers_and_units(tmp_path):
    text = (
        "Boring;Analyte;Top (ft bgs);Bottom (ft bgs);Result;Units;Lab Qualifier\n"
        "B 1;PFOS;1;2;4;ng/g;U\nB 1;PFOS;0;1;9,5;ug/kg;J\n"
        "B 1;PFOA;0;1;3;ng/g;\nB 2;PFOS;0;1;5;mg/kg;\n"
    )
    keys = {"column": "Result", "select": {"Boring": "B 1", "Analyte": "pfos"}}
    core = core_of(tmp_path, text, **keys)
    assert core.coordinates == pytest.approx([239.04, 269.52, 269.52, 300])
    assert core.values == pytest.approx([2e-9, 2e-9, 9.5e-9, 9.5e-9])


def test_intervals_in_the_case_and_scales_on_series_and_profiles():
    core = {
        "top": [0, "1 m"],
        "bottom": ["1 m", 200],
        "values": [4, 1],
        "unit": "mg/kg",
        "scale": 0.5,
    }
    rain = {"times": [50, 100], "values": [10, 20], "scale": "10 %"}
    keys = {"initial.total.pfoa": core, "boundary.top.water.value": rain}
    case = load(WORKED, keys | {"initial.theta": {"z": [0, 9], "values": [1, 2], "scale": 0.1}})
    assert case.initial.total["pfoa"].values == pytest.approx([5e-7, 5e-7, 2e-6, 2e-6])
    assert case.boundary["top"].water.value.values == pytest.approx([1, 2])
    assert case.initial.theta.values == pytest.approx([0.1, 0.2])
    assert load(case.to_dict()).to_dict() == case.to_dict()


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ("0,10,1\n5,20,1", {}, "the intervals of line 2 and line 3 overlap"),
        ("0,10,1\n0,10,1", {}, "overlap; .* pick one with select"),
        ("10,0,1\n20,10,1", {}, "line 2: its bottom must lie below its top"),
        ("0,10,ND\n10,20,1", {}, "line 2: 'ND' has no limit"),
        ("0,10,>9\n10,20,1", {}, "line 2: the result '>9' is not a finite number"),
        ("0,10,-9\n10,20,1", {}, "must be at least 0"),
        ("0,,1\n10,20,1", {}, "line 2: the bottom is missing"),
        ("0,10,1", {"select": "SB-9"}, "'select' matches no row"),
        ("0,10,1", {"nondetect": 50}, "'nondetect' must be a share"),
        ("0,10,1", {"top": "upper"}, "no column 'upper'"),
        ("0,10,1", {"scale": -1}, "with its scale, it must be at least 0"),
    ],
)
def test_bad_cores(tmp_path, rows, keys, message):
    with pytest.raises(surfsnes.CaseError, match=f"^initial.total.pfoa: .*{message}"):
        core_of(tmp_path, f"top,bottom,PFOS\n{rows}\n", **keys)


@pytest.mark.parametrize(
    "text",
    [
        "top,bottom,PFOS (UG/KG)\n0,10,5\n",
        "top,bottom,PFOS (ng/g dw)\n0,10,5\n",
        "top,bottom,PFOS,Units\n0,10,5,UG/KG DRY\n",
    ],
)
def test_units_as_laboratories_write_them(tmp_path, text):
    np.testing.assert_allclose(core_of(tmp_path, text).values, 5e-9)


def test_a_row_of_sums_is_no_interval(tmp_path):
    text = "boring,top,bottom,PFOS\nA,0,10,5\nA,10,20,3\nA,30,40,1\nTotal,40,70,9\n"
    with pytest.raises(surfsnes.CaseError, match="line 5: a 'total' is no interval"):
        core_of(tmp_path, text)
