"""The `report` command. The page holds its pictures and its style, so it works offline."""

import re
from pathlib import Path

import tomli_w

from surfsnes.figures.plots import drawn, pictures, reading, summary_of, write_files
from surfsnes.figures.scales import Scales, Style
from surfsnes.report import markup, sections
from surfsnes.report.assessment import of_assessment
from surfsnes.report.run import of_run

_SECTIONS = {"run": of_run, "assessment": of_assessment}
_SECTIONS |= {"fit": sections.of_fit, "sample": sections.of_sample}
_CAPTIONS = {
    "profiles": "Profiles along the column.",
    "maps": "The fields. The blue line is the water table, and the grey ones outline the soils.",
    "slices": "Slices. The blue line is the water table, and the grey ones outline the soils.",
    "time_depth": "Profiles against time. A blue line is a water table.",
    "animation": "The fields through time.",
    "probes": "At the probes. A long curve shows the least and the largest of each short interval.",
    "breakthrough": "Breakthrough at the probes, and in the water that leaves.",
    "recharge": "The weather and what leaves below, as means over the intervals that it names.",
    "balance": "Cumulative inflows, and what the balances miss.",
    "convergence": "The nonlinear iteration.",
    "fit": "The data against the fitted model, and the residuals.",
    "bands": "Percentiles over the runs.",
    "influence": "Each parameter's share in the variance of the results' ranks.",
    "well": "The well against its limits, for each alternative. The scale is logarithmic.",
    "core": "The soil's totals at the start, per mass of dry soil, and the screening levels.",
    "study": "The schemes over the sweep.",
}


def write_report(path: Path, style: Style) -> Path:
    with reading(path):
        kind, summary = summary_of(path)
        title, parts = _study(path) if kind == "study" else _of_case(path, kind, summary, style)
        text = markup.page(title, parts)
    return write_files(path, {"report.html": text.encode(errors="replace")})[0]


def _framed(files: dict[str, bytes]) -> dict[str, str]:
    """By their files' stems."""
    found = {}
    for name, content in files.items():
        stem = Path(name).stem
        caption = _CAPTIONS.get(stem, f"Along the line {stem.removeprefix('line_')}.")
        found[stem] = markup.picture(name, content, caption)
    return found


def _of_case(path: Path, kind: str, summary: dict, style: Style) -> tuple[str, list[str]]:
    status, parts = summary.get("status"), []
    if status != "finished":
        state = (
            f"{status} ({summary.get('reason') or 'see below'})"
            if status
            else "still going, or was killed"
        )
        parts.append(markup.alert(f"This {kind} did not finish: it is {state}."))
    if kind != "assessment" or status != "finished":
        parts += map(markup.alert, summary.get("warnings", []))
    title, has_case = path.resolve().name, (path / "case.toml").exists()
    if kind == "run" or status == "finished":
        scales = Scales(path, summary, style := style._replace(is_for_page=True))
        title = scales.title
        parts += _SECTIONS[kind](
            summary, scales, _framed(drawn(path, kind, summary, scales, style))
        )
    if "asked" in summary:
        text = tomli_w.dumps(summary["asked"])
        parts.append(markup.listing(f"The {kind}'s file", text, is_open=kind != "assessment"))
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
    parts += [*sections.of_study(rows), *_framed(pictures(path, Style())).values()]
    if (case := path / rows[0]["folder"] / "case.toml").exists():
        parts.append(markup.listing("The first run's case", case.read_text(encoding="utf-8")))
    return title, parts
