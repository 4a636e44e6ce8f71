"""What the report says of a fit, a sample and a study."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from surfsnes.figures.scales import Scales
from surfsnes.report.markup import heading, paragraph, table

Summary = dict[str, Any]


def of_fit(summary: Summary, scales: Scales, pictures: dict[str, str]) -> Iterator[str]:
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
    yield from pictures.values()


def of_sample(summary: Summary, scales: Scales, pictures: dict[str, str]) -> Iterator[str]:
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
    yield table(["", "5%", "median", "95%", "unit", "decided by"], rows, keys=6)
    yield from pictures.values()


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
            [*axes, *schemes],
            [[*own, *found] for own, found in zip(labels, cells, strict=True)],
            keys=len(axes),
        )
    if failed := [row for row in rows if row["status"] != "finished"]:
        yield heading("Runs that did not finish")
        keys = [*axes, "status", "reason"]
        yield table(
            ["scheme", *keys],
            [[scheme(row), *(row[key] for key in keys)] for row in failed],
            keys=len(keys) + 1,
        )
