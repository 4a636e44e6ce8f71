"""The `plot` command: which figures a folder gets."""

import contextlib
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import meshio
import numpy as np

from surfsnes.arrays import Array
from surfsnes.errors import CaseError, OutputError
from surfsnes.figures import batches, histories, maps, profiles, wells
from surfsnes.figures.canvas import DOTS_PER_INCH, image, some
from surfsnes.figures.profiles import Profiles
from surfsnes.figures.scales import Scales, Style
from surfsnes.output import snapshots
from surfsnes.output.folder import MANIFEST, Folder
from surfsnes.output.tables import parse_table, read_table

# So many output times make a picture against time, and an animation, which has at most so many.
LEAST_TIMES, MOST_FRAMES = 4, 25
# Dots per inch, which a page shrinks to about 200 in print.
ON_PAGE = 150
# Of a long iterations.csv, so many pieces of so many bytes are read.
PIECES, PIECE = 8, 1 << 18


def plot_results(path: Path, style: Style | None = None) -> list[Path]:
    return write_files(path, pictures(path, style or Style()))


def write_files(path: Path, files: dict[str, bytes]) -> list[Path]:
    try:
        # No lock: a running job may be plotted.
        with contextlib.closing(Folder(path, lock=False)) as folder:
            for name, content in files.items():
                folder.write(name, content)
    except OSError as error:
        raise OutputError(f"cannot write {error.filename or path}: {error.strerror}") from None
    return [path / name for name in files]


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except CaseError:
        raise
    except (OSError, ValueError, LookupError, TypeError, ParseError, meshio.ReadError) as error:
        raise CaseError(f"{path}: its results cannot be read: {error}") from None


def summary_of(path: Path) -> tuple[str, dict[str, Any]]:
    """The kind of folder, and its summary, which a run that has not ended lacks."""
    marks = {
        "assessment": "assessment.json",
        "fit": "fit.json",
        "sample": "sample.json",
        "study": "study.csv",
        "run": "balance.csv",
    }
    for kind, mark in marks.items():
        if (path / mark).is_file():
            file = path / (mark if mark.endswith(".json") else "summary.json")
            return kind, json.loads(file.read_text(encoding="utf-8")) if file.exists() else {}
    if (path / MANIFEST).is_file():
        with contextlib.closing(Folder(path, lock=False)) as folder:
            if folder.owner:
                raise CaseError(
                    f"{path}: its {folder.owner} has not finished: it is still going, or was "
                    "killed, and the same command resumes it"
                )
    raise CaseError(f"{path}: is not a result folder: it has none of {', '.join(marks.values())}")


def pictures(path: Path, style: Style) -> dict[str, bytes]:
    """By the names of their files."""
    with reading(path):
        kind, summary = summary_of(path)
        if kind == "study":
            return {"study.png": (path / "study.png").read_bytes()}
        if kind != "run" and summary["status"] != "finished":
            raise CaseError(f"{path}: the {kind} has not finished, so it has no figures")
        return drawn(path, kind, summary, Scales(path, summary, style), style)


def drawn(
    path: Path, kind: str, summary: dict[str, Any], scales: Scales, style: Style
) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    dots = ON_PAGE if style.is_for_page else DOTS_PER_INCH
    animates = style.animates and not (style.is_for_page and scales.dimension == 1)
    for name, figure in _figures(path, kind, summary, scales):
        if isinstance(figure, Iterator):
            files |= {f"{name}.gif": _animated(figure)} if animates else {}
        elif figure is not None:
            files[f"{name}.{style.format}"] = image(figure, style.format, dots)
    return files


def _animated(figures: Iterator[Any]) -> bytes:
    from PIL import Image

    frames = []
    for figure in figures:
        figure.savefig(content := io.BytesIO(), format="png", dpi=90, bbox_inches="tight")
        frames.append(Image.open(content).convert("RGB"))
    size = max(frame.width for frame in frames), max(frame.height for frame in frames)
    for i, frame in enumerate(frames):  # Their labels differ in length.
        frames[i] = Image.new("RGB", size, "white")
        frames[i].paste(frame)
    pauses = [300] * (len(frames) - 1) + [1500]
    frames[0].save(
        content := io.BytesIO(),
        "gif",
        save_all=True,
        append_images=frames[1:],
        duration=pauses,
        loop=0,
    )
    return content.getvalue()


