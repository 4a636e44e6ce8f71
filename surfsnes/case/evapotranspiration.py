"""Potential evapotranspiration from the weather, by FAO-56 (Allen et al. 1998).

It has one value for each calendar day. Temperatures are in °C, pressures in kPa, radiation in
MJ/m²/d, and the result in mm/d.
"""

import math
from datetime import datetime, time, timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from surfsnes.arrays import Array
from surfsnes.case import units
from surfsnes.case.forms import Reader
from surfsnes.case.keys import Table, default, number, value
from surfsnes.case.measures import measured
from surfsnes.case.messages import validate
from surfsnes.case.values import Constant, Formula, Range, Series, Value
from surfsnes.errors import CaseError, suggestion

# A day's weather is looked at so many times.
SAMPLES = 96
# Inputs by key, and the number of each day in its year.
Days = dict[str, Array]
_Temperature = Annotated[Value, measured("°C", in_time=True, at_least=-90, at_most=70)]


class Hargreaves(Table):
    """0.0023 · 0.408 Ra (T + 17.8) √(Tmax − Tmin), with the radiation Ra above the atmosphere."""

    model: Literal["hargreaves"]
    latitude: Annotated[float, number(units.PLAIN, at_least=-90, at_most=90)]
    """In degrees north."""
    max_temperature: _Temperature
    min_temperature: _Temperature
    factor: Annotated[Value, value(units.PLAIN, in_time=True, at_least=0)] = default(1.0)
    """A crop's coefficient."""

    def sun(self, days: Days) -> tuple[Array, Array]:
        """Ra, and the hours of daylight."""
        angle, latitude = 2 * np.pi * days["number"] / 365, np.radians(self.latitude)
        declination = 0.409 * np.sin(angle - 1.39)
        sunset = np.arccos((-np.tan(latitude) * np.tan(declination)).clip(-1, 1))
        height = sunset * np.sin(latitude) * np.sin(declination)
        height += np.cos(latitude) * np.cos(declination) * np.sin(sunset)
        return 37.586 * (1 + 0.033 * np.cos(angle)) * height, 24 * sunset / np.pi

    def demand(self, days: Days) -> Array:
        high, low = days["max_temperature"], days["min_temperature"]
        return 0.0023 * 0.408 * self.sun(days)[0] * ((high + low) / 2 + 17.8) * np.sqrt(high - low)


class PenmanMonteith(Hargreaves):
    """That of the reference grass."""

    model: Literal["penman_monteith"]  # type: ignore[assignment]
    elevation: Annotated[Value, measured("m", at_least=-500, at_most=9000)] = default(0.0)
    wind: Annotated[Value, measured("m/s", in_time=True, at_least=0, at_most=60)]
    wind_height: Annotated[Value | None, measured("m", at_least=0.2)] = None
    """By default 2 m."""
    humidity: Annotated[Value | None, measured("%", in_time=True, at_least=0, at_most=105)] = None
    vapour_pressure: Annotated[
        Value | None, measured("kPa", in_time=True, at_least=0, at_most=8)
    ] = None
    radiation: Annotated[
        Value | None, measured("MJ/m^2/d", in_time=True, at_least=0, at_most=125)
    ] = None
    sunshine: Annotated[Value | None, measured("h", in_time=True, at_least=0, at_most=24)] = None

    @model_validator(mode="after")
    def _check_one_of_each(self) -> Self:
        for key, other in (("humidity", "vapour_pressure"), ("radiation", "sunshine")):
            if getattr(self, key) and getattr(self, other):
                raise ValueError(f".{other}: cannot stand beside {key}")
            if not (getattr(self, key) or getattr(self, other)):
                raise ValueError(f".{key}: is required, or else {other}")
        return self

    def demand(self, days: Days) -> Array:
        high, low, wind = days["max_temperature"], days["min_temperature"], days["wind"]
        mean, saturated = (high + low) / 2, (_saturation(high) + _saturation(low)) / 2
        actual = saturated * days["humidity"] / 100 if self.humidity else days["vapour_pressure"]
        slope = 4098 * _saturation(mean) / (mean + 237.3) ** 2
        psychrometric = 0.000665 * 101.3 * (1 - 0.0065 * days["elevation"] / 293) ** 5.26
        if self.wind_height:
            wind = wind * 4.87 / np.log(67.8 * days["wind_height"] - 5.42)
        drying = psychrometric * 900 * wind * (saturated - actual) / (mean + 273)
        heating = 0.408 * slope * self._net_radiation(days, actual)
        return (heating + drying) / (slope + psychrometric * (1 + 0.34 * wind))

    def _net_radiation(self, days: Days, vapour_pressure: Array) -> Array:
        above, hours = self.sun(days)
        if self.radiation:
            solar = days["radiation"]
        else:
            solar = (0.25 + 0.5 * days["sunshine"] / np.maximum(hours, 1e-9)) * above
        clear = np.maximum((0.75 + 2e-5 * days["elevation"]) * above, 1e-9)
        glow = sum((days[key] + 273.16) ** 4 for key in ("max_temperature", "min_temperature")) / 2
        clouds = 1.35 * (solar / clear).clip(0.3, 1) - 0.35
        return 0.77 * solar - 4.903e-9 * glow * (0.34 - 0.14 * np.sqrt(vapour_pressure)) * clouds


