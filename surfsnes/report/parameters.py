"""The case's parameters, each with its unit and its source."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from surfsnes.case import pedotransfer, units
from surfsnes.case.compounds import supplied
from surfsnes.case.forms import Reader
from surfsnes.case.identity import dotted
from surfsnes.case.pedotransfer import GRAINS, predicted
from surfsnes.case.textures import SOURCE, texture_parameters
from surfsnes.case.units import Dimension
from surfsnes.figures.scales import Scale, Scales, name_of, rounded
from surfsnes.report.markup import Number, heading, note, table

# By the end of a key: its dimension, and the unit that readers know it in.
_UNITS: dict[str, tuple[Dimension, str]] = {
    **dict.fromkeys(("Ks", "rain", "evaporation", "transpiration"), (units.VELOCITY, "")),
    **dict.fromkeys(
        ("alpha", "alpha2", "alpha_wetting", "specific_storage"), (units.PER_LENGTH, "")
    ),
    **dict.fromkeys(("air_entry", "median_suction", "dispersivity", "Kaw"), (units.LENGTH, "")),
    **dict.fromkeys(("head", "min_head", "max_ponding", "surface_storage"), (units.LENGTH, "")),
    **dict.fromkeys(("rate", "exchange", "liquid", "sorbed", "air_water"), (units.PER_TIME, "")),
    **dict.fromkeys(("Kd", "Koc", "K_L"), (units.PER_DENSITY, "L/kg")),
    **dict.fromkeys(("a", "cmc"), (units.DENSITY, "mg/L")),
    **dict.fromkeys(("D", "diffusion"), (units.DIFFUSIVITY, "cm²/s")),
    **dict.fromkeys(("Kk", "K", "K_below", "melt", "interception"), (units.VELOCITY, "")),
    **dict.fromkeys(
        ("grain", "layer", "height", "spacing", "barrier", "radius"), (units.LENGTH, "")
    ),
    **dict.fromkeys(("detachment", "gas"), (units.PER_TIME, "")),
    **dict.fromkeys(("duration", "lag", "resistance"), (units.TIME, "")),
    "irrigation.rate": (units.VELOCITY, ""),
    "coefficients": (units.PER_LENGTH, ""),
    "bulk_density": (units.DENSITY, "g/cm³"),
    "half_life": (units.TIME, ""),
    "gamma_max": (Dimension(-2, 0, 1), ""),
}
_FIXED_UNITS = {"molar_mass": "g/mol", "water_tension": "N/m", "air_water.temperature": "K"}
_FIXED_UNITS |= {"temperature": "°C", "thermal.capacity": "J/m³/K", "thermal.conductivity": "W/m/K"}
_FIXED_UNITS |= {"activation_energy": "kJ/mol", "transfer": "the case's", "thermal.clay": "by mass"}
_FIXED_UNITS |= dict.fromkeys(GRAINS, "%")
_FIXED_UNITS |= {"Kf": "the case's", "organic_carbon": "by mass"}
# Keys at these values say nothing.
_IDLE = {"equilibrium_fraction": 1, "chi": 1, "mobile_sites": 1}
_WATER = {"head": units.LENGTH, "flux": units.VELOCITY}


def _scale(key: str, scales: Scales) -> Scale:
    """A key may end in the name of a soil."""
    pair = ".".join(key.split(".")[-2:])
    for name in [pair] * (pair in _FIXED_UNITS | _UNITS) + key.split(".")[:-3:-1]:
        if name in _FIXED_UNITS:
            return Scale(1.0, _FIXED_UNITS[name])
        if name in _UNITS:
            return _scale_of(*_UNITS[name], scales)
        if name not in scales.case["soil"]:
            break
    return Scale(1.0, "")


def _scale_of(dimension: Dimension, usual: str, scales: Scales) -> Scale:
    if usual and scales.system.can_convert(dimension):
        return Scale(1 / scales.system.convert(1.0, usual, dimension), usual)
    return Scale(1.0, scales.system.text(dimension))


def _text(item: Any, factor: float = 1.0) -> str:
    if isinstance(item, list):
        return ", ".join(_text(own, factor) for own in item[:6]) + ", …" * (len(item) > 6)
    if isinstance(item, dict):
        if "file" in item:
            column = f", column {item['column']}" if "column" in item else ""
            scale = f", times {item['scale']:g}" if "scale" in item else ""
            return f"from {Path(item['file']).name}{column}{scale}"
        return "; ".join(f"{key} {_text(own, factor)}" for key, own in item.items())
    return f"{factor * item:.4g}" if type(item) in (int, float) else str(item).replace("_", " ")


def _flat(keys: dict[str, Any]) -> dict[str, Any]:
    def says_something(key: str, item: Any) -> bool:
        return item not in (0, [0], _IDLE.get(key.split(".")[-1], 0))

    return {key: item for key, item in dotted(keys) if says_something(key, item)}


def _side_by_side(
    members: dict[str, dict[str, Any]], sourced: dict[tuple[str, str], str], scales: Scales
) -> Iterator[str]:
    """`sourced` has, by member and key, where the values come from that the case did not give."""
    flat = {name: _flat(keys) for name, keys in members.items()}
    marks = dict(zip(dict.fromkeys(sourced.values()), "ᵃᵇᶜᵈ", strict=False))
    keys = list(dict.fromkeys(key for own in flat.values() for key in own))
    groups, rows = [key.split(".")[0] for key in keys], []
    for key in sorted(keys, key=lambda key: groups.index(key.split(".")[0])):
        scale, cells = _scale(key, scales), list[str | None]()
        is_plain = key == "alpha" and any(own.get("model") == "haverkamp" for own in flat.values())
        for name, own in flat.items():
            text = (
                _text(own[key], scale.factor) + marks.get(sourced.get((name, key), ""), "")
                if key in own
                else None
            )
            cells.append(Number(text) if text and len(text) <= 16 else text)
        rows.append([key, "the case's" if is_plain else scale.unit, *cells])
    if rows:
        yield table(["", "unit", *map(name_of, flat)], rows, keys=2)
    yield from (note(f"{mark} {source}.") for source, mark in marks.items())


def of_materials(scales: Scales) -> Iterator[str]:
    soils, solutes, system = scales.case["soil"], scales.case["solute"], scales.system
    yield note(
        "A value without a mark is the case file's own, or a default. Keys at 0 are left out."
    )
    yield heading("Soils", 3)
    sourced = {
        (name, key): SOURCE
        for name, keys in soils.items()
        if "texture" in keys
        for key, number in texture_parameters(keys["texture"], system).items()
        if keys[key] == number
    }
    for name, keys in soils.items():
        with contextlib.suppress(ValueError):  # The report may be made where Rosetta is missing.
            found = predicted(keys, Reader(units=system)) if "sand" in keys else {}
            sourced |= {
                (name, key): pedotransfer.SOURCE for key in found if keys[key] == found[key]
            }
    yield from _side_by_side(soils, sourced, scales)
    if any(map(_flat, solutes.values())):
        yield heading("Solutes", 3)
        sourced = {
            (name, key): own.source
            for name, keys in solutes.items()
            if "compound" in keys
            for key, own in supplied(keys["compound"], system).items()
            if _flat(keys).get(key) == own.number
        }
        yield from _side_by_side(solutes, sourced, scales)


def _with_unit(key: str, item: Any, scales: Scales, scale: Scale | None = None) -> str:
    scale = scale or _scale(key, scales)
    if type(item) in (int, float):
        return f"{_text(item, scale.factor)} {scale.unit}".strip()
    if isinstance(item, dict) and "type" in item:
        dimension = _WATER.get(item["type"]) if key.endswith("water") else units.DENSITY
        is_known = dimension and (key.endswith("water") or item["type"] != "flux")
        own = scales.of(dimension, 0.0) if dimension and is_known else Scale(1.0, "")
        own = Scale(1.0, "°C") if key.endswith("heat") else own
        parts = (
            _with_unit(k, v, scales, own) if k == "value" else f"{k} {_with_unit(k, v, scales)}"
            for k, v in item.items()
            if k == "value" or (k != "type" and v != 0)
        )
        return "; ".join([_text(item["type"]), *parts])
    if isinstance(item, dict) and not item.keys() & {"file", "values"}:
        return ", ".join(
            f"{k} {_with_unit(f'{key}.{k}', v, scales)}" for k, v in item.items() if _flat({k: v})
        )
    return _text(item)


def of_conditions(scales: Scales) -> Iterator[str]:
    case = scales.case
    rows = [
        ["initial", key, item]
        for key, item in case["initial"].items()
        if type(item) is not dict or "file" in item or "values" in item
    ]
    for key in ("theta", "solute", "total"):
        own = case["initial"].get(key)
        if isinstance(own, dict) and not own.keys() & {"file", "values"}:
            rows += (["initial", f"{key}.{name}", item] for name, item in own.items())
    for kind in ("boundary", "roots", "well", "source"):
        for name, keys in case.get(kind, {}).items():
            own = {k: v for k, v in keys.items() if k != "solute" and v not in ({}, 0)}
            own |= {f"solute.{solute}": item for solute, item in keys.get("solute", {}).items()}
            rows += ([f"{kind} {name}", key, item] for key, item in own.items())
    yield heading("Start and boundaries", 3)
    named = ", ".join(scales.case["units"].values())
    yield note(f"Numbers without a unit are in those of the case{f': {named}' * bool(named)}.")
    yield table(
        ["", "", ""], [[a, key, _with_unit(key, item, scales)] for a, key, item in rows], keys=3
    )


def of_event(keys: dict[str, Any], scales: Scales) -> str:
    parts = [f"{key} becomes {_with_unit(key, item, scales)}" for key, item in keys["set"].items()]
    parts += (f"{key} ends" for key in keys["unset"])
    for kind in ("remove", "amend"):
        if own := keys.get(kind):
            place = " and ".join(
                f"{word} {_text(own[key])}"
                for key, word in (("region", "in"), ("where", "where"))
                if key in own
            )
            if kind == "remove":
                parts.append(f"the soil {place} is replaced by clean {own.get('soil', 'fill')}")
            else:
                isotherms = "; ".join(
                    f"{name_of(name)}: {_with_unit('', of, scales)}"
                    for name, of in own["sorption"].items()
                )
                parts.append(
                    f"{rounded(100 * own['share'])}% of a sorbent is mixed in {place} ({isotherms})"
                )
    return f"In {scales.year(keys['time'])}, {'; '.join(parts)}."