def _figures(
    path: Path, kind: str, summary: dict[str, Any], scales: Scales
) -> Iterator[tuple[str, Any]]:
    """An animation comes as an iterator over its frames."""
    if kind == "assessment":
        yield "well", wells.well(summary, scales)
        yield "bands", wells.bands(summary, scales) if "sample" in summary else None
        yield "core", wells.core(summary, scales)
    elif kind == "fit":
        yield "fit", batches.fit(path, summary, scales)
    elif kind == "sample":
        yield "bands", batches.bands(path, summary, scales)
        yield "influence", batches.influence(summary, scales)
    else:
        yield from _of_fields(path, scales)
        yield from _of_tables(path, scales)


def _of_fields(path: Path, scales: Scales) -> Iterator[tuple[str, Any]]:
    names, moving = scales.quantities, None
    datasets = snapshots.datasets(path) if (path / "fields.pvd").exists() else []
    dimension = snapshots.read_cells(datasets[0][1])[0].kind.dimension if datasets else 0
    if dimension == 1:
        moving = Profiles.of_column(path, names)
        yield "profiles", profiles.at_times(moving, scales, scales.heading)
    elif dimension > 1:
        yield from _of_sections(datasets, names, scales, dimension)
    for name, line in scales.case["output"]["lines"].items():
        along = Profiles.of_line(path / f"line_{name}.csv", names, line["points"])
        yield (
            f"line_{name}",
            profiles.at_times(along, scales, scales.heading and f"{scales.heading}: line {name}"),
        )
        moving = moving or along
    if moving and len(moving.times) >= LEAST_TIMES:
        yield "time_depth", profiles.against_time(moving, scales, scales.heading)
        if dimension < 2:
            rows = some(range(len(moving.times)), MOST_FRAMES)
            yield (
                "animation",
                (profiles.at_times(moving, scales, scales.heading, [r]) for r in rows),
            )


def _of_sections(
    datasets: list[tuple[float, Path]], names: list[str], scales: Scales, dimension: int
) -> Iterator[tuple[str, Any]]:
    shown = some(datasets[1:] or datasets, 3 if dimension == 2 else 2)
    rows = [(time, section) for time, file in shown for section in maps.sections(file, names)]
    limits = maps.spans([section for _, section in rows], scales)
    yield "maps" if dimension == 2 else "slices", maps.maps(rows, scales, limits)

    def frames() -> Iterator[Any]:
        rows = [(t, maps.sections(file, names)[0]) for t, file in some(datasets, MOST_FRAMES)]
        limits = maps.spans([section for _, section in rows], scales)
        for row in rows:
            yield maps.maps([row], scales, limits)

    if len(datasets) >= LEAST_TIMES:
        yield "animation", frames()


def _of_tables(path: Path, scales: Scales) -> Iterator[tuple[str, Any]]:
    probes, balance, fluxes, steps = map(scales.table, ("probes", "balance", "fluxes", "steps"))
    iterations = _some_attempts(path / "iterations.csv")
    if len(probes) > 1:
        yield "probes", histories.probes(probes, scales)
    yield "breakthrough", histories.breakthrough(probes, fluxes, scales)
    yield "recharge", histories.recharge(balance, scales)
    yield "balance", histories.balances(balance, scales)
    if len(iterations["step"]):
        yield "convergence", histories.convergence(iterations, steps, scales)


def _some_attempts(path: Path) -> dict[str, Array]:
    """Whole attempts from all over the table, of which a figure shows only a few."""
    size = path.stat().st_size
    if size <= 2 * PIECES * PIECE:
        return read_table(path)
    with path.open("rb") as file:
        kept = [file.readline()]
        for start in np.linspace(0, size - PIECE, PIECES):
            file.seek(int(start))
            lines = file.read(PIECE).splitlines(keepends=True)[1:-1]
            firsts = [i for i, line in enumerate(lines) if line.split(b",")[2] == b"1"]
            kept += lines[firsts[0] : firsts[-1]] if firsts else []
    return parse_table(b"".join(kept))
