"""Fields over a section or slices of a block, with the water table and the soils' outlines."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.tri import Triangulation

from surfsnes.arrays import Array
from surfsnes.case.values import AXES
from surfsnes.figures.canvas import new_figure
from surfsnes.figures.profiles import COLOURS
from surfsnes.figures.scales import Scales
from surfsnes.output import snapshots

Cut = tuple[int, float] | None


class Section:
    """A plane of triangles. A field has a value at each corner of each, so it may jump."""

    def __init__(self, blocks: list[snapshots.Cells], names: list[str], cut: Cut) -> None:
        self.cut, fans, sides = cut, [], []
        for shapes in snapshots.polygons(blocks, [*names, "soil"], cut):
            corners = shapes.shape[1]
            fans += [shapes[:, [0, i, i + 1]] for i in range(1, corners - 1)]
            sides += [shapes[:, [i, (i + 1) % corners]] for i in range(corners)]
        triangles, edges = np.concatenate(fans), np.concatenate(sides)
        self.low, self.size = edges[:, 0, :2].min(axis=0), np.ptp(edges[:, 0, :2], axis=0)
        joined = self._numbers(triangles)
        is_whole = (joined != np.roll(joined, 1, axis=1)).all(axis=1)
        triangles, self._joined = (
            triangles[is_whole],
            np.unique(joined[is_whole], return_inverse=True)[1].reshape(-1, 3),
        )
        self.points = triangles[:, :, :2].reshape(-1, 2)
        self.fields = dict(
            zip(names, triangles[:, :, 2:].reshape(len(self.points), -1).T, strict=False)
        )
        keys = np.column_stack([np.sort(self._numbers(edges), axis=1), edges[:, 0, -1].round()])
        _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
        self.outlines = edges[first[counts == 1], :, :2]

    def _numbers(self, corners: Array) -> Array:
        """The same for corners that coincide."""
        whole = ((corners[:, :, :2] - self.low) / self.size * 1e7 + 0.37).round().astype(np.int64)
        return np.unique(whole @ [10**8, 1], return_inverse=True)[1].reshape(len(corners), -1)

    def joined(self, points: Array, name: str) -> tuple[Triangulation, Array]:
        """With one point and one mean value where corners meet, as a contour needs."""
        numbers = self._joined.ravel()
        x, y, values = (
            np.bincount(numbers, v) / np.bincount(numbers) for v in (*points.T, self.fields[name])
        )
        return Triangulation(x, y, self._joined), values


def sections(file: Path, names: list[str]) -> list[Section]:
    """A block is cut upright through its middle, and level near its top."""
    blocks = snapshots.read_cells(file)
    if blocks[0].kind.dimension == 2:
        return [Section(blocks, names, None)]
    corners = np.vstack([block.corners.reshape(-1, 3) for block in blocks])
    low, size = corners.min(axis=0), np.ptp(corners, axis=0)
    cuts = (1, low[1] + size[1] / 2), (2, low[2] + 0.9 * size[2])
    # Parts that lie apart may leave a plane empty.
    met = [cut for cut in cuts if any(map(len, snapshots.polygons(blocks, [], cut)))]
    return [
        Section(blocks, names, cut)
        for cut in met or [(2, np.median(corners[:, 2]) - 1e-6 * size[2])]
    ]


def spans(shown: list[Section], scales: Scales) -> dict[str, tuple[float, float]]:
    return {
        name: scales.span(name, np.concatenate([section.fields[name] for section in shown]))
        for name in shown[0].fields
    }


def maps(
    rows: list[tuple[float, Section]], scales: Scales, limits: dict[str, tuple[float, float]]
) -> Any:
    """A panel for each section and field, and one scale of colours for each field.

    A few fields stand side by side, and more stand one below another.
    """
    shape = max(section.size[1] / section.size[0] for _, section in rows)
    is_many = len(limits) > 3
    aspect = float(np.clip(shape, 0.25, 1.4)) * 0.85 + 0.15 + 0.2 / (1 if is_many else len(rows))
    columns = (
        (2 if len(rows) == 4 else 3 if len(rows) == 1 else len(rows)) if is_many else len(limits)
    )
    figure, axes = new_figure(
        len(rows) * len(limits), scales.heading, columns=columns, aspect=aspect
    )
    panels = np.reshape(np.array(axes, object), (len(rows), -1), order="F" if is_many else "C")
    for column, (name, span) in zip(panels.T, limits.items(), strict=True):
        scale = scales.of_column("line", name, span[1])
        for panel, (time, section) in zip(column, rows, strict=True):
            image = _draw(panel, section, name, scale.factor, scales)
            image.set_clim(*(scale.factor * np.array(span)))
            title = scales.moment(time)
            if cut := section.cut:
                place = f"{scales.length.factor * cut[1]:.7g} {scales.length.unit}"
                title += f", {AXES[3][cut[0]]} = {place}"
            panel.set_title(title)
        bar = figure.colorbar(
            image,
            ax=list(column),
            location="right" if is_many else "bottom",
            label=scale.label(name),
            aspect=25,
            pad=0.02,
            shrink=0.9,
        )
        bar.ax.locator_params(nbins=4)
    return figure


def _draw(panel: Any, section: Section, name: str, factor: float, scales: Scales) -> Any:
    names = [
        axis
        for i, axis in enumerate(AXES[3 if section.cut else 2])
        if not section.cut or i != section.cut[0]
    ]
    low, size = scales.length.factor * section.low, scales.length.factor * section.size
    # Map coordinates count from a round number, since their labels would be too long.
    step = 10.0 ** np.array([math.ceil(math.log10(length)) for length in size])
    origin = np.where(np.abs(low) > np.maximum(100 * size, 1e4), np.floor(low / step) * step, 0)
    points = scales.length.factor * section.points - origin
    apart = Triangulation(points[:, 0], points[:, 1], np.arange(len(points)).reshape(-1, 3))
    colours = {"cmap": COLOURS.get(name, "magma_r"), "shading": "gouraud", "rasterized": True}
    image = panel.tripcolor(apart, factor * section.fields[name], **colours)
    outlines = scales.length.factor * section.outlines - origin
    panel.add_collection(LineCollection(list(outlines), colors="0.25", linewidths=0.6))
    if section.fields["head"].min() < 0 < section.fields["head"].max():
        panel.tricontour(*section.joined(points, "head"), [0], colors="deepskyblue", linewidths=1.2)
    labels = [
        f"{n} − {o:.10g}".replace("− -", "+ ") if o else n
        for n, o in zip(names, origin, strict=True)
    ]
    panel.set(xlabel=scales.length.label(labels[0]), ylabel=scales.length.label(labels[1]))
    panel.set(xlim=low[0] - origin[0] + [0, size[0]], ylim=low[1] - origin[1] + [0, size[1]])
    panel.locator_params(nbins=5)
    panel.grid(False)
    if 0.15 < size[1] / size[0] < 3:
        panel.set_aspect("equal")
    return image
