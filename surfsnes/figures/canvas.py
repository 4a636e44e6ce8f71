"""What all figures share."""

import io
import math
from typing import Any

import numpy as np

DOTS_PER_INCH = 200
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
    """Each panel is so many inches wide, and `aspect` times as high."""
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams.update(_LOOK)
    columns = 2 if (panels, columns) == (4, 3) else min(panels, columns)
    rows = math.ceil(panels / columns)
    size = max((width + 0.4) * columns + 0.6, 6.5), width * aspect * rows + 0.6
    figure = Figure(figsize=size, layout="constrained")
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


def image(figure: Any, kind: str = "png", dots_per_inch: int = DOTS_PER_INCH) -> bytes:
    figure.savefig(content := io.BytesIO(), format=kind, dpi=dots_per_inch, bbox_inches="tight")
    return content.getvalue()
