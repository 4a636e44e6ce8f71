import io

import numpy as np
import pytest
from PIL import Image

import surfsnes
from surfsnes.figures import maps
from surfsnes.figures.plots import plot_results
from surfsnes.figures.scales import Scales, Style
from surfsnes.output import snapshots
from tests.support import box, column, every_term

UNITS = {"length": "cm", "time": "d", "mass": "mg"}


@pytest.mark.parametrize(
    ("mesh", "name"),
    [
        (box(10), "profiles"),
        (box(3, 5, discretization="mpfa"), "maps"),
        (box(2, 2, 5, shape="simplex"), "slices"),
    ],
)
def test_every_kind(solve, mesh, name):
    keys = {"output.fields": True, "output.every": 0.1, "title": r"$\nonsense{ <b> & 100%$"}
    result = solve(every_term(mesh), keys)
    paths = plot_results(result.folder, Style(animates=name == "maps"))
    histories = "time_depth", "probes", "breakthrough", "recharge", "balance", "convergence"
    pictures = {path.stem: Image.open(io.BytesIO(path.read_bytes())) for path in paths}
    if name == "maps":
        assert pictures.pop("animation").n_frames == 5
    assert set(pictures) == {name, "line_diagonal", *histories}
    assert min(picture.width for picture in pictures.values()) > 1000


def scales_of(result, **style):
    return Scales(result.folder, result.summary, Style(**style))


def test_units_are_a_reader_s(solve):
    result = solve(column(units=UNITS, solute={"c": {}}, time={"end": 10957.5}))
    assert scales_of(result).moment(10957.5) == "t = 30 years"
    assert scales_of(result).of_column("probes", "p.c", 4e-5) == (pytest.approx(1e6), "µg/L")
    chosen = scales_of(result, time_unit="h", concentration_unit="ng/L")
    assert chosen.moment(2) == "t = 48 h"
    assert chosen.of_column("probes", "p.c", 4e-5) == (pytest.approx(1e9), "ng/L")
    with pytest.raises(surfsnes.CaseError, match="--time-unit kg"):
        scales_of(result, time_unit="kg")
    dated = solve(column(units=UNITS, time={"start_date": "2024-02-01", "end": 90}))
    assert scales_of(dated).moment(29) == "2024-03-01"


def test_maps_in_map_coordinates_have_short_labels_and_hide_rounding(solve):
    mesh = {"lower": [5_432_100, 0], "upper": [5_432_104, 2], "cells": [4, 4]}
    result = solve(column(mesh=mesh, initial={"head": "3 - z"}), {"output.fields": True})
    time, file = snapshots.datasets(result.folder)[-1]
    scales, [section] = scales_of(result), maps.sections(file, ["head", "theta"])
    limits = maps.spans([section], scales)
    assert np.ptp(limits["theta"]) == pytest.approx(0.01)
    panel = maps.maps([(time, section)], scales, limits).axes[0]
    assert (panel.get_xlabel(), panel.get_xlim()) == ("x − 5432100", (0, 4))
