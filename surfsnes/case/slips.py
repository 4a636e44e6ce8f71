"""Values that are legal, but probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from surfsnes.case import units
from surfsnes.case.case import Case
from surfsnes.case.conditions import Atmospheric, Flux, FreeDrainage
from surfsnes.case.isotherms import Sites
from surfsnes.case.settings import Time
from surfsnes.case.soils import Gardner, Soil, VanGenuchten
from surfsnes.case.solutes import Solute
from surfsnes.case.units import Dimension
from surfsnes.case.values import Constant, Series, Value

# Wider than the range of Carsel and Parrish's (1988) textures and of gravel, in SI units.
USUAL_ALPHA, USUAL_KS, USUAL_DENSITY = (1e-3, 0.2, 70.0), (1e-14, 0.05), (50.0, 3000.0)
# Means in mm/d that no climate keeps up for so many days.
MOST_RAIN, MOST_EVAPORATION = (20.0, 180), (20.0, 2)
# In L/kg: beyond most soils, which is doubtful without a unit; and beyond activated carbon.
MOST_BARE_KD, MOST_KD = 200.0, 1e8
# As a mass per mass; in m²/s, a fiftieth of a virus's; and a daughter's mass per its parent's.
MOST_OF_SOIL, LEAST_DIFFUSION, MOST_YIELD = 0.3, 1e-13, 5.0
# Only peat has more organic carbon.
MOST_CARBON = 0.08
# Their ranges, their units, and the unit that a number outside is likely in.
USUAL_CONSTANTS = {
    "temperature": (250.0, 380.0, "K", "degC"),
    "water_tension": (0.01, 0.2, "N/m", "mN/m"),
    "molar_mass": (10.0, 1e8, "g/mol", "kg/mol"),
}


def slips(case: Case) -> list[str]:
    found = [f"{key}: {text}" for key, value in case.values() for text in value.warnings]
    for name, soil in case.soil.items():
        found += (f"soil.{name}.{text}" for text in _of_soil(case, name, soil))
    found += _of_solutes(case)
    for name, solute in case.solute.items():
        found += (f"solute.{name}.{text}" for text in _of_constants(case, solute))
        found += dict.fromkeys(_of_sorption(case, name))
    return [
        *found,
        *_of_totals(case),
        *_of_initial_head(case),
        *_of_weather(case),
        *_of_sinks(case),
    ]


def _in_si(case: Case, value: object, dimension: Dimension) -> float:
    """NaN unless it is one number, in known units."""
    system = case.units.system()
    if isinstance(value, Constant) and system.can_convert(dimension):
        return value.written / system.from_si(dimension)
    return np.nan


def _of_soil(case: Case, name_of_soil: str, soil: Soil) -> Iterator[str]:
    system = case.units.system()
    if isinstance(soil, VanGenuchten | Gardner):
        alpha = _in_si(case, soil.alpha, units.PER_LENGTH)
        is_small = USUAL_ALPHA[0] < alpha < USUAL_ALPHA[1] and system.length == "m"
        if is_small or (alpha > USUAL_ALPHA[2] and system.length != "m"):
            is_per_cm = is_small or (system.length == "mm" and alpha < 500)
            given, meant = soil.alpha.written, "cm" if is_per_cm else "m"
            yield (
                f"alpha: {given:g} per {system.length} is unusual for a soil; if it is per "
                f'{meant}, write "{given:g} 1/{meant}"'
            )
    speed = _in_si(case, soil.Ks, units.VELOCITY)
    if isinstance(soil.Ks, Constant) and (speed < USUAL_KS[0] or speed > USUAL_KS[1]):
        meant = "cm/d" if speed > USUAL_KS[1] else "m/s"
        yield (
            f"Ks: {soil.Ks.written:g} {system.text(units.VELOCITY)} is unusual for a soil; if it "
            f'has another unit, write that: "{soil.Ks.written:g} {meant}"'
        )
    carbon = soil.organic_carbon
    if isinstance(carbon, Constant) and carbon.is_bare and carbon.written > MOST_CARBON:
        yield (
            f"organic_carbon: {carbon.written:g} is unusual as a share by mass; write "
            f'"{carbon.written:g} %", or for peat "{100 * carbon.written:g} %"'
        )
    density = _in_si(case, soil.bulk_density, units.DENSITY)
    # With a bare Kd, only their product counts, and both may be in other units.
    users = ["initial.total"] * bool(case.initial.total) + [
        f"solute.{name}.sorption"
        for name in case.solute
        if isinstance(strength := _strength(case.isotherm(name, soil), name_of_soil), Constant)
        and not strength.is_bare
    ]
    if users and soil.bulk_density and (density < USUAL_DENSITY[0] or density > USUAL_DENSITY[1]):
        given = soil.bulk_density.written
        yield (
            f"bulk_density: {given:g} {system.text(units.DENSITY)} is unusual for a soil, and "
            f'{users[0]} depends on it; write it with its unit, as "1.5 g/cm^3"'
        )


def _of_totals(case: Case) -> Iterator[str]:
    for name, total in case.initial.total.items():
        for soil_name, soil in case.soil.items():
            given = total.in_soil(soil_name)
            most = max(
                getattr(given, "values", [given.written if isinstance(given, Constant) else 0])
            )
            density = _in_si(case, soil.bulk_density, units.DENSITY)
            if USUAL_DENSITY[0] < density < USUAL_DENSITY[1] and most > MOST_OF_SOIL:
                yield (
                    f"initial.total.{name}: {most:g} is unusual as a mass per mass of soil; if it "
                    f'has another unit, write that, as "{most:g} ug/kg"'
                )
                break


def _strength(isotherm: Sites | None, soil: str) -> Value | None:
    keys = (getattr(isotherm, key, None) for key in ("Kd", "Koc", "Kf", "K_L"))
    return next((value.in_soil(soil) for value in keys if value), None)


def _of_sorption(case: Case, solute: str) -> Iterator[str]:
    system = case.units.system()
    for name, soil in case.soil.items() if system.can_convert(units.DENSITY) else ():
        own = f"soil.{name}.sorption.{solute}" if solute in soil.sorption else None
        tables = {own or f"solute.{solute}.sorption": case.isotherm(solute, soil)}
        for event, keys in case.event.items():
            amended = keys.amend.sorption.get(solute) if keys.amend else None
            tables[f"event.{event}.amend.sorption.{solute}"] = amended
        for table, isotherm in tables.items():
            if isotherm:
                yield from (f"{table}.{text}" for text in _of_isotherm(case, name, isotherm, table))


def _of_isotherm(case: Case, name: str, isotherm: Sites, table: str) -> Iterator[str]:
    system, soil = case.units.system(), case.soil[name]
    given = {key: v.in_soil(name) for key, v in isotherm.values() if "." not in key}
    if all(isinstance(v, Constant) for v in (*given.values(), soil.bulk_density)):
        key = next(key for key in ("Kd", "Koc", "Kf", "s_max") if key in given)
        number, unit = given[key].written, "L/kg"
        # As the Kd in L/kg that would retard as much, at 1 mg/L, in a soil of 1.5 kg/L.
        kd = number * getattr(soil.bulk_density, "written", 0) / 1.5
        # Carbon and sorbents are about a hundredth of the soil.
        kd *= 0.01 if key == "Koc" or table.startswith("event") else 1.0
        if key == "Kf":
            kd *= (1e-3 * system.from_si(units.DENSITY)) ** (given["exponent"].written - 1)
            unit = f"(mg/kg)/(mg/L)^{given['exponent'].written:g}"
        if key == "s_max":
            if number > 1 and _in_si(case, soil.bulk_density, units.DENSITY) > USUAL_DENSITY[0]:
                yield (
                    f"s_max: {number:g} is unusual as a mass per mass of soil; if it has "
                    f'another unit, write that, as "{number:g} mg/kg"'
                )
        elif kd > (MOST_BARE_KD if given[key].is_bare else MOST_KD):
            yield (
                f"{key}: {number:g} sorbs as a Kd of {kd:.3g} L/kg does, which is unusual "
                f'for a soil; write it with its unit, as "{number:g} {unit}"'
            )


def _of_constants(case: Case, solute: Solute) -> Iterator[str]:
    for key, (low, high, unit, other) in USUAL_CONSTANTS.items():
        number = getattr(solute.air_water, key, None)
        if number is not None and not low <= number <= high:
            yield (
                f"air_water.{key}: {number:g} {unit} is unusual; if it is in {other}, write "
                f'"{number:g} {other}"'
            )
    if 0 < _in_si(case, solute.diffusion, units.DIFFUSIVITY) < LEAST_DIFFUSION:
        number = solute.diffusion.written
        yield (
            f"diffusion: {number:g} {case.units.system().text(units.DIFFUSIVITY)} is unusual in "
            f'water; if it has another unit, write that, as "{number:g} cm^2/s"'
        )
    if solute.viscosity:
        clean = solute.viscosity.expression(dict.fromkeys(solute.viscosity.expression.names, 0.0))
        if 0 < clean < 0.01:
            yield f"viscosity: {clean:g} is unusual in clean water, since it is relative to water's"


def _of_solutes(case: Case) -> Iterator[str]:
    competing = [name for name, s in case.solute.items() if s.air_water and s.air_water.competes]
    if len(competing) == 1:
        yield f"solute.{competing[0]}.air_water.competes: no other solute competes with it"
    for name, solute in case.solute.items():
        for parent, share in solute.parents.items():
            if share > MOST_YIELD:
                yield (
                    f"solute.{name}.parents.{parent}: {share:g} is unusual, since it is a mass per "
                    f"mass; {share:g}% is {share / 100:g}"
                )
            if not case.solute[parent].decays:
                yield (
                    f"solute.{name}.parents.{parent}: gives nothing, since solute.{parent} has no "
                    "decay; a reaction feeds no daughter"
                )


def _of_initial_head(case: Case) -> Iterator[str]:
    head = case.initial.head
    if not isinstance(head, Constant) or head.written <= 0 or not case.mesh.gravity:
        return
    waters = [boundary.water for boundary in case.boundary.values()]
    drains = any(isinstance(water, Atmospheric | FreeDrainage) for water in waters)
    is_held = any(water and water.type == "head" for water in waters)
    if head.written < 0.65 and (drains or not is_held):
        yield (
            f"initial.head: {head.written:g} is unusual, since it saturates all the soil; for a "
            "water content, use initial.theta"
        )
    elif drains:
        yield (
            f"initial.head: {head.written:g} is unusual, since it saturates all the soil; a "
            "suction is a negative head"
        )


def _mean_and_least(value: Value | None, time: Time) -> tuple[float, float]:
    if isinstance(value, Series):
        taken, total = value.within(time.start, time.end)
        return total / time.duration, taken.min()
    return (value.written,) * 2 if isinstance(value, Constant) else (np.nan, np.nan)


def _of_weather(case: Case) -> Iterator[str]:
    system = case.units.system()
    if not system.can_convert(units.VELOCITY):
        return
    days = case.time.duration / system.from_si(units.TIME) / 86400
    rates = [(r.transpiration, MOST_EVAPORATION) for r in case.roots.values() if r.transpiration]
    for boundary in case.boundary.values():
        if isinstance(water := boundary.water, Atmospheric):
            rates += [(water.rain, MOST_RAIN), (water.evaporation, MOST_EVAPORATION)]
    for rate, (most, spell) in rates:
        mean = _mean_and_least(rate, case.time)[0] * 86400e3 / system.from_si(units.VELOCITY)
        if rate and mean > most and days >= spell:
            yield (
                f"{rate.key}: a mean of {mean:.3g} mm/d is unusual; if the numbers are not in the "
                'case\'s units, give theirs, as unit = "mm/d"'
            )


def _of_sinks(case: Case) -> Iterator[str]:
    for name, boundary in case.boundary.items():
        carried = [
            s
            for s in case.solute
            if s not in boundary.solute or boundary.solute[s].type == "inflow"
        ]
        is_surface = case.mesh.gravity and {"top", "ground"} & {*(boundary.on or ())}
        water = boundary.water
        if (
            isinstance(water, Flux)
            and is_surface
            and carried
            and _mean_and_least(water.value, case.time)[1] < 0
        ):
            yield (
                f"boundary.{name}.water: a flux out of the surface takes {carried[0]} with it; to "
                'leave solutes behind, use type = "atmospheric" with evaporation'
            )
    for name, source in case.source.items():
        left = [solute for solute in case.solute if solute not in source.solute]
        if left and _mean_and_least(source.water, case.time)[1] < 0:
            yield (
                f"source.{name}.water: this sink leaves {left[0]} behind; for a pump, which takes "
                f"it along, use a [well]; if it is meant, set source.{name}.solute.{left[0]} = 0"
            )