MODELS: dict[str, type[Hargreaves]] = {"hargreaves": Hargreaves, "penman_monteith": PenmanMonteith}


def _saturation(temperature: Array) -> Array:
    return 0.6108 * np.exp(17.27 * temperature / (temperature + 237.3))


def read_evaporation(reader: Reader, raw: Any) -> Value:
    """A rate, or a table that names a model."""
    if not (isinstance(raw, dict) and raw.keys() & {"model", "latitude"}):
        return reader.value(raw, units.VELOCITY, Range(), in_time=True, per_soil=False)
    if (name := str(raw.get("model"))) not in MODELS:
        cause = f"unknown choice '{name}'" if "model" in raw else "is required"
        raise ValueError(f".model: {cause}{suggestion(name, MODELS)}")
    if reader.start_date is None:
        raise ValueError(".model: needs time.start_date, for the sun's height")
    try:
        keys = validate(MODELS[name], raw, reader)
    except CaseError as error:
        raise ValueError(f".{error}") from None
    if not reader.start < reader.end < math.inf:  # That is reported under `time`.
        return Constant(0.0)
    ends, days = _daily(keys, reader)
    for day in np.flatnonzero(days["max_temperature"] < days["min_temperature"]):
        raise ValueError(f".min_temperature: exceeds max_temperature at t = {ends[day]:g}")
    rates = days["factor"] * keys.demand(days).clip(0)
    rates *= reader.units.convert(1.0, "mm/d", units.VELOCITY)
    written = keys.model_dump(exclude_none=True)
    series = Series(written, ends.tolist(), rates.tolist(), False, dimension=units.VELOCITY)
    series.warnings = [f"{key}: {text}" for key, own in keys.values() for text in own.warnings]
    if "humidity" in days and days["humidity"].max() <= 1:
        series.warnings.append("humidity: is in %, but never above 1")
    return series


def _daily(keys: Hargreaves, reader: Reader) -> tuple[Array, Days]:
    """The ends of the run's calendar days, and their weather."""
    assert reader.start_date
    day, midnight = reader.units.convert(1.0, "d", units.TIME), reader.start_date.date()
    late = (
        reader.start_date.replace(tzinfo=None) - datetime.combine(midnight, time.min)
    ) / timedelta(1)
    counts = np.arange(
        int(reader.start / day + late + 1e-9), math.ceil(reader.end / day + late - 1e-9)
    )
    if len(counts) > 400_000:
        raise ValueError(".model: is for runs of up to a thousand years")
    dates = np.datetime64(midnight) + counts
    days = {"number": (dates - dates.astype("datetime64[Y]")).astype(int) + 1}
    times = ((counts[:, None] + (np.arange(SAMPLES) + 0.5) / SAMPLES - late) * day).clip(0)
    for key, own in keys.values():
        if own.varies_in_space:
            raise ValueError(f".{key}: may vary in time only; give each part its own [boundary]")
        if isinstance(own, Series) and own.times[-1] < reader.end * (1 - 1e-12):
            raise ValueError(
                f".{key}: the series ends at {own.times[-1]:g}, before time.end = {reader.end:g}"
                "; repeat = true would start it again"
            )
        days[key] = _of_each_day(key, own, times, day)
    return np.array([float(f"{(count + 1 - late) * day:.14g}") for count in counts]), days


def _of_each_day(key: str, given: Value, times: Array, day: float) -> Array:
    """The mean; or, of temperatures that are given through the day, the highest or the lowest."""
    extreme = {"max_temperature": np.max, "min_temperature": np.min}.get(key, np.mean)
    if isinstance(given, Formula):
        samples = np.broadcast_to(given.expression({"t": times}), times.shape)
        for sample in samples[given.range.excludes(samples)]:
            raise ValueError(f".{key}: {given.range.complaint(sample)}")
        return extreme(samples, axis=1)
    if not isinstance(given, Series):
        return np.full(len(times), given.written)
    if given.linear:
        samples = np.interp(times, given.times, given.values)
    else:
        samples = np.take(given.values, np.searchsorted(given.times, times), mode="clip")
    is_daily = np.median(np.diff(given.times, prepend=0)) > day / 3
    return samples.mean(axis=1) if is_daily else extreme(samples, axis=1)
