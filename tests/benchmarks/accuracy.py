"""Print what default steps cost, and how far they are from a hundredth of the tolerance."""

import re

import numpy as np

from surfsnes.environment import prepare_process
from surfsnes.study.report import markdown_table
from tests.support import ROOT, load

CASES = ROOT / "tests" / "benchmarks" / "cases"
# The case, its changes, and the boundary that drains it.
RUNS = {
    "season": ("season", {}, "base"),
    "decade_coarse": (CASES / "decade_coarse.toml", {}, "base"),
    "decade_pfoa": (CASES / "decade_pfoa.toml", {}, "base"),
    "pfos_site, first year": ("pfos_site", {"time.end": 365.25}, "water_table"),
    "hillslope": ("hillslope", {}, None),
}


def of_totals(result, exact):
    """The largest error. A total below a tenth of its field's largest is measured against that."""
    ours, theirs, errors = result.table("balance"), exact.table("balance"), []
    for field in result.summary["balance_error"]:
        names = [n for n in ours if re.match(rf"{field}\.(?!storage|error)", n)]
        found, expected = (np.array([table[n][-1] for n in names]) for table in (ours, theirs))
        errors += list(abs(found - expected) / np.maximum(abs(expected), abs(expected).max() / 10))
    return max(errors)


def of_days(result, exact, boundary):
    """The r.m.s. error of what crosses it each day, over the r.m.s. of that."""
    days = np.arange(int(result.summary["time"]) + 1)
    found, expected = (
        np.diff(np.interp(days, table["time"], table[f"water.{boundary}"]))
        for table in (result.table("balance"), exact.table("balance"))
    )
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def of_fields(result, exact):
    """Of θ and the solutes at the end: the largest r.m.s. error, and that of the worst node."""
    means, worst = [], []
    for name in ["theta", *list(result.summary["balance_error"])[1:]]:
        miss, expected = result.fields[name] - exact.fields[name], exact.fields[name]
        means.append(np.sqrt(result.volumes @ miss**2 / (result.volumes @ expected**2)))
        worst.append(abs(miss).max() / expected.max())
    return max(means), max(worst)


def main():
    prepare_process()
    import surfsnes

    rows = []
    for name, (case, changes, boundary) in RUNS.items():
        result, exact = (
            surfsnes.run(load(case, changes | {"time.tolerance": tolerance}), output=False)
            for tolerance in (None, 1e-4)
        )
        daily = of_days(result, exact, boundary) if boundary else None
        errors = of_totals(result, exact), daily, *of_fields(result, exact)
        counts = (f"{result.summary[count]:,}" for count in ("steps", "iterations"))
        rows.append([name, *counts, *("" if e is None else f"{e:.2%}" for e in errors)])
    headings = ["Steps", "Iterations", "Totals", "Daily drainage", "Fields", "Worst node"]
    print(markdown_table(["Case"], headings, rows))


if __name__ == "__main__":
    main()
