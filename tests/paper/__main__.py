"""Run the paper's studies, and put their tables into docs/paper.md. A second call resumes."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tomllib

import tomli_w

from surfsnes.environment import prepare_process
from surfsnes.study.report import markdown_table
from tests.paper.theorem import STARTS, example_1b
from tests.support import COUPLINGS, ENVIRONMENT, INPUT, ROOT

PAGE, OUTPUT = ROOT / "docs" / "paper.md", ROOT / "output" / "paper"
VARIED = {
    "": {},
    "L₁ = 0.3": {"L": 0.3},
    "L₁ = 0.6": {"L": 0.6},
    "L₁ = 1.2": {"L": 1.2},
    "τ = 2/5": {"step": 2 / 5},
    "τ = 1/40": {"step": 1 / 40},
    "τ = 1/160": {"step": 1 / 160},
    "τ = 1/640": {"step": 1 / 640},
    "h = 1/10": {"cells": 10},
    "h = 1/40": {"cells": 40},
    "h = 1/80": {"cells": 80},
}


def with_switching(study):
    """A copy of the study that runs the example plug-in beside the paper's nine and `auto`."""
    plan, copy = tomllib.loads(study.read_text()), OUTPUT / study.name
    kinds = ("newton", "picard", "lscheme", "switching")
    plan["schemes"] = [*(f"{kind}/{coupling}" for kind in kinds for coupling in COUPLINGS), "auto"]
    plan["case"] = str((study.parent / plan["case"]).resolve())
    OUTPUT.mkdir(parents=True, exist_ok=True)
    copy.write_text(tomli_w.dumps(plan))
    return copy


def overview(study, discretization, ranks):
    """The first table that the study command writes, under its title."""
    folder = OUTPUT / discretization / study.stem
    program = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "surfsnes", "study", study]
    options = ["--set", f"mesh.discretization={discretization}", "--output", folder, "--quiet"]
    options += ["--plugin", INPUT / "plugins" / "switching.py"]
    # os.environ lacks what MPI has set in this process, which would stop another mpiexec.
    subprocess.run([*program, *options], check=True, env=os.environ | ENVIRONMENT)
    title, *paragraphs = (folder / "study.md").read_text().split("\n\n")
    table = next(paragraph for paragraph in paragraphs if paragraph.startswith("|"))
    return f"**{title.removeprefix('# ')}**\n\n{table}"


def rates():
    rows = []
    for name, change in VARIED.items():
        runs = [example_1b(start, **change) for start in (None, *STARTS.values())]
        rows.append([name or "None", *(f"{r.rate():.2f} ({len(r.increments)})" for r in runs)])
    return markdown_table(["Change"], ["Last time level", *map(str.capitalize, STARTS)], rows)


def put(name, text):
    marked = rf"(<!-- {name} -->\n).*?(\n<!-- end -->)"
    page = re.sub(marked, lambda m: m[1] + text + m[2], PAGE.read_text(), flags=re.DOTALL)
    PAGE.write_text(page)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.paper", description=__doc__)
    parser.add_argument("--mpfa", action="store_true", help="print those with MPFA instead")
    parser.add_argument("--ranks", type=int, default=2)
    options = parser.parse_args()
    kind = "mpfa" if options.mpfa else "fem"
    studies = map(with_switching, sorted(INPUT.glob("studies/paper_*.toml")))
    tables = "\n\n".join(overview(study, kind, options.ranks) for study in studies)
    if options.mpfa:
        print(tables)
        return
    put("tables", tables)
    put("beyond", overview(INPUT / "studies" / "beyond_the_paper.toml", kind, options.ranks))
    shutil.copy(OUTPUT / kind / "beyond_the_paper" / "study.png", PAGE.parent / "images")
    put("rates", rates())


prepare_process()
main()
