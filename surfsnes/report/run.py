"""What the report says of a run."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from surfsnes.case.pores import SYSTEMS
from surfsnes.figures.scales import Scales, name_of, rounded
from surfsnes.figures.verdict import Summary, listed
from surfsnes.report import parameters
from surfsnes.report.markup import Number, appendix, heading, note, paragraph, table

_IN_APPENDIX = ("balance", "convergence")


_FATES = {"evaporation": "evaporated", "runoff": "ran off", "interception": "was caught by leaves"}
_FATES |= {"snow": "lies as snow"}


def of_run(summary: Summary, scales: Scales, pictures: dict[str, str]) -> Iterator[str]:
    if len(scales.table("balance")["time"]):
        yield paragraph(_of_water(scales))
        yield from _of_solutes(summary, scales)
    yield from (
        paragraph(parameters.of_event(keys, scales))
        for keys in scales.case.get("event", {}).values()
    )
    yield heading("Figures")
    yield from (picture for name, picture in pictures.items() if name not in _IN_APPENDIX)
    yield heading("Error estimates")
    yield from _estimates(summary, scales)
    yield heading("Parameters")
    yield from parameters.of_materials(scales)
    yield from parameters.of_conditions(scales)
    yield appendix("balances and solver")
    yield from _balances(summary, scales)
    yield from (picture for name, picture in pictures.items() if name in _IN_APPENDIX)


def _exchanges(scales: Scales) -> list[str]:
    """Without the planes, which bring and take nothing."""
    others = {"storage", "error", *scales.case["output"].get("planes", ())}
    names = (column.split(".") for column in scales.table("balance"))
    return [own[1] for own in names if own[0] == "water" and len(own) == 2 and own[1] not in others]


def _of_water(scales: Scales) -> str:
    balance = scales.table("balance")
    last = {name: np.nan_to_num(values[-1]) for name, values in balance.items()}
    scale, flows = scales.of_column("balance", "water.storage", 1.0), []
    least = 1e-9 * max(abs(value) for name, value in last.items() if name.startswith("water."))
    for name in _exchanges(scales):
        net = last[f"water.{name}"]
        lost = {word: last.get(f"water.{name}.{key}", 0) for key, word in _FATES.items()}
        if (
            f"water.{name}.runoff" in last
            and (rain := net + sum(lost.values()) + last.get(f"water.{name}.pond", 0)) > least
        ):
            parts = [
                f"{scale.text(amount)} {word}" for word, amount in lost.items() if amount > least
            ]
            if (watered := last.get(f"water.{name}.irrigation", 0)) > least:
                parts.insert(0, f"{scale.text(watered)} was irrigation")
            flows.append(
                f"{scale.text(rain)} fell on {name}" + (f" ({listed(parts)})" if parts else "")
            )
        elif abs(net) > least:
            flows.append(f"{scale.text(abs(net))} {'entered' if net > 0 else 'left'} by {name}")
    period = (
        f"Water from {scales.moment(balance['time'][0])} to {scales.moment(balance['time'][-1])}"
    )
    first, end = (scale.text(amount) for amount in balance["water.storage"][[0, -1]])
    moved = listed(flows) if flows else "none entered or left"
    shares = (
        f", {scale.text(last[key])} of it in the {own}"
        for own in SYSTEMS
        if (key := f"water.storage.{own}") in last
    )
    held = f"{first} at the start, and {end} at the end{''.join(shares)}"
    return f"{period}: {moved}. The soil held {held}."


def _of_solutes(summary: Summary, scales: Scales) -> Iterator[str]:
    balance, solutes = scales.table("balance"), scales.case["solute"]
    if not solutes:
        return
    names = [
        n
        for n in [*_exchanges(scales), "reaction"]
        if any(balance[f"{s}.{n}"][-1] for s in solutes)
    ]
    rows: list[list[Any]] = []
    for solute in solutes:
        storage = balance[f"{solute}.storage"]
        amounts = [storage[0], *(balance[f"{solute}.{name}"][-1] for name in names), storage[-1]]
        scale = scales.of_column("balance", f"{solute}.storage", amounts)
        least = 1e-12 * np.abs(amounts).max()
        shown = (Number(rounded(scale.factor * own * (abs(own) > least))) for own in amounts)
        rows.append([name_of(solute), scale.unit, *shown])
    header = ["", "unit", "at the start", *(f"by {name}" for name in names), "at the end"]
    yield table(header, rows, keys=2)
    yield note("Each solute's amount in the soil, and what it has gained; a loss is negative.")
    rows = []
    for key, peak in summary.get("peaks", {}).items():
        solute, name = key.split(".")
        if peak["concentration"] > 0 and balance[f"water.{name}"][-1] < 0:
            scale = scales.of_column("fluxes", f"{key}.concentration", peak["concentration"])
            when = (
                "not yet: still rising" if peak.get("still_rising") else scales.moment(peak["time"])
            )
            rows.append([name_of(solute), name, Number(scale.text(peak["concentration"])), when])
    if rows:
        yield table(["", "in the water through", "peak", "when"], rows)


def _estimates(summary: Summary, scales: Scales) -> Iterator[str]:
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
                ("balance", name)
                if name in scales.table("balance")
                else ("probes", name.removeprefix("probes."))
            )
            scale = scales.of_column(*source, row["value"])
            rows.append(
                [name, *(None if v is None else scale.factor * v for v in row.values()), scale.unit]
            )
    yield table(["", "value", "from the mesh", "from the steps", "unit"], rows)


def _balances(summary: Summary, scales: Scales) -> Iterator[str]:
    balance = scales.table("balance")
    if summary:
        errors = (f"{name} {error:.1e}" for name, error in summary["balance_error"].items())
        yield paragraph(
            f"surfsnes {summary['versions']['surfsnes']} solved for {summary['unknowns']:,} "
            f"unknowns in {summary['dimension']}-D, with {summary['steps']:,} steps and "
            f"{summary['iterations']:,} iterations, in {summary['seconds']['total']:.3g} s. The "
            f"relative balance errors are {listed(errors)}."
        )
    rows = []
    for name, values in balance.items():
        if name != "time" and (abs(values) > 0).any():
            scale = scales.of_column("balance", name, balance[f"{name.split('.')[0]}.storage"])
            first = scale.factor * values[0] if ".storage" in name else None
            rows.append([name, first, scale.factor * values[-1], scale.unit])
    yield note("The columns of balance.csv. Inflows are positive, and summed over the run.")
    yield table(["", "at the start", "at the end", "unit"], rows)
