"""Fields along a column or a line: at a few times, and against time and depth."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.figures.canvas import legend_below, new_figure, shades, some
from surfsnes.figures.scales import Scales
from surfsnes.output import snapshots
from surfsnes.output.tables import read_table

COLOURS = {"head": "viridis", "theta": "YlGnBu"}
MOST_TIMES = 400


class Profiles(NamedTuple):
    along: str
    places: Array
    times: Array
    # By name, a row for each time.
    fields: dict[str, Array]

    @classmethod
    def of_column(cls, path: Path, names: list[str]) -> "Profiles":
        times, files = zip(*some(snapshots.datasets(path), MOST_TIMES), strict=True)
        read = [snapshots.read_cells(file) for file in files]
        fields = {name: np.array([snapshots.profile(b, name)[1] for b in read]) for name in names}
        return cls("z", snapshots.profile(read[0], "head")[0], np.array(times), fields)

    @classmethod
    def of_line(cls, path: Path, names: list[str], points: int) -> "Profiles":
        table = {
            k: v[: len(v) // points * points].reshape(-1, points)
            for k, v in read_table(path).items()
        }
        axes = [axis for axis in "xyz" if axis in table and np.ptp(table[axis][0]) > 0]
        distance = np.sqrt(
            sum(((table[a][0] - table[a][0, 0]) ** 2 for a in axes), np.zeros(points))
        )
        along, places = (axes[0], table[axes[0]][0]) if len(axes) == 1 else ("distance", distance)
        return cls(along, places, table["time"][:, 0], {name: table[name] for name in names})

    def is_upright(self, scales: Scales) -> bool:
        return self.along == "z" and scales.case["mesh"]["gravity"]

    def axis(self, scales: Scales) -> tuple[str, Array]:
        """Its name and its places. In a box, what is upright goes by the depth."""
        if self.is_upright(scales) and scales.top is not None:
            return "depth", scales.length.factor * (scales.top - self.places)
        return self.along, scales.length.factor * self.places


def at_times(profiles: Profiles, scales: Scales, title: str, rows: list[int] | None = None) -> Any:
    upright, (along, places) = profiles.is_upright(scales), profiles.axis(scales)
    figure, axes = new_figure(len(profiles.fields), title, aspect=1.0 if upright else 0.8)
    rows, order = rows or some(range(len(profiles.times))), slice(None, None, -1 if upright else 1)
    for panel, (name, values) in zip(axes, profiles.fields.items(), strict=True):
        low, high = scales.span(name, values)
        scale = scales.of_column("line", name, high)
        for row, colour in zip(rows, shades(len(rows)), strict=True):
            curve = places, scale.factor * values[row]
            panel.plot(*curve[order], color=colour)
        limits = scale.factor * (np.array([low, high]) + np.array([-0.04, 0.04]) * (high - low))
        labels = (scales.length.label(along), scale.label(name))[order]
        panel.set(xlabel=labels[0], ylabel=labels[1], **{"xlim" if upright else "ylim": limits})
        panel.locator_params(axis="x", nbins=4)
        panel.yaxis.set_inverted(along == "depth")
    legend_below(figure, axes[0].lines, [scales.moment(profiles.times[row]) for row in rows])
    return figure


def against_time(profiles: Profiles, scales: Scales, title: str) -> Any:
    names = [name for name in profiles.fields if name != "head"]
    columns, aspect = (1, 0.33) if len(names) < 4 else (2, 0.5)
    figure, axes = new_figure(len(names), title, columns=columns, aspect=aspect, width=8)
    along, heights = profiles.axis(scales)
    times, head = scales.times(profiles.times), profiles.fields["head"].T
    for panel, name in zip(axes, names, strict=True):
        low, high = scales.span(name, values := profiles.fields[name].T)
        scale = scales.of_column("line", name, high)
        colours = {"cmap": COLOURS.get(name, "magma_r"), "shading": "gouraud", "rasterized": True}
        limits = {"vmin": scale.factor * low, "vmax": scale.factor * high}
        image = panel.pcolormesh(times, heights, scale.factor * values, **colours, **limits)
        if head.min() < 0 < head.max():
            panel.contour(times, heights, head, [0], colors="deepskyblue", linewidths=1)
        figure.colorbar(image, label=scale.label(name), pad=0.015)
        panel.set_ylabel(scales.length.label(along))
        panel.yaxis.set_inverted(along == "depth")
        panel.grid(False)
        scales.label_time(panel)
    return figure
