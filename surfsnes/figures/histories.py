"""A run's tables against time: probes, breakthrough, rain with recharge, balances, convergence."""

from typing import Any

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.units import TIME, VELOCITY, Dimension
from surfsnes.figures.canvas import legend, new_figure, shades, some
from surfsnes.figures.scales import Scale, Scales

Columns = dict[str, Array]
# A breakthrough curve is shown down to this share of its peak.
FAINTEST = 1e-7
MOST_BARS = 400


def probes(table: Columns, scales: Scales) -> Any:
    names, quantities = (
        list(scales.case["output"]["probes"]),
        ["head", "theta", *scales.case["solute"]],
    )
    figure, axes = new_figure(len(quantities), scales.title)
    for panel, quantity in zip(axes, quantities, strict=True):
        values = np.array([table[f"{name}.{quantity}"] for name in names])
        low, high = scales.span(quantity, values)
        scale, margin = scales.of_column("line", quantity, high), 0.04 * (high - low)
        panel.plot(scales.times(table["time"]), scale.factor * values.T, linewidth=1.2)
        limits = scale.factor * (low - margin), scale.factor * (high + margin)
        panel.set(ylabel=scale.label(quantity), ylim=limits)
        scales.label_time(panel)
    legend(axes[-1], names)
    return figure


def breakthrough(at_probes: Columns, fluxes: Columns, scales: Scales) -> Any:
    """At the probes, and in the water that leaves. None if there is no solute to show."""
    curves: dict[str, dict[str, tuple[Array, Array]]] = {}
    for solute in scales.case["solute"]:
        own = {
            name: (at_probes["time"], at_probes[f"{name}.{solute}"])
            for name in scales.case["output"]["probes"]
        }
        for column, values in fluxes.items():
            if (
                column.startswith(f"{solute}.")
                and column.endswith(".concentration")
                and column.count(".") == 2
            ):
                name = column.split(".")[1]
                if f"water.{name}.runoff" not in fluxes:
                    own[f"out through {name}"] = (
                        fluxes["time"],
                        np.where(fluxes[f"water.{name}"] < 0, values, np.nan),
                    )
        least = FAINTEST * max((np.fmax.reduce(c[1], initial=0) for c in own.values()), default=0)
        if own := {name: curve for name, curve in own.items() if (curve[1] > least).any()}:
            curves[solute] = own
    if not curves:
        return None
    figure, axes = new_figure(len(curves), scales.title, columns=2, aspect=0.62, width=6)
    for panel, (solute, own) in zip(axes, curves.items(), strict=True):
        positive = np.concatenate([values[values > 0] for _, values in own.values()])
        scale = scales.of_column("line", solute, peak := positive.max())
        for name, (times, values) in own.items():
            style = "--" if " " in name else "-"
            panel.semilogy(
                scales.times(times), np.where(values > 0, scale.factor * values, np.nan), style
            )
        limits = scale.factor * max(FAINTEST * peak, positive.min() / 2), scale.factor * 2 * peak
        panel.set(ylabel=scale.label(solute), ylim=limits, xlim=scales.times(scales.period))
        scales.label_time(panel)
        legend(panel, list(own))
    return figure


def recharge(balance: Columns, scales: Scales) -> Any:
    """The rain hangs from the top, as in a hydrograph. None without an atmospheric boundary."""
    skies = [
        key.removesuffix(".runoff")
        for key in balance
        if key.endswith(".runoff") and key.count(".") == 2
    ]
    if not skies or len(balance["time"]) < 2:
        return None
    edges, rate = _bins(balance["time"], scales), _rate_scale(scales)

    def mean_rate(*keys: str) -> Array:
        total = sum(
            (np.nan_to_num(balance[key]) for key in keys if key in balance), 0 * balance["time"]
        )
        rates = rate.factor * np.diff(np.interp(edges, balance["time"], total)) / np.diff(edges)
        return np.where(np.abs(rates) > 1e-9 * np.abs(rates).max(), rates, 0.0)

    figure, (above, below) = new_figure(2, scales.title, columns=1, aspect=0.3, width=8)
    parts = ("", ".pond", ".runoff", ".evaporation")
    x, rain = scales.times(edges), mean_rate(*(sky + part for sky in skies for part in parts))
    above.stairs(rain, x, fill=True, color="lightskyblue", label="rain")
    air = {
        "evaporation": mean_rate(*(f"{sky}.evaporation" for sky in skies)),
        "transpiration": -mean_rate(*(f"water.{name}" for name in scales.case.get("roots", ()))),
        "runoff": mean_rate(*(f"{sky}.runoff" for sky in skies)),
    }
    for (name, values), colour in zip(air.items(), ("C1", "C2", "C3"), strict=True):
        if np.abs(values).max() > 1e-9 * np.abs(rain).max():
            above.stairs(values, x, color=colour, baseline=None, label=name)
    above.invert_yaxis()
    above.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    outlets = [
        name
        for name in [*scales.case["boundary"], *scales.case["well"]]
        if f"water.{name}" not in skies
    ]
    for name in outlets:
        below.step(x, -np.append(rates := mean_rate(f"water.{name}"), rates[-1]), where="post")
    legend(below, outlets, loc="upper left", bbox_to_anchor=(1.01, 1))
    for panel, name in ((above, "at the surface"), (below, "recharge, outflow")):
        panel.set(ylabel=rate.label(name), xlim=(x[0], x[-1]))
        scales.label_time(panel)
    return figure


