"""The `report` command. The page holds its pictures and its style, so it works offline."""

import re
from collections.abc import Iterator
from pathlib import Path

import tomli_w

from surfsnes.figures.plots import pictures, reading, summary_of, write_files
from surfsnes.figures.scales import Scales, Style
from surfsnes.report import markup, sections

_SECTIONS = {"run": sections.of_run, "fit": sections.of_fit, "sample": sections.of_sample}
_CAPTIONS = {
    "profiles": "Profiles along the column.",
    "maps": "The fields. The blue line is the water table, and the grey ones outline the soils.",
    "slices": "Slices. The blue line is the water table, and the grey ones outline the soils.",
    "time_depth": "Profiles against time. A blue line is a water table.",
    "animation": "The fields through time.",
    "probes": "At the probes.",
    "breakthrough": "Breakthrough at the probes, and in the water that leaves.",
    "recharge": "The weather, and what leaves below.",
    "balance": "Cumulative inflows, and what the balances miss.",
    "convergence": "The nonlinear iteration.",
    "fit": "The data against the fitted model, and the residuals.",
    "bands": "Percentiles over the runs, and when each run peaks.",
    "influence": "Each parameter's share in the variance of the results' ranks.",
    "study": "The schemes over the sweep.",
}


def write_report(path: Path, style: Style) -> Path:
    with reading(path):
        kind, summary = summary_of(path)
        title, parts = _study(path) if kind == "study" else _of_case(path, kind, summary, style)
        text = markup.page(title, parts)
    return write_files(path, {"report.html": text.encode(errors="replace")})[0]


def _figures(path: Path, style: Style) -> Iterator[str]:
    yield markup.heading("Figures")
    for name, content in pictures(path, style, dots_per_inch=120).items():
        stem = Path(name).stem
        caption = _CAPTIONS.get(stem, f"Along the line {stem.removeprefix('line_')}.")
        yield markup.picture(name, content, caption)


def _of_case(path: Path, kind: str, summary: dict, style: Style) -> tuple[str, list[str]]:
    status, parts = summary.get("status"), []
    if status == "finished":
        parts.append(markup.paragraph(f"The {kind} finished."))
    else:
        state = (
            f"{status} ({summary.get('reason') or 'see below'})"
            if status
            else "still going, or was killed"
        )
        parts.append(markup.alert(f"This {kind} did not finish: it is {state}."))
    parts.append(markup.heading("Warnings"))
    parts += map(markup.alert, summary.get("warnings", []))
    parts += [markup.paragraph("None.")] * (not summary.get("warnings"))
    title, has_case = path.resolve().name, (path / "case.toml").exists()
    if kind == "run" or status == "finished":
        scales = Scales(path, summary, style)
        title = scales.title
        parts += [*_SECTIONS[kind](path, summary, scales), *_figures(path, style)]
    parts.append(markup.heading("Input"))
    if "asked" in summary:
        parts.append(markup.listing(f"The {kind}", tomli_w.dumps(summary["asked"]), is_open=True))
    if has_case:
        name = "The fitted case" if kind == "fit" else "The case, with its defaults"
        parts.append(markup.listing(name, (path / "case.toml").read_text(encoding="utf-8")))
    return title, parts


def _study(path: Path) -> tuple[str, list[str]]:
    rows, first = sections.study_rows(path), (path / "study.md").read_text(encoding="utf-8")
    title = re.sub(r"\\(.)", r"\1", first.partition("\n")[0].removeprefix("# "))
    left = sum(row["status"] != "finished" for row in rows)
    parts = [markup.paragraph(f"A study of {len(rows)} runs.")]
    parts += [markup.alert(f"{left} of them did not finish, and show as a dash.")] * bool(left)
    parts += [*sections.of_study(rows), *_figures(path, Style())]
    if (case := path / rows[0]["folder"] / "case.toml").exists():
        parts += [
            markup.heading("Input"),
            markup.listing("The first run's case", case.read_text(encoding="utf-8")),
        ]
    return title, parts
