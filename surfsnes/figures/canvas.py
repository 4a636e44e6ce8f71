"""What all figures share."""

import io
import math
from typing import Any

import numpy as np

from surfsnes.arrays import Array

DOTS_PER_INCH = 200
# In inches. On a page, the text of a wider figure would be too small to read.
WIDEST = 9.6
# A curve is drawn by its extremes in so many intervals.
MOST_INTERVALS = 1000
_LOOK: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.titlesize": "medium",
    "grid.alpha": 0.25,
    "legend.fontsize": "small",
    "pdf.fonttype": 42,
}


def new_figure(
    panels: int, title: str, *, columns: int = 3, aspect: float = 0.8, width: float = 4.2
) -> tuple[Any, list[Any]]:
    """Each panel is so many inches wide, or as many as fit, and `aspect` times as high."""
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams.update(_LOOK)
    columns = 2 if (panels, columns) == (4, 3) else min(panels, columns)
    rows, width = math.ceil(panels / columns), min(width, (WIDEST - 0.6) / columns - 0.2)
    size = max((width + 0.2) * columns + 0.6, 6.5), width * aspect * rows + 0.6
    figure = Figure(figsize=size, layout="constrained")
    if title:
        figure.suptitle(plain(title), wrap=True)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]


def plain(text: str) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return " ".join(printable.split()).replace("$", r"\$")


def some(items: Any, most: int = 8) -> list[Any]:
    """Evenly spread, with the first and the last."""
    chosen = np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)
    return [items[index] for index in chosen]


def shades(count: int) -> Any:
    """For curves in the order of time."""
    from matplotlib import colormaps

    return colormaps["viridis_r"](np.linspace(0.1, 1, count) if count > 1 else [1.0])


def legend(panel: Any, labels: list[str], **options: Any) -> None:
    """For the panel's curves. Matplotlib's own labels would drop a name that starts with "_"."""
    if labels:
        panel.legend(panel.lines[: len(labels)], [plain(label) for label in labels], **options)


def legend_below(figure: Any, handles: Any, labels: list[str]) -> None:
    """One for all panels."""
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "frameon": False}
    figure.legend(handles, [plain(text) for text in labels], ncol=min(len(labels), 5), **place)


def thinned(times: Array, values: Array) -> tuple[Array, Array]:
    """A long curve, with the least and the largest value of each interval. NaN stays a gap."""
    if len(times) <= 4 * MOST_INTERVALS:
        return times, values
    edges = np.linspace(times[0], times[-1], MOST_INTERVALS, endpoint=False)
    firsts = np.unique(np.searchsorted(times, edges))
    extremes = [reduce.reduceat(values, firsts) for reduce in (np.fmin, np.fmax)]
    return np.append(times[firsts].repeat(2), times[-1]), np.append(
        np.transpose(extremes), values[-1]
    )


def image(figure: Any, kind: str = "png", dots_per_inch: int = DOTS_PER_INCH) -> bytes:
    figure.savefig(content := io.BytesIO(), format=kind, dpi=dots_per_inch, bbox_inches="tight")
    return content.getvalue()
