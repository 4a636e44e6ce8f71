"""Values that are legal but probably not meant, and what the log says was understood."""

import pytest

import surfsnes
from surfsnes.case.slips import slips
from surfsnes.output.understood import doubts, understood
from tests.support import INPUT, column, flux, load, simulation_of

SITE = column(
    units={"length": "cm", "time": "d", "mass": "mg"},
    soil={"loam": {"texture": "loam"}},
    solute={"c": {}},
    boundary={"sky": {"on": "top", "water": {"type": "atmospheric", "min_head": -1e4}}},
    time={"end": 200},
)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"soil.loam.alpha": 3.6}, '"3.6 1/m"'),
        ({"soil.loam.alpha": 0.036, "units.length": "m"}, '"0.036 1/cm"'),
        ({"soil.loam.Ks": 25, "units.time": "s"}, '"25 cm/d"'),
        ({"initial.head": 0.25}, "initial.theta"),
        ({"initial.head": 100}, "a suction is a negative head"),
        ({"boundary.sky.water.rain": 2.5}, 'unit = "mm/d"'),
        ({"boundary.sky.water.evaporation": 3}, 'unit = "mm/d"'),
        ({"boundary.sky.water.evaporation": {"times": [1, 200], "values": [0.1, -0.2]}}, "dew"),
        ({"boundary.sky.water": flux(-0.1)}, "atmospheric"),
        ({"source.pump.water": -0.1}, "[well]"),
        ({"initial.total.c": 1e-6, "soil.loam.bulk_density": 1.5}, "g/cm^3"),
    ],
)
def test_a_slip_draws_one_warning(overrides, words):
    (warning,) = slips(load(SITE, overrides))
    assert words in warning


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"soil.loam.alpha": -1.444}, "logarithm.*0.036"),
        ({"soil.loam.Ks": -0.5}, "logarithm.*0.316"),
        ({"soil.loam.l": -6}, r"soil.loam.l: must exceed −2/m = -5.57"),
        ({"boundary.sky.water.evaporation": -0.2}, "evaporation is positive"),
        ({"boundary.sky.water.evaporation": {"times": [1, 200], "values": [0, -1]}}, "above 0"),
    ],
)  # fmt: skip
def test_a_sure_mistake_is_refused(overrides, message):
    with pytest.raises(surfsnes.CaseError, match=message), simulation_of(SITE, overrides):
        pass


@pytest.mark.parametrize("path", sorted(INPUT.glob("*.toml")), ids=lambda path: path.stem)
def test_shipped_cases_draw_none(path):
    small = {"mesh.cells": [8, 8, 8]} if path.stem == "block" else {}
    with simulation_of(path, small) as simulation:
        assert doubts(simulation) == []


def test_the_log_tells_what_was_understood():
    rain = {"times": [1, 3, 9], "values": [4, 1, 70], "unit": "mm/d"}
    overrides = {"boundary.sky.water.rain": rain, "time": {"end": 3, "start_date": "2024-02-28"}}
    overrides |= {"mesh": {"lower": [0, 0], "upper": [5, 4], "cells": [2, 2]}}
    with simulation_of(SITE, overrides) as simulation:
        assert understood(simulation.model) == [
            "soil loam: volume 20 cm² per unit width",
            "boundary sky: area 5 cm per unit width",
            "boundary.sky.water.rain: 2024-02-28 to 2024-03-02, 2 value(s), total 0.6 cm, "
            "least 0.1 cm/d, largest 0.4 cm/d",
        ]
