"""The figures of a fit and of a sample."""

from pathlib import Path
from typing import Any

import numpy as np

from surfsnes.figures.canvas import new_figure, plain, shades, some
from surfsnes.figures.scales import Scales
from surfsnes.output.tables import read_table


def fit(path: Path, summary: dict[str, Any], scales: Scales) -> Any:
    """A row for each data set: the data against the model, and the residuals."""
    points, curves = read_table(path / "residuals.csv"), read_table(path / "model.csv")
    figure, axes = new_figure(
        2 * len(summary["data"]), scales.heading, columns=2, aspect=0.7, width=5
    )
    for number, of in enumerate(summary["data"], start=1):
        panel, misses = axes[2 * number - 2 : 2 * number]
        data, model = ({k: v[t["data"] == number] for k, v in t.items()} for t in (points, curves))
        source, column = of["compare"].split(".", 1)
        scale = scales.of_column(source, column, data["measured"])
        is_timed = of["along"] == "time"
        x, along = (
            scales.times(t["time"]) if is_timed else scales.length.factor * t["place"]
            for t in (data, model)
        )
        times = [np.nan] if is_timed else some(np.unique(data["time"]), 12)
        for time, colour in zip(times, shades(len(times)), strict=True):
            own, line = ((t["time"] == time) | is_timed for t in (data, model))
            name = scales.moment(time) if len(times) > 1 else "model"
            panel.plot(along[line], scale.factor * model["model"][line], color=colour, label=name)
            dots = {"color": colour if len(times) > 1 else "C1", "markersize": 4}
            label = "measured" if len(times) == 1 else None
            panel.plot(x[own], scale.factor * data["measured"][own], "o", label=label, **dots)
            misses.plot(x[own], scale.factor * data["residual"][own], "o", **dots)
        misses.axhline(0, color="black", linewidth=0.8)
        panel.legend()
        for each, name in ((panel, column), (misses, "measured − model")):
            each.set_ylabel(scale.label(name))
            if is_timed:
                scales.label_time(each)
            else:
                each.set_xlabel(scales.length.label(of["along"]))
            if of["along"] == "head":
                each.set_xscale("symlog", linthresh=np.abs(along).min())
    return figure


def _watched(summary: dict[str, Any]) -> list[str]:
    watch = summary["asked"]["watch"]
    return list(dict.fromkeys([watch] if isinstance(watch, str) else watch))


def bands(path: Path, summary: dict[str, Any], scales: Scales) -> Any:
    """A row for each watched column: its bands, and each run's peak with its time."""
    table, runs, names = (
        read_table(path / "bands.csv"),
        read_table(path / "samples.csv"),
        _watched(summary),
    )
    figure, axes = new_figure(2 * len(names), scales.heading, columns=2, aspect=0.7, width=5)
    times = scales.times(table["time"])
    for name, panel, peaks in zip(names, axes[::2], axes[1::2], strict=True):
        source, column = name.split(".", 1)
        scale = scales.of_column(source, column, runs[f"{name}.peak"])
        level = {p: scale.factor * table[f"{name}.p{p}"] for p in (5, 25, 50, 75, 95)}
        for low, alpha in ((5, 0.2), (25, 0.35)):
            look = {
                "color": "C0",
                "alpha": alpha,
                "linewidth": 0,
                "label": f"{low} to {100 - low}%",
            }
            panel.fill_between(times, level[low], level[100 - low], **look)
        panel.plot(times, level[50], color="C0", label="median")
        panel.legend()
        peaks.plot(
            scales.times(runs[f"{name}.peak_time"]), scale.factor * runs[f"{name}.peak"], "."
        )
        for each, label in ((panel, column), (peaks, "each run's peak")):
            each.set_ylabel(scale.label(label))
            scales.label_time(each)
    return figure


def influence(summary: dict[str, Any], scales: Scales) -> Any:
    """None if no result varies."""
    ranked = {name: of["influence"] for name, of in summary["results"].items() if of["influence"]}
    if not ranked:
        return None
    height = 0.25 + 0.06 * len(next(iter(ranked.values())))
    figure, axes = new_figure(len(ranked), scales.heading, columns=2, aspect=height, width=6)
    for panel, (name, shares) in zip(axes, ranked.items(), strict=True):
        panel.barh([plain(key) for key in shares][::-1], [100 * s for s in shares.values()][::-1])
        panel.set(title=name, xlabel="share of the variance (%)", xlim=(0, 100))
    return figure
