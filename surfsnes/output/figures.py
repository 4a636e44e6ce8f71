"""What all figures share."""

import math
from pathlib import Path
from typing import Any

from surfsnes.output.folder import Folder


def new_figure(
    panels: int, title: str, *, columns: int = 3, aspect: float = 0.8
) -> tuple[Any, list[Any]]:
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams.update({"axes.grid": True, "grid.alpha": 0.25, "axes.axisbelow": True})
    columns = min(panels, columns)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(4.6 * columns + 0.6, 4.2 * aspect * rows + 0.6), layout="constrained")
    figure.suptitle(plain(title), wrap=True)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]


def plain(text: str) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    return " ".join(text.split()).replace("$", r"\$")


def save(figure: Any, folder: Folder, name: str) -> Path:
    path = folder.claim(name)
    figure.savefig(path, dpi=120, bbox_inches="tight")
    return path
