"""The `import` command: a project's blocks in their order, and the files that they become."""

import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from surfsnes.case.loading import load
from surfsnes.case.text import write_unless_different
from surfsnes.case.writing import toml_text
from surfsnes.errors import CaseError
from surfsnes.hydrus.boundaries import Boundaries
from surfsnes.hydrus.draft import Draft, tidy
from surfsnes.hydrus.heat import Heat
from surfsnes.hydrus.meteo import Meteo
from surfsnes.hydrus.project import Project
from surfsnes.hydrus.roots import IN_WEATHER, Growth, Roots
from surfsnes.hydrus.soils import Soils
from surfsnes.hydrus.solutes import Solutes

CASE = "case.toml"
Made = TypeVar("Made")


def import_project(source: Path, output: Path) -> tuple[list[Path], list[str]]:
    """Returns the files that it wrote, and the warnings. Lesser remarks only head the case."""
    try:
        with np.errstate(all="ignore"):
            draft = _whole_draft(Project(source))
    except OSError as error:
        raise CaseError(f"cannot read {error.filename}: {error.strerror}") from None
    warnings = list(dict.fromkeys(draft.project.warnings))
    notes = [
        "From a HYDRUS-1D project. z counts up from the base.",
        *warnings,
        *draft.project.notes,
    ]
    texts = {CASE: "".join(f"# {_printable(note)}\n" for note in notes) + toml_text(draft.case)}
    for name, columns in draft.files.items():
        rows = (",".join(f"{x:.12g}" for x in row) for row in zip(*columns.values(), strict=True))
        texts[name] = "\n".join([",".join(columns), *rows]) + "\n"
    _validate(texts, source)
    return write_unless_different({output / n: t.encode() for n, t in texts.items()}), warnings


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _validate(texts: dict[str, str], source: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_unless_different({Path(folder, name): text.encode() for name, text in texts.items()})
        try:
            load(Path(folder, CASE))
        except CaseError as error:
            raise CaseError(f"{source}: gives no valid case: {error}") from None


def _despite_refusals(project: Project, step: Callable[[], Made]) -> Made | None:
    """A refused feature may leave the rest of its block unreadable, but not the other blocks."""
    try:
        return step()
    except (ValueError, LookupError, AttributeError, ArithmeticError):
        if not project.refusals:
            raise
        return None


def _whole_draft(project: Project) -> Draft:
    draft = _despite_refusals(project, lambda: _draft(project))
    if draft is None or project.refusals:
        raise project.refusal()
    return draft


def _draft(project: Project) -> Draft:
    project.read()
    flags, attempt = project.flags, partial(_despite_refusals, project)
    boundaries = Boundaries(project)
    soils: Any = attempt(lambda: Soils(project))
    project.read_times()
    has_growth = flags["lRoot"] and (project.selector.has_block("D") or not flags.get("lMeteo"))
    growth: Any = attempt(lambda: Growth(project)) if has_growth else None
    heat: Any = attempt(lambda: Heat(project)) if flags["lTemp"] else None
    solutes: Any = attempt(lambda: Solutes(project)) if flags["lChem"] else None
    roots: Any = attempt(lambda: Roots(project)) if flags["lSink"] else None
    has_root_depth = growth is not None and growth.kind == IN_WEATHER
    if boundaries.has_weather or has_root_depth:
        attempt(lambda: project.read_weather(has_root_depth=has_root_depth))

    meteo: Any = attempt(lambda: Meteo(project)) if flags.get("lMeteo") else None
    draft = Draft(project)
    draft.case |= {"title": _printable(project.title), "units": project.units, "mesh": _mesh(draft)}
    soils.add_to(draft)
    draft.case |= {"solute": {}, "roots": {}}
    draft.case["initial"] = soils.initial(draft, bool(boundaries.keys["lInitW"]))
    attempt(lambda: boundaries.add_to(draft, soils))
    draft.case["time"] = ({"start": project.start} if project.start else {}) | {"end": project.end}
    for part in filter(None, (meteo, heat, solutes)):
        attempt(partial(part.add_to, draft))
    leaves = meteo.leaves(draft) if meteo else {}
    if roots:
        keys, depth = boundaries.keys, growth.depth(draft) if growth else None
        depth = meteo.root_depth(draft) if leaves and flags["lRoot"] and not growth else depth
        rate = 0.0 if meteo else project.weather["rRoot"] if keys["TopInf"] else keys["rRoot"]
        roots.add_to(draft, depth, leaves, rate)
    if leaves and not draft.case["roots"]:
        project.refuse("a crop that has leaves but no roots", "iCrop")
    draft.case["output"] = _output(project)
    return draft


def _mesh(draft: Draft) -> dict[str, Any]:
    mesh: dict[str, Any] = {"ticks": [draft.ticks]}
    if (cosine := draft.project.cosine) == 0:
        mesh["gravity"] = False
    elif cosine < 1:
        mesh["inclination"] = tidy(math.degrees(math.acos(cosine)))
    return mesh


def _output(project: Project) -> dict[str, Any]:
    times = sorted({time for time in project.print_times if project.start < time <= project.end})
    output: dict[str, Any] = {"times": times}
    is_even = len(times) > 3 and np.allclose(
        times, times[0] * np.arange(1, len(times) + 1), 1e-9, 0
    )
    if is_even and times[-1] + times[0] >= project.end:
        output = {"every": times[0]}
    probes = {f"node{node}": [float(project.z[-node])] for node in project.observed}
    if project.flags["lChem"]:
        probes["outlet"] = [0.0]
    points = len(project.z) if np.ptp(np.diff(project.z)) < 1e-6 * project.z[-1] else 201
    line = {"from": [0.0], "to": [float(project.z[-1])], "points": points}
    return output | ({"probes": probes} if probes else {}) | {"lines": {"column": line}}
