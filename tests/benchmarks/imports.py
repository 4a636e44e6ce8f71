"""Import every HYDRUS-1D project below some folders, and hold its totals against HYDRUS's own."""

import argparse
import contextlib
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import surfsnes
from surfsnes.hydrus.conversion import import_project

NUMBER = re.compile(r"[-+]?\d*\.\d+(?:E[-+]\d+)?")
# By HYDRUS's file: the substance, and the place and sign there of each of its totals.
TOTALS = {
    "T_LEVEL.OUT": ("water", {"surface": (8, -1), "base": (10, 1), "crop": (9, -1)}),
    "solute1.out": ("c1", {"surface": (3, 1), "base": (4, 1), "crop": (11, -1)}),
}


def of_hydrus(program, source, folder):
    """The last row of each file of totals."""
    folder.mkdir()
    for path in source.glob("*"):
        if path.suffix.upper() in (".IN", ".DAT"):
            shutil.copyfile(path, folder / path.name.upper())
    with contextlib.suppress(subprocess.TimeoutExpired):
        words = [Path(program).resolve(), f"./{folder.name}", "-1"]
        subprocess.run(words, cwd=folder.parent, input=b"", capture_output=True, timeout=60)
    rows = {}
    for path in filter(Path.exists, (folder / name for name in TOTALS)):
        lines = [NUMBER.findall(line) for line in path.read_text(errors="replace").splitlines()]
        for line in [line for line in lines if len(line) > 11][-1:]:
            rows[path.name] = [*map(float, line)]
    return rows


def differences(balance, rows):
    """For each substance, the largest difference over its largest total."""
    for file, row in rows.items():
        name, places = TOTALS[file]
        if row[0] >= 0.999 * balance["time"][-1]:
            theirs = np.array([sign * row[place] for place, sign in places.values()])
            ours = np.array([balance.get(f"{name}.{key}", [0])[-1] for key in places])
            size = max(np.abs(theirs).max(), 1e-3 * balance[f"{name}.storage"][0], 1e-300)
            yield name, np.abs(ours - theirs).max() / size, ours, theirs


def compare(program, source, folder):
    try:
        files, warnings = import_project(source, folder / "case")
        result = surfsnes.run(surfsnes.load(files[0]), output=False, wall_time=300)
    except surfsnes.SurfsnesError as error:
        return f"{type(error).__name__}: {error}"
    found = list(differences(result.table("balance"), of_hydrus(program, source, folder / "own")))
    texts = [
        f"{name} {share:.2%}" + f" {a.round(4)} {b}" * bool(share > 0.02)
        for name, share, a, b in found
    ]
    keys = ", ".join(warning.partition(":")[0] for warning in warnings)
    took = f"{result.summary['status']} in {result.summary['seconds']['total']:.1f} s"
    return f"{took}; {'; '.join(texts) or 'HYDRUS gives no totals'}" + f"; warns of {keys}" * bool(
        keys
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.imports", description=__doc__)
    parser.add_argument("program", help="HYDRUS-1D 4.08")
    parser.add_argument("folders", nargs="+", type=Path)
    options = parser.parse_args()
    for root in options.folders:
        for path in sorted(p for p in root.rglob("*") if p.name.upper() == "SELECTOR.IN"):
            with tempfile.TemporaryDirectory() as folder:
                text = compare(options.program, path.parent, Path(folder))
            print(f"{'/'.join(path.parts[-3:-1])}: {text}", flush=True)


main()
