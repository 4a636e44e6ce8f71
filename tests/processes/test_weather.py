"""Evapotranspiration, leaves, snow and irrigation."""

import numpy as np
import pytest

from surfsnes import load
from tests.processes.support import FEDDES, bucket, last, run, sky, soil_column, theta
from tests.support import inflow

# FAO-56's example 18: Brussels on 6 July.
BRUSSELS = {"model": "penman_monteith", "latitude": 50.8, "elevation": 100, "max_temperature": 21.5}
BRUSSELS |= {
    "min_temperature": 12.3,
    "wind": "10 km/h",
    "wind_height": 10,
    "vapour_pressure": 1.409,
}


def demand(keys, start, end=1):
    """In mm/d."""
    case = soil_column(boundary=sky(evaporation=keys), time={"end": end, "start_date": start})
    series = load(load(case).to_dict()).boundary["top"].water.evaporation
    return series.times, 10 * np.array(series.values)


@pytest.mark.parametrize(
    "sun", [{"sunshine": 9.25}, {"radiation": 22.07}, {"radiation": "255.4 W/m^2"}]
)
def test_faos_example_of_penman_monteith(sun):
    assert demand(BRUSSELS | sun, "2023-07-06")[1] == pytest.approx([3.88], abs=0.005)


def test_a_relative_humidity_is_of_the_mean_saturation():
    """The example's e_s is 1.997 kPa."""
    keys = BRUSSELS | {"sunshine": 9.25, "vapour_pressure": None, "humidity": f"{140.9 / 1.997} %"}
    assert demand(keys | {"factor": 2}, "2023-07-06")[1] == pytest.approx([7.76], abs=0.01)


def test_hargreaves_from_hourly_fahrenheit_by_calendar_days(tmp_path):
    """FAO-56's example 20: Lyon on 15 July has 5.0 mm/d."""
    rows = [f"{(hour + 1) / 24},{[58.64, 70, 79.88][hour % 3]}" for hour in range(48)]
    (tmp_path / "air.csv").write_text("\n".join(["time,air (°F)", *rows]))
    air = {"file": str(tmp_path / "air.csv"), "column": "air (°F)"}
    keys = {
        "model": "hargreaves",
        "latitude": 45.72,
        "max_temperature": air,
        "min_temperature": air,
    }
    times, rates = demand(keys, "2023-07-14 18:00", 1.25)
    assert times == [0.25, 1.25]
    assert rates[1] == pytest.approx(5.0, abs=0.05)


def test_the_polar_night_asks_for_nothing():
    keys = {"model": "hargreaves", "latitude": 80, "max_temperature": -5, "min_temperature": -12}
    assert demand(keys, "2023-12-20")[1] == [0]


@pytest.mark.parametrize(("rain", "extinction"), [(0, None), (0.1, None), (0.1, 0.7), (3, None)])
def test_leaves_share_the_demand_and_catch_rain(rain, extinction):
    case = soil_column(60, 30, boundary=sky(rain, evaporation=0.3), initial={"head": "-z"})
    case["roots"] = {
        "crop": {"density": "z > 40", "leaf_area": 3, "interception": 0.1, "stress": FEDDES}
    }
    result = run(case, {"roots.crop.extinction": extinction})
    cover = 1 - np.exp(-(extinction or 0.463) * 3)
    caught = 0.3 * cover * rain / (0.3 + cover * rain)
    assert last(result, "water.top.interception") == pytest.approx(caught)
    assert last(result, "water.top.evaporation") == pytest.approx(0.3 * (1 - cover))
    assert last(result, "water.crop") == pytest.approx(
        -max(0.3 * cover - caught, 0), rel=1e-6, abs=1e-12
    )
    assert last(result, "water.top") == pytest.approx(rain - caught - 0.3 * (1 - cover))


