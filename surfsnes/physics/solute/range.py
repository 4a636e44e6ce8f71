"""What, in a case, can take a solute out of the range of its prescribed values."""

import numpy as np

from surfsnes.case.case import Case
from surfsnes.case.conditions import (
    Atmospheric,
    Boundary,
    SoluteCondition,
    SoluteFlux,
    Well,
)
from surfsnes.case.enclosure import Enclosure, Interval
from surfsnes.case.values import Constant, Formula, Value
from surfsnes.parallel import anywhere
from surfsnes.physics.model import Model


def may_overdraw(model: Model, field: int) -> bool:
    """Whether a sink or a reaction may go on asking for this solute where there is none."""
    case, name = model.case, model.names[field]
    period = Interval(*case.period)
    ranges = dict(zip(model.names, (Interval(0.0, scale) for scale in model.scales), strict=True))
    ranges |= {name: Interval(0.0, 0.0), "theta": Interval(0.0, 1.0), "t": period}

    def range_of(value: Value) -> Interval:
        if isinstance(value, Formula):
            variables = value.variables(model.grid.middles, 0.0) | ranges
            found = Enclosure(value.expression, variables)
            return Interval(np.min(found.low, initial=0), np.max(found.high, initial=0))
        numbers = getattr(value, "values", value.written if isinstance(value, Constant) else -1)
        return Interval(np.min(numbers), np.max(numbers))

    reaction = case.solute[name].reaction
    takes = any(range_of(value).low < 0 for value in _supplies(case, name))
    return anywhere(model.comm, takes or (reaction and range_of(reaction).high > 0))


def _supplies(case: Case, name: str) -> list[Value]:
    """The sources and fluxes of this solute that come without water."""
    sources = [source.solute[name] for source in case.source.values() if name in source.solute]
    return sources + [c.value for c in _conditions(case, name) if isinstance(c, SoluteFlux)]


def _conditions(case: Case, name: str) -> list[SoluteCondition]:
    exchanges: list[Boundary | Well] = [*case.boundary.values(), *case.well.values()]
    return [exchange.solute[name] for exchange in exchanges if name in exchange.solute]


def may_start_unsettled(model: Model, field: int) -> bool:
    """Whether slow sites may hold more or less than any concentration so far would give them."""
    case, name = model.case, model.names[field]
    isotherms = (case.isotherm(name, soil) for soil in case.soil.values())
    return bool(case.past) or any(keys and keys.initial_slow is not None for keys in isotherms)


def is_lost(model: Model, field: int) -> bool:
    """Whether decay, a source's clean water or a pond's older water may lower it."""
    case = model.case
    decays = case.solute[model.names[field]].decays
    return bool(decays or case.ponds() or any(s.water for s in case.source.values()))


def is_made(model: Model, field: int) -> bool:
    """Whether anything but water at a prescribed concentration can bring or free this solute."""
    case, name = model.case, model.names[field]
    solute, ponds = case.solute[name], [case.boundary[pond].water for pond in case.ponds()]
    evaporates = any(isinstance(p, Atmospheric) and p.evaporation.written != 0 for p in ponds)
    stays = evaporates or any(c.type == "inflow_only" for c in _conditions(case, name))
    stays |= bool(case.heat and case.heat.vapour) or any(sky.snow for sky in case.skies().values())
    is_held_elsewhere = solute.air_water or solute.gas or solute.attachment
    return bool(
        is_held_elsewhere or solute.parents or solute.reaction or _supplies(case, name) or stays
    )
