"""Figures of a result folder: fields, lines, probes, balances and convergence."""

import contextlib
import json
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import meshio
import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection

from surfsnes.arrays import Array
from surfsnes.case.values import AXES
from surfsnes.errors import CaseError, OutputError
from surfsnes.output import snapshots
from surfsnes.output.figures import new_figure, save
from surfsnes.output.folder import Folder
from surfsnes.output.tables import read_table

MOST_TIMES = 8
COLOURS = {"head": "viridis", "theta": "YlGnBu"}


def plot_results(path: Path) -> list[Path]:
    if not (path / "case.toml").is_file() or not (path / "balance.csv").is_file():
        raise CaseError(f"{path}: is not a result folder: it lacks case.toml or balance.csv")
    try:
        figures = list(Plots(path).figures())
    except (OSError, ValueError, LookupError, ParseError, meshio.ReadError) as error:
        raise CaseError(f"{path}: its results cannot be read: {error}") from None
    try:
        # No lock: a running job may be plotted.
        with contextlib.closing(Folder(path, lock=False)) as folder:
            return [save(figure, folder, f"{name}.png") for name, figure in figures]
    except OSError as error:
        raise OutputError(f"cannot write {error.filename or path}: {error.strerror}") from None


def _some(items: Any) -> list[Any]:
    chosen = np.linspace(0, len(items) - 1, min(len(items), MOST_TIMES)).round().astype(int)
    return [items[index] for index in chosen]


