"""Draws, resuming, bad plans and the report."""

import json
import time

import numpy as np
import pytest
from scipy import stats

import surfsnes
from tests.assess.support import DIG, assessed, written
from tests.report.test_page import TEXT, Page
from tests.support import command, finish, launch

TOTAL = {"distribution": "lognormal", "median": "625 ug/kg", "log_deviation": 1}
DRAWN = {"runs": 32, "seed": 1, "parameters": {"initial.total.a": TOTAL}}
DRAWN["alternatives"] = {"dig": {"event.dig": DIG}}
SHORT = {"time.end": 3, "mesh.cells": [20]}


def test_each_alternative_has_the_same_draws_and_the_report_their_bands(tmp_path):
    """The well's peak goes with the total, whose median gives 50 µg/L."""
    found, known = assessed(tmp_path, DRAWN | {"title": TEXT}, SHORT), stats.lognorm(1, scale=0.05)
    none, dig = (found["alternatives"][name]["a"] for name in ("none", "dig"))
    for level in (5, 25, 50, 75, 95):
        peak = none["percentiles"]["peak_well"][f"p{level}"]
        assert known.cdf(peak) == pytest.approx(level / 100, abs=0.035)
    assert none["chance_of_exceedance"] == pytest.approx(known.sf(0.025), abs=1 / 32)
    assert dig["percentiles"]["peak_well"] == pytest.approx(none["percentiles"]["peak_well"])
    np.testing.assert_allclose(
        [*found["screening"]["a"]["percentiles"]["site"].values()], 312.5e-9, rtol=2e-3
    )
    page = Page(tmp_path / "output")
    texts = [text for text in page.texts if text.strip()]
    assert "a peaks at 50 µg/L, 2 times its limit of 25 µg/L" in texts[3]
    order = "Results by compound", "Soil screening levels", "Uncertainty", "The core", "Parameters"
    places = [texts.index(title) for title in (*order, "Method", "Warnings")]
    assert places == sorted(places)
    assert (len(page.sources), "script" in page.tags) == (3, False)


def test_a_drawn_aquifer(tmp_path):
    drawn = {"aquifer.dilution": {"distribution": "uniform", "limits": [10, 50]}}
    own = assessed(tmp_path, {"runs": 16, "parameters": drawn}, SHORT)["alternatives"]["none"]["a"]
    assert own["chance_of_exceedance"] == 0.75  # Of a dilution under 40.


def test_a_killed_assessment_resumes_on_other_ranks_to_the_same_tables(tmp_path):
    assessed(tmp_path, DRAWN, SHORT)
    words, journal = ("assess", "plan.toml", "--output", "cut"), tmp_path / "cut/journal_0.jsonl"
    process = launch(*words, cwd=tmp_path)
    while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 6):
        time.sleep(0.005)
    process.kill()
    finish(process)
    assert not (tmp_path / "cut/assessment.json").exists()
    done = journal.read_text().count("\n")
    assert command(*words, ranks=2, cwd=tmp_path).returncode == 0
    whole = (tmp_path / "output/journal_0.jsonl").read_text().count("\n")
    assert (tmp_path / "cut/journal_1.jsonl").read_text().count("\n") == (whole - done) // 2
    for name in ("well.csv", "samples.csv", "bands.csv"):
        assert (tmp_path / "cut" / name).read_text() == (tmp_path / "output" / name).read_text()


def test_a_failed_alternative_is_named_and_does_not_look_finished(tmp_path):
    sealed = {"boundary.base.water": {"type": "flux", "value": 0}}
    plan = written(tmp_path, {"alternatives.seal.event.seal": {"time": 1, "set": sealed}})
    done = command("assess", plan, "--output", tmp_path / "output")
    assert (done.returncode, "alternatives.seal" in done.stderr) == (3, True)
    assert json.loads((tmp_path / "output/assessment.json").read_text())["status"] == "diverged"
    assert "This assessment did not finish" in "".join(Page(tmp_path / "output").texts)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"limits": {"aa": "1 ng/L"}}, "limits.aa: the case has no such"),
        ({"hazard_index.b": "1 ng/L"}, "hazard_index.b: the case has no such"),
        ({"limits.a": 4}, "limits.a: needs a unit of concentration"),
        ({"limits.a": "4 ng"}, "limits.a: "),
        ({"limits": None}, "limits: is required"),
        ({"leachate": "bas"}, "leachate: .*did you mean"),
        ({"leachate": "top"}, "leachate: on the whole, no water leaves"),
        ({"aquifer.thickness": 5}, "aquifer.thickness: cannot stand beside dilution"),
        ({"alternatives.x.event.dig": DIG | {"time": 30}}, "alternatives.x.event.dig.time: "),
        (
            {"alternatives.x.event.dig": {"time": 1, "remove": {"where": "depth > 500"}}},
            "alternatives.x.event.dig.remove",
        ),
        ({"alternatives.x": {"solute.b": {}}}, "alternatives.x.solute: the list of solutes"),
        ({"alternatives.none.event.dig": DIG}, "alternatives.none: is the case itself"),
        ({"runs": 4, "parameters": {"soil.lome.Ks": TOTAL}}, "parameters.soil.lome.Ks"),
    ],
)
def test_a_bad_plan_names_its_key(tmp_path, plan, message):
    with pytest.raises(surfsnes.CaseError, match=message):
        assessed(tmp_path, plan)
