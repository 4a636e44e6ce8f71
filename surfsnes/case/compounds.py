"""Published properties of ten PFAS, for a solute that names its `compound`."""

from functools import cache
from typing import Any, NamedTuple

from surfsnes.case import units
from surfsnes.case.units import Dimension, UnitSystem
from surfsnes.errors import suggestion


class Compound(NamedTuple):
    molar_mass: float  # g/mol
    a: float | None  # Szyszkowski's, in mg/L
    b: float | None
    diffusion: float | None  # cm²/s
    Koc: float  # L/kg


COMPOUNDS = {
    "PFBA": Compound(214.04, None, None, None, 2.9),
    "PFPeA": Compound(264.05, 3168.6, 0.22, 1.2e-5, 15),
    "PFHxA": Compound(314.05, 1350.42, 0.21, 7.8e-6, 15),
    "PFHpA": Compound(364.06, 345.86, 0.22, 9.3e-6, 50),
    "PFOA": Compound(414.07, 62.11, 0.19, 4.9e-6, 107),
    "PFNA": Compound(464.08, 5.11, 0.16, 2.93e-6, 324),
    "PFDA": Compound(514.08, 3.7, 0.17, 2.27e-6, 604),
    "PFBS": Compound(300.1, 2400.8, 0.15, 1.1e-5, 11),
    "PFHxS": Compound(400.12, 160.05, 0.14, 4.5e-6, 50),
    "PFOS": Compound(500.13, 3.65, 0.12, 5.4e-6, 609),
}
# The tension of clean water, in N/m, that a and b go with.
WATER_TENSION = 0.071
OF_INTERFACE = "Guo et al. 2022, Adv. Water Resour. 160, 104102, Table 2, as pyfas cites it"
OF_KOC = "Fabregat-Palau et al. 2021, Sci. Total Environ. 801, 149343, Table 3, as pyfas cites it"
# With one of these, air_water needs no molar mass.
_WHOLE = {"Kaw", "Kf", "gamma_max"}


class Supplied(NamedTuple):
    """A number in the case's units, and as its source has it."""

    number: float
    text: str
    source: str


def compound_name(written: object) -> str:
    names = {name.casefold(): name for name in COMPOUNDS}
    if (name := names.get(str(written).strip().casefold())) is None:
        raise ValueError(f"unknown compound '{written}'{suggestion(str(written), COMPOUNDS)}")
    return name


def supplied(compound: object, system: UnitSystem) -> dict[str, Supplied]:
    """By the dotted keys of a solute."""
    return _supplied(COMPOUNDS[compound_name(compound)], system)


@cache
def _supplied(known: Compound, system: UnitSystem) -> dict[str, Supplied]:
    if not system.can_convert(Dimension(1, 1, 1)):
        raise ValueError("a compound needs [units] with length, time and mass")
    rows: list[tuple[str, float | None, str, Dimension | None]] = [
        ("diffusion", known.diffusion, "cm^2/s", units.DIFFUSIVITY),
        ("sorption.Koc", known.Koc, "L/kg", units.PER_DENSITY),
        ("air_water.molar_mass", known.a and known.molar_mass, "g/mol", None),
        ("air_water.water_tension", known.a and WATER_TENSION, "N/m", None),
    ]
    for table in ("air_water", "surface_tension"):
        rows += [(f"{table}.a", known.a, "mg/L", units.DENSITY), (f"{table}.b", known.b, "", None)]
    return {
        key: Supplied(
            system.convert(number, unit, dimension) if dimension else number,
            f"{number:g} {unit}".strip(),
            OF_KOC if key.endswith("Koc") else OF_INTERFACE,
        )
        for key, number, unit, dimension in rows
        if number
    }


def with_compound(raw: dict[str, Any], system: UnitSystem) -> dict[str, Any]:
    """A solute's table with what it lacks. It acts on the flow only if it has `surface_tension`."""
    known, raw = supplied(raw["compound"], system), dict(raw)
    sorption, interface = raw.get("sorption", {}), raw.get("air_water", {})
    wanted = {"diffusion"}
    if isinstance(sorption, dict) and sorption.get("model", "linear") == "linear":
        raw["sorption"] = {"model": "linear"} | sorption
        wanted |= set() if "Kd" in sorption else {"sorption.Koc"}
    if isinstance(raw.get("surface_tension"), dict):
        wanted |= {"surface_tension.a", "surface_tension.b"}
    if isinstance(interface, dict):
        if "surface_tension" not in raw and not interface.keys() & {"Kaw", "Kf"}:
            wanted |= {"air_water.a", "air_water.b"}
        if not interface.keys() & _WHOLE:
            wanted |= {"air_water.molar_mass", "air_water.water_tension"}
    for key in sorted(wanted & known.keys()):
        # As text, it counts as written with its unit.
        table, _, last = key.rpartition(".")
        given = {last: repr(known[key].number)}
        raw = raw | {table: given | raw.get(table, {})} if table else given | raw
    return raw