@pytest.mark.parametrize("step", [None, 0.25])
def test_snow_gathers_sublimates_and_melts_with_its_solute(step):
    """Two days bring 3 cm, and 0.2 sublimates. The 2.8 left then go at 0.86 + 0.1 cm/d."""
    air = {"times": [2, 6], "values": [-5, 2]}
    case = soil_column(
        60, 30, 6, initial={"head": "-z"}, solute={"c": {}}, output={"times": [2, 4]}
    )
    case["boundary"] = sky(
        {"times": [2, 6], "values": [1.5, 0]}, evaporation=0.1, snow={"temperature": air}
    )
    case["boundary"]["top"]["solute"] = {"c": inflow(2)}
    table = run(case, {"time.step": step}).table("balance")

    def at(time, column):
        return table[column][table["time"] == time][0]

    assert [at(t, "water.top.snow") for t in (2, 4, 6)] == pytest.approx([2.8, 0.88, 0], abs=1e-9)
    assert [at(t, "water.top") for t in (2, 4, 6)] == pytest.approx([0, 1.72, 2.4], abs=1e-9)
    assert at(6, "water.top.evaporation") == pytest.approx(0.6)
    # What evaporates leaves its solute in the pack, whose mass goes as its depth^(0.86/0.96).
    assert at(4, "c.top.snow") == pytest.approx(
        6 * (0.88 / 2.8) ** (0.86 / 0.96), rel=0.03 if step else 1e-3
    )
    assert (at(2, "c.top.snow"), at(6, "c.top")) == pytest.approx((6, 6))


def test_sleet_is_partly_snow():
    result = run(soil_column(boundary=sky(2, snow={"temperature": 1, "melt": "2 mm/d"})))
    assert last(result, "water.top.snow") == pytest.approx(2 * 0.25 - 0.2)


def irrigated(lag=0, **time):
    """Roots dry a bucket at 0.2 cm/d, which an irrigation of 0.5 cm fills again."""
    irrigation = {"at": [5], "head": -200, "rate": 2, "duration": 0.25, "lag": lag}
    case = bucket(
        soil={"Ks": 1e6},
        boundary={"top": sky(irrigation=irrigation)["top"]},
        time={"end": 9, **time},
    )
    return case | {"roots": {"crop": {"density": 1, "transpiration": 0.2, "stress": FEDDES}}}


@pytest.mark.parametrize(
    ("lag", "time"), [(0, {}), (0.4, {}), (0, {"step": 0.7}), (0, {"tolerance": 1e-3})]
)
def test_irrigation_starts_when_the_head_is_reached(lag, time):
    table = run(irrigated(lag, **time)).table("fluxes")
    is_on = np.append(False, table["water.top.irrigation"] > 0)
    starts = np.append(0, table["time"])[:-1][is_on[1:] & ~is_on[:-1]]
    first = 10 * (theta(-100) - theta(-200)) / 0.2 + lag
    assert starts == pytest.approx(np.arange(first, 9, 2.5), abs=0.1 * time.get("tolerance", 0.01))
    assert np.diff(table["time"], prepend=0) @ table["water.top.irrigation"] == pytest.approx(
        0.5 * len(starts)
    )


def test_a_head_that_stays_too_low_books_the_next_at_once():
    result = run(
        irrigated(0.25, end=1.2), {"initial.head": -300, "boundary.top.water.irrigation.rate": 0.1}
    )
    assert last(result, "water.top.irrigation") == pytest.approx(0.1 * 0.5)


def test_a_booking_outlasts_a_checkpoint_and_an_event(solve, tmp_path):
    whole, case = run(irrigated(0.4)), irrigated(0.4)
    pending = 10 * (theta(-100) - theta(-200)) / 0.2 + 0.2
    case["event"] = {"later": {"time": pending + 2.5, "set": {"roots.crop.stress.h1": -4}}}
    solve(irrigated(0.4, end=pending), output=tmp_path / "cut")
    resumed = solve(irrigated(0.4), output=tmp_path / "cut", restart=True)
    for result in (resumed, run(case)):
        assert result.head == pytest.approx(whole.head, rel=1e-4)
        tables = [own.table("fluxes") for own in (result, whole)]
        assert np.ptp([own["time"][own["water.top.irrigation"] > 0].max() for own in tables]) < 1e-3
