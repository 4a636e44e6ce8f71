"""What the report says of a run, a fit, a sample and a study."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from surfsnes.figures.scales import Scales
from surfsnes.output.tables import read_table
from surfsnes.report.markup import heading, paragraph, table

Summary = dict[str, Any]


def of_run(path: Path, summary: Summary, scales: Scales) -> Iterator[str]:
    case, balance = scales.case, read_table(path / "balance.csv")
    yield heading("What was asked")
    facts = [("period", f"{scales.moment(scales.period[0])} to {scales.moment(scales.period[1])}")]
    for key in ("soil", "solute", "boundary", "roots", "well", "source"):
        names = [name + f" ({kind})" * bool(kind) for name, kind in _kinds(case.get(key, {}))]
        facts += [(key, ", ".join(names))] * bool(names)
    if summary:
        size = f"{summary['dimension']}-D, {summary['unknowns']} unknowns"
        work = f"{summary['steps']} steps and {summary['iterations']} iterations in "
        work += (
            f"{summary['seconds']['total']:.3g} s, by surfsnes {summary['versions']['surfsnes']}"
        )
        facts += [("mesh", size), ("work", work)]
    yield table(["", ""], facts)

    yield heading("Balances")
    yield paragraph(f"Inflows are positive, and summed up to {scales.moment(balance['time'][-1])}.")
    rows = []
    for name, values in balance.items():
        if name != "time" and (abs(values) > 0).any():
            scale, is_stored = scales.of_column("balance", name, 1.0), ".storage" in name
            first = scale.factor * values[0] if is_stored else None
            rows.append([name, first, scale.factor * values[-1], scale.unit])
    yield table(["", "at the start", "at the end", "unit"], rows)
    if errors := summary.get("balance_error"):
        listed = ", ".join(f"{name} {error:.1e}" for name, error in errors.items())
        yield paragraph(f"Relative balance errors: {listed}.")
    if peaks := {
        key: peak for key, peak in summary.get("peaks", {}).items() if peak["concentration"] > 0
    }:
        yield heading("Peak concentrations in the water that crosses")
        rows = []
        for key, peak in peaks.items():
            scale = scales.of_column("fluxes", f"{key}.concentration", peak["concentration"])
            when = (
                "not yet: still rising" if peak.get("still_rising") else scales.moment(peak["time"])
            )
            rows.append([key, scale.factor * peak["concentration"], scale.unit, when])
        yield table(["", "peak", "unit", "when"], rows)

    yield heading("Error estimates")
    if "verification" not in summary:
        yield paragraph(
            "There are none: a closed balance does not show that the mesh is fine enough. "
            "Run with --verify to get them."
        )
        return
    yield paragraph("Of the totals at the end, and of the probes' peaks.")
    rows = []
    for name, row in summary["verification"].items():
        if any(row.values()) and not name.endswith(".error"):
            source = (
                ("balance", name) if name in balance else ("probes", name.removeprefix("probes."))
            )
            scale = scales.of_column(*source, row["value"])
            rows.append(
                [name, *(None if v is None else scale.factor * v for v in row.values()), scale.unit]
            )
    yield table(["", "value", "from the mesh", "from the steps", "unit"], rows)


def _kinds(tables: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for name, keys in tables.items():
        water = keys.get("water")
        kind = (
            water.get("type")
            if isinstance(water, dict)
            else keys.get("texture") or keys.get("model")
        )
        yield name, (kind or "").replace("_", " ")


def of_fit(path: Path, summary: Summary, scales: Scales) -> Iterator[str]:
    yield heading("Parameters")
    yield paragraph(f"In the case's units, from {summary['runs']} runs.")
    yield table(
        ["", "value", "standard error", "95% from", "to", "first value"],
        [
            [key, of["value"], of["standard_error"], *(of["interval"] or [None, None]), of["start"]]
            for key, of in summary["parameters"].items()
        ],
    )
    yield heading("Correlations")
    numbers = [str(i + 1) for i in range(len(summary["parameters"]))]
    rows = zip(numbers, summary["parameters"], summary["correlation"], strict=True)
    yield table(
        ["", *numbers], [[f"{i}. {key}", *(round(r, 3) for r in row)] for i, key, row in rows]
    )
    yield heading("Misfit")
    yield table(
        ["", "points", "r.m.s. error"],
        [[of["compare"], of["points"], of["rmse"]] for of in summary["data"]],
    )


def of_sample(path: Path, summary: Summary, scales: Scales) -> Iterator[str]:
    yield heading("Results")
    yield paragraph(
        f"Last values and peaks, from {summary['runs']} runs of which {summary['failed']} failed."
    )
    rows = []
    for name, of in summary["results"].items():
        source, column = name.removesuffix(".peak").split(".", 1)
        is_time = name.endswith(".peak_time")
        scale = scales.time if is_time else scales.of_column(source, column, [of["p5"], of["p95"]])
        most = ", ".join(f"{key} ({share:.0%})" for key, share in [*of["influence"].items()][:2])
        name += f" (still rising in {of['still_rising']} runs)" if "still_rising" in of else ""
        rows.append([name, *(scale.factor * of[f"p{p}"] for p in (5, 50, 95)), scale.unit, most])
    yield table(["", "5%", "median", "95%", "unit", "decided by"], rows)


def study_rows(path: Path) -> list[dict[str, str]]:
    with (path / "study.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def of_study(rows: list[dict[str, str]]) -> Iterator[str]:
    """A table for each measure, with the sweep down it and the schemes across."""
    axes = list(rows[0])[: list(rows[0]).index("linearization")]

    def scheme(row: dict[str, str]) -> str:
        parts = row["linearization"], row["coupling"] * (row["coupling"] != "auto")
        return " ".join(parts).replace("_", " ").strip() + f", Anderson {row['anderson']}" * (
            row["anderson"] != "0"
        )

    schemes = list(dict.fromkeys(map(scheme, rows)))
    points = [rows[first : first + len(schemes)] for first in range(0, len(rows), len(schemes))]
    measures = {
        "Iterations": ["iterations"],
        "Linear solves": ["linear_solves"],
        "Condition number of the first coupled or flow matrix": [
            "condition.coupled.operator",
            "condition.flow.operator",
        ],
        "Seconds": ["seconds"],
    }
    for title, keys in measures.items():
        yield heading(title)
        cells = [
            [next((float(row[k]) for k in keys if row[k]), None) for row in runs] for runs in points
        ]
        labels = [[runs[0][axis].removeprefix("'") for axis in axes] for runs in points]
        yield table(
            [*axes, *schemes], [[*own, *found] for own, found in zip(labels, cells, strict=True)]
        )
    if failed := [row for row in rows if row["status"] != "finished"]:
        yield heading("Runs that did not finish")
        keys = [*axes, "status", "reason"]
        yield table(
            ["scheme", *keys], [[scheme(row), *(row[key] for key in keys)] for row in failed]
        )
