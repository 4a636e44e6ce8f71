"""A run's tables against time: probes, breakthrough, rain with recharge, balances, convergence."""

from typing import Any

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.units import TIME, VELOCITY, Dimension
from surfsnes.figures.canvas import legend, legend_below, new_figure, shades, some, thinned
from surfsnes.figures.scales import Scale, Scales

Columns = dict[str, Array]
# A breakthrough curve is shown down to this share of its peak.
FAINTEST = 1e-7
MOST_BARS, MOST_DOTS = 400, 5000


def probes(table: Columns, scales: Scales) -> Any:
    names, quantities = _probe_names(scales), scales.quantities
    figure, axes = new_figure(len(quantities), scales.heading)
    for panel, quantity in zip(axes, quantities, strict=True):
        values = np.array([table[f"{name}.{quantity}"] for name in names])
        low, high = scales.span(quantity, values)
        scale, margin = scales.of_column("line", quantity, high), 0.04 * (high - low)
        for own in values:
            panel.plot(*thinned(scales.times(table["time"]), scale.factor * own), linewidth=1)
        limits = scale.factor * (low - margin), scale.factor * (high + margin)
        panel.set(ylabel=scale.label(quantity), ylim=limits)
        scales.label_time(panel)
    legend_below(figure, axes[0].lines, names)
    return figure


def _probe_names(scales: Scales) -> list[str]:
    return [*scales.case["output"]["probes"], *scales.case["output"].get("screens", ())]


def breakthrough(at_probes: Columns, fluxes: Columns, scales: Scales) -> Any:
    """At the probes, and in the water that leaves. None if there is no solute to show."""
    curves: dict[str, dict[str, tuple[Array, Array]]] = {}
    for solute in scales.case["solute"]:
        own = {
            name: (at_probes["time"], at_probes[f"{name}.{solute}"])
            for name in _probe_names(scales)
        }
        for column, values in fluxes.items():
            if (
                column.startswith(f"{solute}.")
                and column.endswith(".concentration")
                and column.count(".") == 2
            ):
                name = column.split(".")[1]
                if f"water.{name}.runoff" not in fluxes:
                    own[f"through {name}"] = (
                        fluxes["time"],
                        np.where(fluxes[f"water.{name}"] < 0, values, np.nan),
                    )
        least = FAINTEST * max((np.fmax.reduce(c[1], initial=0) for c in own.values()), default=0)
        if own := {name: curve for name, curve in own.items() if (curve[1] > least).any()}:
            curves[solute] = own
    if not curves:
        return None
    figure, axes = new_figure(
        len(curves), scales.heading, aspect=0.62 if len(curves) < 3 else 0.8, width=6
    )
    places = list(dict.fromkeys(name for own in curves.values() for name in own))
    handles = {}
    for panel, (solute, own) in zip(axes, curves.items(), strict=True):
        positive = np.concatenate([values[values > 0] for _, values in own.values()])
        scale = scales.of_column("line", solute, peak := positive.max())
        for name, (times, values) in own.items():
            curve = thinned(
                scales.times(times), np.where(values > 0, scale.factor * values, np.nan)
            )
            (handles[name],) = panel.semilogy(*curve, color=f"C{places.index(name)}", linewidth=1)
        limits = scale.factor * max(FAINTEST * peak, positive.min() / 2), scale.factor * 2 * peak
        panel.set(ylabel=scale.label(solute), ylim=limits, xlim=scales.times(scales.period))
        scales.label_time(panel)
    legend_below(figure, list(handles.values()), list(handles))
    return figure


