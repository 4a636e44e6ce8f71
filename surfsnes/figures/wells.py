"""The figures of an assessment: the well against its limits, its bands, and the core."""

from typing import Any

import numpy as np

from surfsnes.case.units import DENSITY, PLAIN
from surfsnes.figures.canvas import legend_below, new_figure
from surfsnes.figures.scales import Scale, Scales
from surfsnes.figures.verdict import NONE, Summary, title_of

HAZARD_INDEX = "hazard_index"
# A panel reaches down to this share of the limit.
FAINTEST = 0.01
_LIMIT = {"color": "firebrick", "linestyle": "--", "linewidth": 1.2}
_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9")


def _limits(summary: Summary) -> dict[str, float]:
    return summary["setting"]["limits"] | ({HAZARD_INDEX: 1.0} if summary[HAZARD_INDEX] else {})


def _colours(summary: Summary) -> dict[str, str]:
    others = [name for name in summary["alternatives"] if name != NONE]
    return {NONE: "black"} | {name: _COLOURS[i % len(_COLOURS)] for i, name in enumerate(others)}


def _scale(name: str, limit: float, scales: Scales) -> Scale:
    return Scale(1.0, "") if name == HAZARD_INDEX else scales.of(DENSITY, limit)


def _finish(panel: Any, name: str, limit: float, highest: float, scales: Scales) -> Any:
    """Returns the limit's line."""
    scale = _scale(name, limit, scales)
    lowest = FAINTEST * min(limit, max(highest, 1e-3 * limit))
    ends = scale.factor * lowest, 2 * scale.factor * max(limit, highest)
    panel.set(yscale="log", ylim=ends, xlim=scales.times(scales.period))
    panel.set_ylabel("hazard index" if name == HAZARD_INDEX else scale.label(name))
    scales.label_time(panel)
    return panel.axhline(scale.factor * limit, **_LIMIT)


def well(summary: Summary, scales: Scales) -> Any:
    limits, table, colours = _limits(summary), scales.table("well"), _colours(summary)
    aspect = {1: 0.42, 2: 0.7, 3: 0.95, 4: 0.42}.get(len(limits), 0.65)
    figure, axes = new_figure(len(limits), scales.heading, aspect=aspect, width=8.6)
    # A name may look like a number.
    runs = np.split(np.arange(len(table["time"])), np.flatnonzero(np.diff(table["time"]) <= 0) + 1)
    for panel, (name, limit) in zip(axes, limits.items(), strict=True):
        values = table[name if name == HAZARD_INDEX else f"{name}.well"]
        curves = _scale(name, limit, scales).factor * np.maximum(values, 1e-30 * limit)
        for rows, alternative in zip(runs, summary["alternatives"], strict=True):
            look = {"color": colours[alternative], "zorder": 3 if alternative == NONE else 2}
            panel.plot(scales.times(table["time"][rows]), curves[rows], linewidth=1.4, **look)
        _finish(panel, name, limit, values.max(), scales)
        if (last := table["time"].max()) > scales.period[1]:  # An alternative may run for longer.
            panel.set_xlim(scales.times((scales.period[0], last)))
    legend_below(figure, axes[0].lines, [*map(title_of, summary["alternatives"]), "limit"])
    return figure


def bands(summary: Summary, scales: Scales) -> Any:
    """A row for each limit, and a column for each alternative."""
    limits, table, colours = _limits(summary), scales.table("bands"), _colours(summary)
    count = len(colours)
    columns = count if count <= 4 else 3
    figure, axes = new_figure(
        len(limits) * count,
        scales.heading,
        columns=columns,
        aspect=0.8 if count > 1 else 0.4,
        width=8,
    )
    times, panels = scales.times(table["time"]), iter(axes)
    for name, limit in limits.items():
        factor = _scale(name, limit, scales).factor
        highest = max(table[f"{own}.{name}.p95"].max() for own in colours)
        for (own, colour), panel in zip(colours.items(), panels, strict=False):
            level = {
                p: factor * np.maximum(table[f"{own}.{name}.p{p}"], 1e-30 * limit)
                for p in (5, 25, 50, 75, 95)
            }
            handles = [
                panel.fill_between(times, level[p], level[100 - p], color=colour, alpha=alpha, lw=0)
                for p, alpha in ((5, 0.15), (25, 0.3))
            ]
            handles += panel.plot(times, level[50], color=colour, linewidth=1.2)
            handles.append(_finish(panel, name, limit, highest, scales))
            panel.set_title(title_of(own))
            if own == NONE:
                first = handles
            elif columns == count:
                panel.set(ylabel="", yticklabels=[])
    legend_below(figure, first, ["5 to 95%", "25 to 75%", "median", "limit"])
    return figure


def core(summary: Summary, scales: Scales) -> Any:
    """Each solute's total against depth, with its screening levels. None without any."""
    table = scales.table("core")
    names = [name for name in scales.case["solute"] if np.any(table.get(f"{name}.total", 0))]
    if not names:
        return None
    count = 4 if len(names) > 3 else 3
    figure, axes = new_figure(len(names), scales.heading, columns=count, aspect=1.2, width=3)
    handles, looks = {}, {"partition": "C0", "interface": "C2", "site": "firebrick"}
    for number, (panel, name) in enumerate(zip(axes, names, strict=True)):
        values, levels = table[f"{name}.total"], summary["screening"].get(name, {})
        scale = scales.of(PLAIN, min(values.max(), 1e-9), is_total=True)
        curve = np.maximum(scale.factor * values, 1e-30), scales.length.factor * table["depth"]
        (handles["the core"],) = panel.semilogx(*curve, color="black")
        shown = [values.max(), max(values.min(), 1e-4 * values.max())]
        for key, colour in looks.items():
            if level := levels.get(key):
                shown.append(level)
                handles[f"level: {key}"] = panel.axvline(
                    scale.factor * level, color=colour, ls="--"
                )
        ends = scale.factor * min(shown) / 4, scale.factor * max(shown) * 4
        panel.set(xlabel=scale.label(name), xlim=ends, ylim=(curve[1].max(), 0))
        panel.tick_params("x", which="minor", labelbottom=False)
        panel.set_ylabel(scales.length.label("depth") * (number % count == 0))
    legend_below(figure, list(handles.values()), list(handles))
    return figure