class Plots:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._case = case = tomllib.loads((path / "case.toml").read_text(encoding="utf-8"))
        self._title = case["title"] or path.resolve().name
        self._quantities = ["head", "theta", *case["solute"]]
        defaults = {"length": "L", "time": "T", "mass": "M"}
        self._length, self._time, self._mass = (
            case["units"].get(k, v) for k, v in defaults.items()
        )

    def figures(self) -> Iterator[tuple[str, Any]]:
        if (self._path / "fields.pvd").exists():
            yield self._fields()
        for name in self._case["output"]["lines"]:
            yield f"line_{name}", self._line(name)
        if self._case["output"]["probes"]:
            yield "probes", self._probes()
        yield "balance", self._balance()
        if len((iterations := read_table(self._path / "iterations.csv"))["step"]):
            yield "convergence", self._convergence(iterations)

    def _label(self, name: str) -> str:
        if name in ("x", "y", "z", "distance", "head"):
            return f"{'pressure head' if name == 'head' else name} ({self._length})"
        known = {"theta": "water content θ (–)", "time": f"time ({self._time})"}
        return known.get(name, f"{name} ({self._mass}/{self._length}³)")

    def _at(self, time: float) -> str:
        return f"t = {time:.4g} {self._case['units'].get('time', '')}".strip()

    def _profiles(self, title: str, along: str, curves: list[tuple[float, dict[str, Any]]]) -> Any:
        """`curves` has, for each time, each quantity's positions and values."""
        upright = along == "z" and self._case["mesh"]["gravity"]
        figure, axes = new_figure(len(self._quantities), title, aspect=1.0 if upright else 0.8)
        colours = colormaps["viridis_r"](np.linspace(0.1, 1, len(curves)))
        order = slice(None, None, -1 if upright else 1)
        for panel, name in zip(axes, self._quantities, strict=True):
            for (time, data), colour in zip(curves, colours, strict=True):
                panel.plot(*data[name][order], color=colour, label=self._at(time))
            labels = (self._label(along), self._label(name))[order]
            panel.set(xlabel=labels[0], ylabel=labels[1])
        axes[-1].legend(fontsize="small")
        return figure

    def _fields(self) -> tuple[str, Any]:
        datasets = snapshots.datasets(self._path)
        time, last = datasets[-1][0], snapshots.read_cells(datasets[-1][1])
        dimension = last[0].kind.dimension
        if dimension == 1:
            read = [(time, snapshots.read_cells(file)) for time, file in _some(datasets)]
            curves = [(t, {q: snapshots.profile(b, q) for q in self._quantities}) for t, b in read]
            return "profiles", self._profiles(self._title, "z", curves)
        corners = np.vstack([block.corners.reshape(-1, dimension) for block in last])
        low, size = corners.min(axis=0), np.ptp(corners, axis=0)
        cuts = (
            [None] if dimension == 2 else [(1, low[1] + size[1] / 2), (2, low[2] + 0.9 * size[2])]
        )
        count, shape = len(self._quantities), size[-1] / size[0]
        figure, axes = new_figure(
            count * len(cuts),
            f"{self._title}, {self._at(time)}",
            columns=1 if shape < 0.45 and dimension == 2 else count,
            aspect=float(np.clip(shape, 0.45, 1.3)) * 0.9,
        )
        for index, panel in enumerate(axes):
            self._map(panel, last, self._quantities[index % count], cuts[index // count])
        return "maps" if dimension == 2 else "slices", figure

    def _map(self, panel: Any, blocks: Any, name: str, cut: tuple[int, float] | None) -> None:
        shapes, values = snapshots.polygons(blocks, name, cut)
        cells = PolyCollection(shapes, array=values, cmap=COLOURS.get(name, "magma_r"))
        cells.set(edgecolor="face", linewidth=0.2, antialiased=False)
        panel.add_collection(cells)
        panel.margins(0)
        panel.autoscale_view()
        panel.grid(False)
        axes = list(AXES[3 if cut else 2])
        if cut:
            panel.set_title(f"{axes.pop(cut[0])} = {cut[1]:.4g} {self._length}", fontsize="medium")
        panel.set(xlabel=self._label(axes[0]), ylabel=self._label(axes[1]))
        if 0.15 < panel.get_data_ratio() < 6:
            panel.set_aspect("equal")
        bar = panel.inset_axes((1.03, 0, 0.04, 1))
        panel.figure.colorbar(cells, cax=bar, label=self._label(name))

    def _line(self, name: str) -> Any:
        table = read_table(self._path / f"line_{name}.csv")
        axes = [axis for axis in "xyz" if axis in table and np.ptp(table[axis]) > 0]
        along = axes[0] if len(axes) == 1 else "distance"
        table["distance"] = np.sqrt(
            sum(((table[a] - table[a][0]) ** 2 for a in axes), 0 * table["z"])
        )
        rows = [(time, table["time"] == time) for time in _some(np.unique(table["time"]))]
        curves = [
            (t, {q: (table[along][r], table[q][r]) for q in self._quantities}) for t, r in rows
        ]
        return self._profiles(f"{self._title}: line {name}", along, curves)

    def _probes(self) -> Any:
        table, names = read_table(self._path / "probes.csv"), self._case["output"]["probes"]
        figure, axes = new_figure(len(self._quantities), self._title)
        for panel, quantity in zip(axes, self._quantities, strict=True):
            lines = [panel.plot(table["time"], table[f"{name}.{quantity}"])[0] for name in names]
            panel.set(xlabel=self._label("time"), ylabel=self._label(quantity))
        axes[-1].legend(lines, names, fontsize="small")
        return figure

    def _amount(self, label: str) -> str:
        """The unit of a balance: a column or a section has its amounts per area or length."""
        dimension = 3 if self._case["mesh"].get("axisymmetric") else self._dimension()
        if label == "water":
            return self._length + ["", "²", "³"][dimension - 1]
        return self._mass + [f"/{self._length}²", f"/{self._length}", ""][dimension - 1]

    def _dimension(self) -> int:
        with contextlib.suppress(OSError):
            return json.loads((self._path / "summary.json").read_text(encoding="utf-8"))[
                "dimension"
            ]
        return len(self._case["mesh"].get("cells", "xyz"))

    def _balance(self) -> Any:
        table, labels = read_table(self._path / "balance.csv"), ["water", *self._case["solute"]]
        figure, axes = new_figure(2 * len(labels), self._title, columns=2)
        for label, amounts, errors in zip(labels, axes[::2], axes[1::2], strict=True):
            own = {k.partition(".")[2]: v for k, v in table.items() if k.startswith(f"{label}.")}
            own = {name: values for name, values in own.items() if "storage." not in name}
            errors.plot(table["time"], own.pop("error"), color="black")
            storage = own.pop("storage")
            shown = {name: values for name, values in own.items() if values.any()}
            lines = [amounts.plot(table["time"], values)[0] for values in shown.values()]
            lines += amounts.plot(table["time"], storage - storage[0], "k--")
            amounts.legend(lines, [*shown, "change in storage"], fontsize="small")
            for panel, what in ((amounts, "cumulative"), (errors, "balance error")):
                panel.set(
                    xlabel=self._label("time"), ylabel=f"{label}, {what} ({self._amount(label)})"
                )
        return figure

    def _convergence(self, table: dict[str, Array]) -> Any:
        steps = read_table(self._path / "steps.csv")
        figure, (histories, counts, conditions) = new_figure(3, self._title)
        attempts = np.split(
            np.arange(len(table["step"])), np.flatnonzero(table["iteration"] == 1)[1:]
        )
        chosen = _some(attempts)
        colours = colormaps["viridis_r"](np.linspace(0.1, 1, len(chosen)))
        for rows, colour in zip(chosen, colours, strict=True):
            rows = rows[table["head.increment"][rows] > 0]
            if len(rows):
                history = table["iteration"][rows], table["head.increment"][rows]
                histories.semilogy(
                    *history, ".-", color=colour, label=self._at(table["time"][rows[0]])
                )
        histories.set(xlabel="iteration", ylabel=f"head increment, r.m.s. ({self._length})")
        histories.xaxis.get_major_locator().set_params(integer=True)
        for accepted, style, label in ((1, "C0.", "accepted"), (0, "C3x", "rejected")):
            if (rows := steps["accepted"] == accepted).any():
                counts.plot(steps["time"][rows], steps["iterations"][rows], style, label=label)
        counts.set(xlabel=self._label("time"), ylabel="iterations per step", ylim=(0, None))
        for name, values in steps.items():
            if name.startswith("condition.") and np.isfinite(values).any():
                style = "--" if name.endswith("operator") else "."
                conditions.semilogy(
                    steps["time"], values, style, label=", ".join(name.split(".")[1:])
                )
        conditions.set(xlabel=self._label("time"), ylabel="condition number (–)")
        for panel in (histories, counts, conditions):
            if panel.lines:
                panel.legend(fontsize="small")
        return figure