def recharge(balance: Columns, scales: Scales) -> Any:
    """The rain hangs from the top, as in a hydrograph. None without an atmospheric boundary."""
    skies = [
        key.removesuffix(".runoff")
        for key in balance
        if key.startswith("water.") and key.endswith(".runoff") and key.count(".") == 2
    ]
    if not skies or len(balance["time"]) < 2:
        return None
    (edges, means), rate = _bins(balance["time"], scales), _rate_scale(scales)

    def mean_rate(*keys: str) -> Array:
        total = sum(
            (np.nan_to_num(balance[key]) for key in keys if key in balance), 0 * balance["time"]
        )
        rates = rate.factor * np.diff(np.interp(edges, balance["time"], total)) / np.diff(edges)
        return np.where(np.abs(rates) > 1e-9 * np.abs(rates).max(), rates, 0.0)

    packs = [f"{sky}.snow" for sky in skies if f"{sky}.snow" in balance]
    figure, (above, *between, below) = new_figure(
        2 + bool(packs), scales.heading, columns=1, aspect=0.3, width=8
    )
    for panel in between:
        snow = np.sum([balance[pack] for pack in packs], axis=0)
        scale = scales.of_column("balance", packs[0], snow)
        panel.fill_between(*thinned(scales.times(balance["time"]), scale.factor * snow), color="C9")
        panel.set(ylabel=scale.label("snow, as water"), xlim=scales.times(edges[[0, -1]]))
        scales.label_time(panel)
    parts = ("", ".pond", ".snow", ".runoff", ".evaporation", ".interception")
    x, rain = scales.times(edges), mean_rate(*(sky + part for sky in skies for part in parts))
    if (watered := mean_rate(*(f"{sky}.irrigation" for sky in skies))).any():
        above.stairs(rain, x, fill=True, color="C4", label="irrigation")
    above.stairs(
        rain - watered,
        x,
        fill=True,
        color="lightskyblue",
        label="precipitation" if packs else "rain",
    )
    air = {
        "evaporation": mean_rate(*(f"{sky}.evaporation" for sky in skies)),
        "transpiration": -mean_rate(*(f"water.{name}" for name in scales.case.get("roots", ()))),
        "runoff": mean_rate(*(f"{sky}.runoff" for sky in skies)),
        "interception": mean_rate(*(f"{sky}.interception" for sky in skies)),
    }
    for (name, values), colour in zip(air.items(), ("C1", "C2", "C3", "C8"), strict=True):
        if np.abs(values).max() > 1e-9 * np.abs(rain).max():
            above.stairs(values, x, color=colour, baseline=None, label=name)
    above.invert_yaxis()
    above.set_title(means, loc="left")
    above.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    outlets = [
        name
        for name in [
            *scales.case["boundary"],
            *scales.case["well"],
            *scales.case["output"].get("planes", ()),
        ]
        if f"water.{name}" not in skies
    ]
    for name in outlets:
        below.step(x, -np.append(rates := mean_rate(f"water.{name}"), rates[-1]), where="post")
    legend(below, outlets, loc="upper left", bbox_to_anchor=(1.01, 1))
    for panel, name in ((above, "at the surface"), (below, "recharge, outflow")):
        panel.set(ylabel=rate.label(name), xlim=(x[0], x[-1]))
        scales.label_time(panel)
    return figure


def _bins(times: Array, scales: Scales) -> tuple[Array, str]:
    """Of an hour, a day, a week, a month or a year, if one of those suits; and their name."""
    span, days = times[-1] - times[0], {"Hourly": 1 / 24, "Daily": 1, "Weekly": 7}
    days |= {"Monthly": 365.25 / 12, "Yearly": 365.25}
    day = 86400 * scales.system.from_si(TIME) if scales.system.time else np.inf
    width, name = next(
        (
            (day * own, f"{name} means")
            for name, own in days.items()
            if 20 <= span / (day * own) <= MOST_BARS
        ),
        (span / 200, f"Means over {scales.time.text(span / 200)}"),
    )
    return np.append(np.arange(times[0], times[-1] - 0.01 * width, width), times[-1]), name


def _rate_scale(scales: Scales) -> Scale:
    if scales.space == 1 and scales.system.can_convert(VELOCITY):
        return Scale(1 / scales.system.convert(1.0, "mm/d", VELOCITY), "mm/d")
    return scales.of(Dimension(scales.space, -1), 1.0)


def balances(table: Columns, scales: Scales) -> Any:
    """A panel for the water, each solute and heat, and one for all their errors."""
    labels = ["water", *scales.case["solute"], *["heat"] * ("temperature" in scales.quantities)]
    times = scales.times(table["time"])
    figure, (*axes, errors) = new_figure(len(labels) + 1, scales.heading)
    handles: dict[str, Any] = {}
    for label, panel in zip(labels, axes, strict=True):
        own = {k.partition(".")[2]: v for k, v in table.items() if k.startswith(f"{label}.")}
        error, storage = own.pop("error"), own.pop("storage")
        shown = {
            k: v for k, v in own.items() if np.nan_to_num(v).any() and not k.startswith("storage.")
        }
        shown["change in storage"] = storage - storage[0]
        size = max(np.nanmax(np.abs(values)) for values in shown.values())
        scale = scales.of_column("balance", f"{label}.storage", size)
        for name, values in shown.items():
            number = list(handles).index(name) if name in handles else len(handles)
            look = "k--" if " " in name else f"C{number % 10}" + ("-", ":", "-.")[number // 10 % 3]
            (handles[name],) = panel.plot(
                *thinned(times, scale.factor * values), look, linewidth=1.2
            )
        panel.set_ylabel(scale.label(label))
        errors.plot(
            *thinned(times, error / (max(size, abs(storage[0])) or 1)), "0.3", linewidth=0.8
        )
    errors.set_ylabel("errors, relative")
    for panel in (*axes, errors):
        scales.label_time(panel)
    legend_below(figure, list(handles.values()), list(handles))
    return figure


def convergence(table: Columns, steps: Columns, scales: Scales) -> Any:
    figure, (histories, counts, conditions) = new_figure(3, scales.heading, aspect=1.15)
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
    steps = {name: values[:: len(values) // MOST_DOTS + 1] for name, values in steps.items()}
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
            panel.legend(
                loc="upper center",
                bbox_to_anchor=(0.5, -0.25),
                frameon=False,
                fontsize="x-small",
                ncol=1 + (panel is histories),
            )
        if panel is not histories:
            scales.label_time(panel)
    return figure
