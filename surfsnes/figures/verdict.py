"""An assessment's answer in words, for its log and its report."""

from collections.abc import Iterable, Iterator
from typing import Any

from surfsnes.case.units import DENSITY, PLAIN
from surfsnes.figures.scales import Scales, name_of, rounded

NONE, HAZARD_INDEX = "none", "hazard index"
Summary = dict[str, Any]


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def title_of(alternative: str) -> str:
    return "no action" if alternative == NONE else alternative


def against_limits(summary: Summary, alternative: str) -> dict[str, dict[str, Any]]:
    """For each limit and the hazard index: the results, with the peak as a multiple of it."""
    own, limits = summary["alternatives"][alternative], summary["setting"]["limits"]
    found = {name: own[name] | {"ratio": own[name]["peak_well"] / limits[name]} for name in limits}
    if index := summary["hazard_index"].get(alternative):
        found[HAZARD_INDEX] = index | {"ratio": index["peak"]}
    return found


def period_above(result: dict[str, Any], scales: Scales) -> str:
    if result["first_above"] is None:
        return "not yet" if result["still_rising"] else "never"
    last = f"{'beyond ' * result['still_above']}{scales.year(result['last_above'])}"
    return f"{scales.year(result['first_above'])} to {last}"


def lines_of(summary: Summary, scales: Scales) -> Iterator[str]:
    yield from _without_action(summary, scales)
    if len(summary["alternatives"]) > 1:
        yield _of_alternatives(summary, scales)
    if levels := _of_screening(summary, scales):
        yield f"With no action, the limits allow the soil at most {listed(levels)}."
    if "sample" in summary:
        yield _of_chances(summary)


def _named(name: str) -> str:
    return f"the {name}" if name == HAZARD_INDEX else name_of(name)


def _of_peak(name: str, result: dict[str, Any], summary: Summary, scales: Scales) -> str:
    peak = rounded(result["ratio"])
    if name != HAZARD_INDEX:
        limit = summary["setting"]["limits"][name]
        scale = scales.of(DENSITY, limit)
        share = f"{peak} times" if result["ratio"] >= 1 else f"{rounded(100 * result['ratio'])}% of"
        peak = f"{scale.text(result['peak_well'])}, {share} its limit of {scale.text(limit)},"
    verb = "has reached" if result["still_rising"] else "peaks at"
    return f"{_named(name)} {verb} {peak} in {scales.year(result['peak_time'])}"


def _without_action(summary: Summary, scales: Scales) -> Iterator[str]:
    results, end = against_limits(summary, NONE), scales.year(scales.period[1])
    above = {name: own for name, own in results.items() if own["ratio"] > 1}
    # A compound says more than the index does.
    compounds = [name for name in above if name != HAZARD_INDEX]
    worst = max(compounds or results, key=lambda name: results[name]["ratio"])
    detail = _of_peak(worst, results[worst], summary, scales)
    if above:
        period = {
            "first_above": min(own["first_above"] for own in above.values()),
            "last_above": max(own["last_above"] for own in above.values()),
            "still_above": any(own["still_above"] for own in above.values()),
        }
        yield (
            f"With no action, the well exceeds its limit{'s' * (len(above) > 1)} for "
            f"{listed(map(_named, above))}, from {period_above(period, scales)}: {detail}."
        )
    else:
        yield f"With no action, the well stays within its limits up to {end}: {detail}."
    if rising := [_named(own) for own, result in results.items() if result["still_rising"]]:
        yield (
            f"The well is still rising for {listed(rising)} when the run ends, in {end}, so the "
            "peak is yet to come, and the site has no screening level for that."
        )


def _of_alternatives(summary: Summary, scales: Scales) -> str:
    results = {name: against_limits(summary, name).values() for name in summary["alternatives"]}
    worst = {name: max(one["ratio"] for one in own) for name, own in results.items()}
    is_open = {name: any(one["still_rising"] for one in own) for name, own in results.items()}
    remedies = [name for name in results if name != NONE]

    def caveat(name: str) -> str:
        return ", though the well is still rising at the end" * is_open[name]

    if within := [name for name in remedies if worst[name] <= 1 and not is_open[name]]:
        return f"The well stays within all limits under {listed(within)}."
    best = min(remedies, key=worst.__getitem__)
    if worst[best] <= 1:
        return f"Under {best} the well stays within all limits for the run{caveat(best)}."
    text = (
        f"No alternative keeps the well within all limits. The lowest peak is under {best}: "
        f"{rounded(worst[best])} times the limit{caveat(best)}."
    )
    ends = {
        name: max(one["last_above"] or 0.0 for one in own)
        for name, own in results.items()
        if not (is_open[name] or any(one["still_above"] for one in own))
    }
    if not ends:
        return f"{text} Under none of them does it meet the limits for good within the run."
    first = min(ends, key=ends.__getitem__)
    return (
        f"{text} It meets them again soonest with {title_of(first)}, in {scales.year(ends[first])}."
    )


def _of_screening(summary: Summary, scales: Scales) -> list[str]:
    found = []
    for name, own in summary["screening"].items():
        if own["site"]:
            level, now = (
                scales.of(PLAIN, own[key], is_total=True).text(own[key])
                for key in ("site", "highest_total")
            )
            found.append(f"{level} of {name_of(name)} (now {now})")
    return found


def _of_chances(summary: Summary) -> str:
    chances = (
        f"{max(one['chance_of_exceedance'] for one in against_limits(summary, name).values()):.0%}"
        f" with {title_of(name)}"
        for name in summary["alternatives"]
    )
    runs = summary["sample"]["runs"] - summary["sample"]["failed"]
    return f"Over {runs} draws, the likeliest limit is exceeded in {listed(chances)}."
