"""What the report says of an assessment."""

from collections.abc import Iterator
from typing import Any

from surfsnes.batch.family import by_dotted_key
from surfsnes.case import units
from surfsnes.case.identity import dotted
from surfsnes.case.units import DENSITY, PLAIN, Dimension
from surfsnes.figures.scales import Scale, Scales, name_of, rounded
from surfsnes.figures.verdict import (
    HAZARD_INDEX,
    NONE,
    Summary,
    against_limits,
    lines_of,
    period_above,
    title_of,
)
from surfsnes.report import parameters
from surfsnes.report.markup import Number, alert, appendix, heading, note, paragraph, table

Pictures = dict[str, str]
_LEVELS = ("partition", "interface", "site")


def of_assessment(summary: Summary, scales: Scales, pictures: Pictures) -> Iterator[str]:
    yield from map(paragraph, lines_of(summary, scales))
    if count := len(summary["warnings"]):
        yield alert(f"{count} warning(s) bear on this answer; they stand after the method.")
    yield pictures["well"]
    yield heading("Results by compound")
    yield from _by_compound(summary, scales)
    if summary["screening"]:
        yield heading("Soil screening levels")
        yield from _screening(summary, scales)
    yield heading("Uncertainty")
    yield from _uncertainty(summary, scales, pictures)
    if "core" in pictures:
        yield heading("The core")
        yield pictures["core"]
        yield from (note(text) for text in summary["notes"] if text.startswith("initial."))
    yield heading("Parameters")
    yield from _setting(summary, scales)
    yield from parameters.of_materials(scales)
    yield from parameters.of_conditions(scales)
    yield heading("Method")
    yield from map(paragraph, _method(summary))
    yield heading("Warnings")
    yield from map(alert, summary["warnings"]) if count else [paragraph("None.")]
    yield appendix("balances and solver")
    yield from _balances(summary, scales)


def _number(scale: Scale, value: float | None, *, is_least: bool = False) -> Number | None:
    return None if value is None else Number("≥ " * is_least + rounded(scale.factor * value))


def _least_limit(summary: Summary) -> float:
    setting = summary["setting"]
    return min([*setting["limits"].values(), *setting["hazard_index"].values()])


def _scale_of_levels(summary: Summary, scales: Scales) -> Scale:
    levels = [own["interface"] or 0.0 for own in summary["screening"].values()]
    return scales.of(PLAIN, 10 * max(levels, default=0.0), is_total=True)


def _by_compound(summary: Summary, scales: Scales) -> Iterator[str]:
    limits, alternatives = summary["setting"]["limits"], summary["alternatives"]
    scale, rows = scales.of(DENSITY, _least_limit(summary)), list[list[Any]]()
    names = [*limits, *[HAZARD_INDEX] * bool(summary["hazard_index"])]
    for name in [*names, *(own for own in alternatives[NONE] if own not in limits)]:
        for alternative, solutes in alternatives.items():
            own = against_limits(summary, alternative).get(name) or solutes[name]
            is_index, is_first = name == HAZARD_INDEX, alternative == NONE
            unit = Scale(1.0, "") if is_index else scale
            limit = _number(unit, 1.0 if is_index else limits.get(name))
            peak = _number(
                unit, own["peak" if is_index else "peak_well"], is_least=own["still_rising"]
            )
            rows.append(
                [
                    name_of(name) * is_first,
                    limit if is_first else Number(),
                    title_of(alternative),
                    peak,
                    "still rising" if own["still_rising"] else scales.year(own["peak_time"]),
                    period_above(own, scales) if name in names else "no limit",
                ]
            )
    header = ["", f"limit ({scale.unit})", "alternative", f"peak in the well ({scale.unit})"]
    yield table([*header, "when", "above the limit"], rows, keys=6)
    if references := summary["setting"]["hazard_index"]:
        terms = (f"{name_of(name)}/({scale.text(own)})" for name, own in references.items())
        yield note(f"The hazard index is {' + '.join(terms)}, and has no unit.")


