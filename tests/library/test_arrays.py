"""Arrays and pandas in, and xarray out."""

import datetime

import numpy as np
import pandas as pd
import pytest

import surfsnes
from tests.support import SAND, box, column, flux, head, load

DATED = {"units": {"length": "m", "time": "d"}, "time": {"end": 3, "start_date": "2024-05-01"}}
DAYS = pd.date_range("2024-05-01", periods=4)


def run(case, **options):
    return surfsnes.run(load(case), **{"output": False} | options)


def rained_on(rain):
    return column(boundary={"top": {"on": "top", "water": flux(rain)}}, **DATED)


@pytest.mark.parametrize(
    "rain",
    [
        {"times": np.array([1, 2, 3]), "values": np.array([1e-3, 0, 4e-3])},
        {"times": DAYS[1:], "values": pd.Series([1e-3, 0, 4e-3])},
        pd.Series([1e-3, 0, 4e-3], index=[1, 2, 3]),
        pd.Series([1e-3, 0, 4e-3, 9], index=DAYS),
        pd.Series([1e-3, 0, 4e-3, 9], index=DAYS.to_period("D")),
        pd.Series([1e-3, 0, 4e-3, 9], index=[datetime.date(2024, 5, 1 + i) for i in range(4)]),
        {"values": pd.Series([1, np.nan, 4], index=DAYS[:3]), "unit": "mm", "fill": 0},
    ],
)
def test_each_days_rain_falls_on_that_day(rain):
    case = load(rained_on(rain))
    for own in (case, load(case.to_dict())):
        balance = surfsnes.run(own, output=False).table("balance")
        fallen = np.interp([1, 2, 3], balance["time"], balance["water.top"])
        assert fallen == pytest.approx([1e-3, 1e-3, 5e-3])


@pytest.mark.parametrize(
    ("rain", "cause"),
    [
        (pd.Series([1, np.nan, 1], index=DAYS[:3]), "2024-05-02"),
        (pd.Series([1, 1, 1], index=DAYS.delete(1)), "gap"),
        (pd.Series([1, np.nan, 1], index=[1, 2, 3]), "finite"),
        (np.ones(3), "shape"),
    ],
)
def test_a_series_with_holes_is_refused(rain, cause):
    with pytest.raises(surfsnes.CaseError, match=f"boundary.top.water.value: .*{cause}"):
        run(rained_on(rain))


def test_a_series_is_a_profile_by_the_name_of_its_index():
    heads = pd.Series([-1.0, 0.0], index=pd.Index([0, 1], name="depth"))
    result = run(column(initial={"head": heads}))
    assert result.head == pytest.approx(-result.coordinates[:, 0])
    with pytest.raises(surfsnes.CaseError, match="head: is a profile here"):
        load(column(initial={"head": heads.rename_axis(None)}))


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("shape", [(4, 3), (12,)])
def test_layers_from_an_array_conduct_as_their_harmonic_mean(discretization, shape):
    layers = np.array([1.0, 2, 4, 8])
    ends = {side: {"on": side, "water": head(1)} for side in ("top", "bottom")}
    soil = {"sand": SAND | {"Ks": layers.repeat(3).reshape(shape)}}
    mesh = box(3, 4, discretization=discretization)
    result = run(column(mesh=mesh, soil=soil, boundary=ends, initial={"head": 1}))
    darcy = 1 / np.mean(1 / layers)
    assert result.velocity == pytest.approx(np.tile([0, -darcy], (len(result.head), 1)), abs=1e-6)
    # The least conductive layer is the lowest, and takes most of the fall in head.
    z = result.coordinates[:, 1]
    total = np.interp(z, np.linspace(0, 1, 5), 1 + np.append(0, np.cumsum(darcy / 4 / layers)))
    assert result.head == pytest.approx(total - z, abs=1e-6)


def test_an_array_with_its_axes_swapped_is_refused():
    with pytest.raises(surfsnes.CaseError, match=r"Ks: .* needs .* or \(4, 3\) for its cells"):
        run(column(mesh=box(3, 4), soil={"sand": SAND | {"Ks": np.ones((3, 4))}}))


def test_a_short_array_is_still_one_conductivity_for_each_axis():
    case = load(column(mesh=box(3, 4), soil={"sand": SAND | {"Ks": np.array([2, 1])}}))
    assert case.to_dict()["soil"]["sand"]["Ks"] == [2, 1]


MESHES = {
    "column": (box(6), ("z",)),
    "block": (box(2, 3, 4, refine=1), ("z", "y", "x")),
    "cells": (box(3, 4, discretization="mpfa"), ("z", "x")),
    "triangles": (box(3, 4, discretization="mpfa", shape="simplex"), ("node",)),
}


@pytest.mark.parametrize(("mesh", "axes"), MESHES.values(), ids=MESHES)
def test_xarray_has_each_output_time_from_memory_or_from_the_folder(tmp_path, mesh, axes):
    case = rained_on(0.01) | {"mesh": mesh, "solute": {"c": {}}, "output": {"times": [1]}}
    case["units"] = case["units"] | {"mass": "mg"}
    case["initial"] = {"head": "-z", "solute": {"c": "z"}}
    result = run(case)
    data = result.to_xarray()
    assert data.theta.dims == ("time", *axes)
    assert data.date.dt.day.values.tolist() == [1, 2, 4]
    units = [data[name].units for name in ("time", "z", "head", "theta", "c", "velocity")]
    assert units == ["d", "m", "m", "1", "mg/m³", "m/d"]
    assert abs(data["head"][0] + data.z).max() < 1e-12
    stored = (data.theta * data["node.volume"]).sum(axes)
    assert (stored - stored[0]).values == pytest.approx([0, 0.01, 0.03])
    filed = run(case, output=tmp_path)
    assert max(abs(filed.to_xarray() - data).max().values()) < 1e-14
    run(case, output=tmp_path)
    with pytest.raises(surfsnes.OutputError, match="no longer holds"):
        filed.to_xarray()


def test_a_result_can_start_the_next_run():
    case = rained_on(0.001) | {"mesh": box(3, 4, refine=1)}
    first = run(case).gather()
    second = run(case | {"initial": {"head": first.head}}).to_xarray()
    assert (second["head"][0] == first.to_xarray()["head"][-1]).all()