def _bins(times: Array, scales: Scales) -> Array:
    """Of an hour, a day, a week or a month, if one of those suits."""
    span = times[-1] - times[0]
    days = np.array([1 / 24, 1, 7, 365.25 / 12, 365.25])
    widths = days * 86400 * scales.system.from_si(TIME) if scales.system.time else []
    width = next((w for w in widths if 20 <= span / w <= MOST_BARS), span / 200)
    return np.append(np.arange(times[0], times[-1] - 0.01 * width, width), times[-1])


def _rate_scale(scales: Scales) -> Scale:
    if scales.space == 1 and scales.system.can_convert(VELOCITY):
        return Scale(1 / scales.system.convert(1.0, "mm/d", VELOCITY), "mm/d")
    return scales.of(Dimension(scales.space, -1), 1.0)


def balances(table: Columns, scales: Scales) -> Any:
    labels, times = ["water", *scales.case["solute"]], scales.times(table["time"])
    figure, axes = new_figure(2 * len(labels), scales.title, columns=2)
    for label, amounts, errors in zip(labels, axes[::2], axes[1::2], strict=True):
        scale = scales.of_column("balance", f"{label}.storage", 1.0)
        own = {
            k.partition(".")[2]: scale.factor * v
            for k, v in table.items()
            if k.startswith(f"{label}.")
        }
        errors.plot(times, own.pop("error"), color="black")
        storage = own.pop("storage")
        shown = {
            k: v for k, v in own.items() if np.nan_to_num(v).any() and not k.startswith("storage.")
        }
        for values in shown.values():
            amounts.plot(times, values)
        amounts.plot(times, storage - storage[0], "k--")
        legend(amounts, [*shown, "change in storage"])
        for panel, what in ((amounts, "cumulative"), (errors, "balance error")):
            panel.set_ylabel(scale.label(f"{label}, {what}"))
            scales.label_time(panel)
    return figure


def convergence(table: Columns, steps: Columns, scales: Scales) -> Any:
    figure, (histories, counts, conditions) = new_figure(3, scales.title)
    attempts = some(
        np.split(np.arange(len(table["step"])), np.flatnonzero(table["iteration"] == 1)[1:])
    )
    for rows, colour in zip(attempts, shades(len(attempts)), strict=True):
        if len(rows := rows[table["head.increment"][rows] > 0]):
            history = table["iteration"][rows], scales.length.factor * table["head.increment"][rows]
            histories.semilogy(
                *history, ".-", color=colour, label=scales.moment(table["time"][rows[0]])
            )
    histories.set(xlabel="iteration", ylabel=scales.length.label("head increment, r.m.s."))
    histories.xaxis.get_major_locator().set_params(integer=True)
    times, dots = scales.times(steps["time"]), {"markersize": 4, "rasterized": True}
    for accepted, style, label in ((1, "C0.", "accepted"), (0, "C3x", "rejected")):
        if (rows := steps["accepted"] == accepted).any():
            counts.plot(times[rows], steps["iterations"][rows], style, label=label, **dots)
    counts.set(ylabel="iterations per step", ylim=(0, None))
    for name, values in steps.items():
        if name.startswith("condition.") and np.isfinite(values).any():
            style = "--" if name.endswith("operator") else "."
            conditions.semilogy(times, values, style, label=", ".join(name.split(".")[1:]), **dots)
    conditions.set_ylabel("condition number")
    for panel in (histories, counts, conditions):
        if panel.lines:
            panel.legend(loc="upper right")
        if panel is not histories:
            scales.label_time(panel)
    return figure