def _screening(summary: Summary, scales: Scales) -> Iterator[str]:
    scale = _scale_of_levels(summary, scales)
    keys = "highest_total", *_LEVELS
    rows = [
        [name_of(name), *(_number(scale, own.get(key)) for key in keys)]
        for name, own in summary["screening"].items()
    ]
    titles = "the core's highest", "partition", "with the interface", "this site"
    yield table(["", *(f"{title} ({scale.unit})" for title in titles)], rows)
    yield note(
        "Each is a total per mass of dry soil, with no action. The first level is the EPA's "
        "partition equation. The second adds what the air–water interface holds. The third is the "
        "core's highest total once the whole core is scaled until the well just meets the limit; "
        "it holds for this core's shape only. A dash is a level that the run could not give."
    )


def _span(percentiles: dict[str, float] | None, scale: Scale) -> list[Number | None]:
    return [_number(scale, percentiles[f"p{p}"] if percentiles else None) for p in (5, 50, 95)]


def _uncertainty(summary: Summary, scales: Scales, pictures: Pictures) -> Iterator[str]:
    if "sample" not in summary:
        yield paragraph(
            "It was not estimated: each parameter has one value. With runs and [parameters] in "
            "the assessment's file, this section has bands and chances."
        )
        return
    sample, scale, rows = (
        summary["sample"],
        scales.of(DENSITY, _least_limit(summary)),
        list[list[Any]](),
    )
    yield paragraph(
        f"{sample['runs']} sets of values were drawn, of which {sample['failed']} failed. Every "
        "alternative has the same draws. The other sections are for the case's own values."
    )
    yield pictures["bands"]
    for name in against_limits(summary, NONE):
        for alternative in summary["alternatives"]:
            own, is_index = against_limits(summary, alternative)[name], name == HAZARD_INDEX
            peaks = own["percentiles"]["peak" if is_index else "peak_well"]
            span = _span(peaks, Scale(1.0, "") if is_index else scale)
            chance = Number(f"{own['chance_of_exceedance']:.0%}")
            label = name_of(name) * (alternative == NONE)
            rows.append([label, title_of(alternative), *span, chance, own["runs_still_rising"]])
    header = [f"peak, {level} ({scale.unit})" for level in ("5%", "median", "95%")]
    yield table(["", "alternative", *header, "above the limit", "draws still rising"], rows, keys=7)
    scale, rows = _scale_of_levels(summary, scales), []
    for name, own in summary["screening"].items():
        shares = [*summary["alternatives"][NONE][name]["influence"].items()][:2]
        most = ", ".join(f"{key} ({share:.0%})" for key, share in shares if share >= 0.01)
        rows.append([name_of(name), *_span(own["percentiles"]["site"], scale), most])
    header = [f"site's level, {level} ({scale.unit})" for level in ("5%", "median", "95%")]
    yield from [table(["", *header, "the peak is decided by"], rows, keys=5)] * bool(rows)
    rows = [
        [
            name,
            "; ".join(f"{key} {item}".replace("'", "") for key, item in keys.items()),
        ]
        for name, keys in by_dotted_key(summary["asked"]["parameters"]).items()
    ]
    yield table(["drawn", "from"], rows, keys=2)


