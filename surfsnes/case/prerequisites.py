"""What one process needs of the rest of the case."""

from collections.abc import Iterator
from typing import Any

from surfsnes.case import units
from surfsnes.case.conditions import Surface, Volatile


def check_processes(case: Any) -> None:
    """Of a `Case`. A ValueError names the key."""
    for complaint in (*_of_heat(case), *_of_boundaries(case)):
        raise ValueError(f".{complaint}")


def _of_heat(case: Any) -> Iterator[str]:
    if case.has_heat:
        if not case.units.system().can_convert(units.VELOCITY):
            yield "initial.temperature: needs [units] with length and time"
        if "heat" in case.solute:
            yield "solute.heat: the name is taken by the balance of heat; choose another"
        return
    users = ["heat"] * bool(case.heat and case.heat.acts_on_flow)
    for table in ("boundary", "well"):
        users += [f"{table}.{name}.heat" for name, own in getattr(case, table).items() if own.heat]
    for name, solute in case.solute.items():
        if (energy := solute.decay.activation_energy) and energy.written != 0:
            users.append(f"solute.{name}.decay.activation_energy")
    yield from (f"{key}: needs initial.temperature, which turns heat transport on" for key in users)


def _of_boundaries(case: Any) -> Iterator[str]:
    has_macropores = any(soil.macropores for soil in case.soil.values())
    for name, boundary in case.boundary.items():
        water = boundary.water
        if isinstance(water, Surface) and water.macropore_share is not None and not has_macropores:
            yield f"boundary.{name}.water.macropore_share: no soil has macropores"
        for solute, condition in boundary.solute.items():
            if isinstance(condition, Volatile) and not case.solute[solute].gas:
                yield f"boundary.{name}.solute.{solute}.type: needs solute.{solute}.gas"
    for name, sky in case.skies().items():
        if sky.irrigation and sky.irrigation.duration < 1e-7 * case.time.end:
            yield f"boundary.{name}.water.irrigation.duration: is too short for steps to follow"
