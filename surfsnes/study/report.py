"""A study's results as CSV, as Markdown tables laid out like the paper's, and as plots."""

import math
import re
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any

from surfsnes.batch.journal import Outcome
from surfsnes.figures.canvas import image, new_figure, plain
from surfsnes.output.folder import Folder
from surfsnes.output.tables import csv_text
from surfsnes.solvers.statistics import STILL_CONTRACTING
from surfsnes.study.plan import Run, Study

FILES = ("study.csv", "study.md", "study.png")
SYSTEMS = ("coupled", "flow", "transport")
COUNTS = ("iterations", "linear_solves", "krylov_iterations", "steps", "rejected_steps")
COUPLINGS = {
    "auto": ("Auto", ":"),
    "monolithic": ("Monolithic", "-"),
    "nonlinear_splitting": ("Nonlinear splitting", "--"),
    "alternate_splitting": ("Alternate splitting", "-."),
}
LEGEND = """\
Iterations and solves are totals over the run. A dash marks a run that failed, "slow" one that was
still converging at `solver.max_iterations`, and † one that shortened a step. The condition number
is that of the first matrix, unpreconditioned; for a splitting, flow / transport.

The first table has each linearisation's iterations, by coupling in the order of the tables below,
and then the first condition number of each."""


def _measures(outcome: Outcome) -> dict[str, Any]:
    """What the tables show. A run that did not finish has only its first matrices to show."""
    measures = {}
    if outcome["status"] == "finished":
        measures = {count: outcome[count] for count in COUNTS}
        measures["seconds"] = outcome["seconds"]["total"] - outcome["seconds"]["setup"]
    for system, estimates in outcome.get("condition", {}).items():
        measures |= {f"condition.{system}.{kind}": value for kind, value in estimates.items()}
    return measures


def _operators(measures: dict[str, Any]) -> list[float]:
    return list(filter(None, (measures.get(f"condition.{s}.operator") for s in SYSTEMS)))


def line(run: Run, outcome: Outcome) -> str:
    finished = outcome["status"] == "finished"
    result = f"{outcome['iterations']} iterations" if finished else outcome["reason"]
    return f"{' '.join([*run.labels, run.scheme.name])}: {result}"


def write(folder: Folder, study: Study, runs: list[Run], outcomes: list[Outcome]) -> None:
    folder.write("study.md", _markdown(study, runs, outcomes))
    folder.write("study.png", image(_plot(study, runs, outcomes)))
    folder.write("study.csv", _csv(study, runs, outcomes))


def _csv(study: Study, runs: list[Run], outcomes: list[Outcome]) -> str:
    conditions = [f"condition.{s}.{k}" for s in SYSTEMS for k in ("operator", "preconditioned")]
    measured = [*COUNTS, "seconds", *conditions]
    scheme = ["linearization", "coupling", "anderson"]
    headings = [axis.heading for axis in study.sweep]
    rows: list[list[Any]] = [[*headings, *scheme, "status", *measured, "folder", "reason"]]
    for run, outcome in zip(runs, outcomes, strict=True):
        row = [*run.labels, *(getattr(run.scheme, key) for key in scheme), outcome["status"]]
        rows.append(
            [*row, *map(_measures(outcome).get, measured), run.folder, outcome.get("reason")]
        )
    return csv_text(rows)


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*|<>\[\]&#!])", r"\\\1", " ".join(text.split()))


def markdown_table(left: list[str], right: list[str], rows: list[list[str]]) -> str:
    """The columns with these headings are aligned to the left and to the right."""
    table = [[*left, *right], ["---"] * len(left) + ["--:"] * len(right), *rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in table)


def _iterations(outcome: Outcome) -> str:
    if outcome["status"] == "finished":
        return f"{outcome['iterations']}{'†' * bool(outcome['rejected_steps'])}"
    if outcome["status"] == "stopped":
        return "not run"
    return "slow" if STILL_CONTRACTING in outcome["reason"] else "–"


def _condition(outcome: Outcome) -> str:
    values = _operators(_measures(outcome))
    texts = (f"{value:.0f}" if 1e2 <= value < 1e6 else f"{value:.3g}" for value in values)
    return " / ".join(texts).replace("e+0", "e")


def _cells(outcome: Outcome) -> list[str]:
    if outcome["status"] != "finished":
        return [_iterations(outcome)] * 4
    solves, seconds = outcome["linear_solves"], _measures(outcome)["seconds"]
    return [_iterations(outcome), str(solves), _condition(outcome), f"{seconds:.2f}"]


def _markdown(study: Study, runs: list[Run], outcomes: list[Outcome]) -> str:
    count, axes = len(study.schemes), [_escaped(axis.heading) for axis in study.sweep]
    families: dict[str, list[int]] = {}
    for index, scheme in enumerate(study.schemes):
        families.setdefault(scheme.family, []).append(index)

    def table(headings: list[str], cells: Callable[[list[Outcome]], list[str]]) -> str:
        rows = [
            [*map(_escaped, runs[first].labels), *cells(outcomes[first : first + count])]
            for first in range(0, len(runs), count)
        ]
        return markdown_table(axes, headings, rows)

    def overview(point: list[Outcome]) -> list[str]:
        counts = [" / ".join(_iterations(point[i]) for i in own) for own in families.values()]
        firsts = [_condition(point[own[0]]).partition(" / ")[0] for own in families.values()]
        return [*counts, " / ".join(first or "–" for first in firsts)]

    def details(members: list[int], point: list[Outcome]) -> list[str]:
        return [cell for member in members for cell in _cells(point[member])]

    parts = [f"# {_escaped(study.title or 'Study')}", LEGEND]
    parts.append(table([*families, "condition"], overview))
    for family, members in families.items():
        couplings = [COUPLINGS[study.schemes[member].coupling][0] for member in members]
        headings = [(f"{c}: iterations", "solves", "condition", "seconds") for c in couplings]
        parts += [f"## {family}", table([*chain(*headings)], partial(details, members))]
    return "\n\n".join(parts) + "\n"


def _plot(study: Study, runs: list[Run], outcomes: list[Outcome]) -> Any:
    panels = {
        "iterations": lambda measures: measures["iterations"],
        "linear solves": lambda measures: measures["linear_solves"],
        "condition number (flow or coupled)": lambda m: next(iter(_operators(m)), math.nan),
        "time (s)": lambda measures: measures["seconds"],
    }
    figure, axes = new_figure(len(panels), study.title, columns=2)
    figure.set_figwidth(12.5)
    count = len(study.schemes)
    families = list(dict.fromkeys(scheme.family for scheme in study.schemes))
    labels = [plain(", ".join(run.labels)) for run in runs[::count]]
    for panel, (quantity, pick) in zip(axes, panels.items(), strict=True):
        for index, scheme in enumerate(study.schemes):
            own = outcomes[index::count]
            values = [pick(_measures(o)) if o["status"] == "finished" else math.nan for o in own]
            style = {
                "color": f"C{families.index(scheme.family)}",
                "linestyle": COUPLINGS[scheme.coupling][1],
            }
            marker = "Dos^"[list(COUPLINGS).index(scheme.coupling)]
            panel.plot(values, marker=marker, markersize=4, label=scheme.name, **style)
        if math.isfinite(panel.dataLim.y0) and panel.dataLim.y0 > 0:
            panel.set_yscale("log")
        panel.set_xticks(range(len(labels)), labels)
        panel.set(xlabel=plain(", ".join(axis.heading for axis in study.sweep)), ylabel=quantity)
    axes[1].legend(loc="upper left", bbox_to_anchor=(1.02, 1), fontsize="small")
    return figure