def _setting(summary: Summary, scales: Scales) -> Iterator[str]:
    def shown(number: float | None, unit: str, dimension: Dimension) -> list[Any]:
        return [_number(Scale(1 / scales.system.convert(1.0, unit, dimension), unit), number), unit]

    source, aquifer = (summary["setting"][key] for key in ("source", "aquifer"))
    length, given = source.get("length"), "the assessment's file"
    rows = [
        ["source's area", *shown(source["area"], "m²", Dimension(2)), given],
        [
            "its length along the flow, L",
            *shown(length or source["area"] ** 0.5, "m", units.LENGTH),
            given if length else "the root of the area",
        ],
        [
            "aquifer's Darcy flux, U",
            *shown(aquifer.get("darcy_flux"), "m/year", units.VELOCITY),
            given,
        ],
        ["its thickness, b", *shown(aquifer.get("thickness"), "m", units.LENGTH), given],
        [
            "recharge, I",
            *shown(summary["recharge"], "mm/year", units.VELOCITY),
            "the run with no action",
        ],
        ["mixing depth, d", *shown(summary["mixing_depth"], "m", units.LENGTH), "see the method"],
        [
            "dilution factor, DF",
            Number(rounded(summary["dilution"])),
            "",
            given if "dilution" in aquifer else "see the method",
        ],
    ]
    yield heading("Source and aquifer", 3)
    yield table(["", "value", "unit", "source"], [row for row in rows if row[1]])
    rows, asked = [], summary["asked"].get("alternatives", {})
    for name, events in summary["events"].items():
        own = {
            k: v for k, v in events.items() if name == NONE or summary["events"][NONE].get(k) != v
        }
        texts = [parameters.of_event(keys, scales) for keys in own.values()]
        changes = dotted(
            {k: v for k, v in asked.get(name, {}).items() if not k.startswith("event")}
        )
        texts += (f"From the start, {key} is {item}." for key, item in changes)
        rows += [[title_of(name), " ".join(texts)]] * bool(texts)
    if rows:
        yield heading("Alternatives", 3)
        yield table(["", ""], rows, keys=2)


def _method(summary: Summary) -> Iterator[str]:
    means = (
        "each year" if summary["has_weather"] else "short intervals, since the forcing is steady"
    )
    yield (
        f"Water flow (Richards' equation) and the solutes' transport were solved in "
        f"{summary['dimension']}-D by surfsnes {summary['version']}. The leachate is what crosses "
        f"'{summary['leachate']}' downward: the solute's flux J and the water's q, per area, taken "
        f"over {means}. The recharge I is the mean of q with no action."
    )
    dilution = "The dilution factor DF was given."
    if summary["mixing_depth"]:
        dilution = (
            "The leachate mixes into the top d of the aquifer, with d = min(b, √(2 α L) + "
            "b (1 − exp(−I L/(U b)))) and DF = 1 + U d/(I L), as in the EPA's Soil Screening "
            "Guidance (1996). The vertical dispersivity α is 0.0056 L unless it was given."
        )
    yield (
        f"{dilution} The well has the concentration J/((DF − 1) I + q), which in steady flow is "
        "the leachate's over DF. It stands at the source's downstream edge. The aquifer is clean "
        "upstream, and neither delays, sorbs nor degrades anything."
    )
    yield (
        "For the limit C, the first two screening levels are the totals at which the pore water "
        "has C · DF, in the soil where the core is highest and at the water content where K = I. "
        "They take the source for endless. The limits are those that the assessment's file gives."
    )


def _balances(summary: Summary, scales: Scales) -> Iterator[str]:
    alternatives = summary["alternatives"]
    most = max(own["initial"] + own["discharged"] for own in alternatives[NONE].values())
    mass = scales.of(Dimension(mass=1), most / 100)
    rate = scales.of(
        Dimension(0, -1, 1), max(own["peak_discharge"] for own in alternatives[NONE].values())
    )
    leachate = scales.of(DENSITY, 1e3 * _least_limit(summary))
    keys = "initial", "removed", "discharged", "remaining"
    rows = [
        [
            name_of(name) * (alternative == NONE),
            title_of(alternative),
            *(_number(mass, own[name][key] * (own[name][key] > 1e-9 * most)) for key in keys),
            _number(rate, own[name]["peak_discharge"]),
            _number(leachate, own[name]["peak_leachate"]),
        ]
        for name in alternatives[NONE]
        for alternative, own in alternatives.items()
    ]
    header = [*(f"{key} ({mass.unit})" for key in keys), f"peak discharge ({rate.unit})"]
    yield note("For the whole source. What does not add up has entered, decayed or been made.")
    yield table(["", "alternative", *header, f"peak leachate ({leachate.unit})"], rows, keys=8)
    rows = [
        [
            title_of(name),
            own["steps"],
            own["iterations"],
            Number(f"{max(own['balance_error'].values()):.1e}"),
        ]
        for name, own in summary["work"].items()
    ]
    yield table(["", "steps", "iterations", "largest relative balance error"], rows)
