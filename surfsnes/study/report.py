"""A study's results as CSV, as Markdown tables laid out like the paper's, and as plots."""

import math
import re
from typing import Any

from surfsnes.batch.journal import Outcome
from surfsnes.figures.canvas import new_figure, plain, save
from surfsnes.output.folder import Folder
from surfsnes.output.tables import csv_text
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
    folder.write("study.csv", _csv(study, runs, outcomes))
    folder.write("study.md", _markdown(study, runs, outcomes))
    save(_plot(study, runs, outcomes), folder, "study.png")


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


def _cells(outcome: Outcome) -> list[str]:
    measures = _measures(outcome)
    if outcome["status"] != "finished":
        return ["not run" if outcome["status"] == "stopped" else "–"] * 4
    shortened = "†" * bool(measures["rejected_steps"])
    condition = " / ".join(
        f"{value:.3g}" if value < 1e3 else f"{value:.0f}" for value in _operators(measures)
    )
    counts = f"{measures['iterations']}{shortened}", str(measures["linear_solves"])
    return [*counts, condition, f"{measures['seconds']:.2f}"]


def _markdown(study: Study, runs: list[Run], outcomes: list[Outcome]) -> str:
    lines = [
        f"# {_escaped(study.title or 'Study')}",
        "",
        "Iterations and solves are totals over the run. The condition number is that of the",
        "first matrix, unpreconditioned; for a splitting, flow / transport. A dash marks a run",
        "that failed, and † one that shortened a step.",
    ]
    count = len(study.schemes)
    for family in dict.fromkeys(scheme.family for scheme in study.schemes):
        members = [i for i, scheme in enumerate(study.schemes) if scheme.family == family]
        header = [_escaped(axis.heading) for axis in study.sweep]
        for member in members:
            coupling = COUPLINGS[study.schemes[member].coupling][0]
            header += [f"{coupling}: iterations", "solves", "condition", "seconds"]
        table = [header, ["---"] * len(study.sweep) + ["--:"] * 4 * len(members)]
        for first in range(0, len(runs), count):
            cells = [cell for member in members for cell in _cells(outcomes[first + member])]
            table.append([*map(_escaped, runs[first].labels), *cells])
        lines += ["", f"## {family}", "", *(f"| {' | '.join(row)} |" for row in table)]
    return "\n".join(lines) + "\n"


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
