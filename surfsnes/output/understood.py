"""What the program made of the case, for the user to hold against what was meant."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from surfsnes.case import units
from surfsnes.case.case import Case
from surfsnes.case.changes import find
from surfsnes.case.compounds import supplied
from surfsnes.case.conditions import Atmospheric
from surfsnes.case.series import dates
from surfsnes.case.slips import slips
from surfsnes.case.units import Dimension
from surfsnes.case.values import Series
from surfsnes.output.misplacements import misplacements
from surfsnes.parallel import total
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.timeline import Timeline

LARGEST_BALANCE_ERROR = 1e-4


def doubts(timeline: Timeline) -> list[str]:
    """The warnings that need no step. Every rank must call this."""
    return [*case_doubts(timeline.periods), *timeline.warnings, *start_doubts(timeline.simulation)]


def case_doubts(periods: list[Case]) -> list[str]:
    found = dict.fromkeys(slips(periods[0]), "")
    for case in periods[1:]:
        found |= {text: f"event.{case.past[-1]}.set." for text in slips(case) if text not in found}
    return [prefix + text for text, prefix in found.items()]


def start_doubts(simulation: Simulation) -> list[str]:
    return [
        *simulation.model.grid.nodes.plex.remarks.warnings,
        *misplacements(simulation.model),
        *simulation.schedule.warnings,
        *simulation.solver.warnings(),
    ]


def end_doubts(simulation: Simulation, is_verified: bool) -> list[str]:
    """Of what only a whole run shows."""
    warnings = simulation.model.comm.bcast(simulation.solver.context.options.unused())
    for name, error in simulation.balance.relative_errors().items():
        if error > LARGEST_BALANCE_ERROR:
            warnings.append(
                f"the balance of {name} is off by {error:.1e}, so the steps have not "
                "converged; tighten solver.tolerance, -snes_rtol or -snes_atol"
            )
    if not is_verified:
        warnings += simulation.resolution.warnings(simulation.balance.evaporation)
    return warnings


def understood(model: Model) -> list[str]:
    """A line for each soil, boundary, root zone and series. Every rank must call this."""
    found = [*model.grid.nodes.plex.remarks.notes, *notes(model.case)]
    return [*found, *_soils(model), *_boundaries(model), *_roots(model), *_series(model.case)]


def notes(case: Case) -> list[str]:
    """What was made of the values, and what the compounds have supplied."""
    keys_by_note, notes_by_keys = defaultdict(list), defaultdict(list)
    for key, value in case.values():
        for note in value.notes:
            keys_by_note[note].append(key)
    for note, keys in keys_by_note.items():  # The columns of one core share most of theirs.
        notes_by_keys[", ".join(keys)].append(note)
    found = [f"{keys}: {'; '.join(own)}" for keys, own in notes_by_keys.items()]
    return [*found, *_compounds(case)]


def _compounds(case: Case) -> Iterator[str]:
    for name, solute in case.solute.items():
        if solute.compound:
            keys, taken = solute.model_dump(exclude_none=True), defaultdict(list)
            for key, own in supplied(solute.compound, case.units.system()).items():
                if find(keys, key) == own.number:
                    taken[own.source].append(f"{key} = {own.text}")
            for source, texts in taken.items():
                yield f"solute {name}: {', '.join(texts)}, from {source}"


def _amount(case: Case, number: float, dimension: Dimension) -> str:
    return f"{number:.6g} {case.units.system().text(dimension)}".strip()


def _dimension(model: Model) -> int:
    """Of the space that amounts are for."""
    return 3 if model.case.mesh.axisymmetric else model.grid.mesh.dimension


def _roots(model: Model) -> Iterator[str]:
    for zone in model.forcing.roots:
        area = _amount(model.case, zone.area, Dimension(_dimension(model) - 1))
        yield f"roots {zone.name}: plan area {area}"


def _soils(model: Model) -> Iterator[str]:
    case, stores = model.case, model.grid.stores
    own = (stores.node < model.grid.nodes.owned) & model.grid.is_own
    soil = model.materials.material_soil[stores.material[own]]
    volumes = total(model.comm, np.bincount(soil, stores.volume[own], len(case.soil)))
    dimension = _dimension(model)
    per = ["", " per unit area", " per unit width", ""][dimension]
    for name, volume in zip(case.soil, volumes, strict=True):
        yield f"soil {name}: volume {_amount(case, volume, Dimension(dimension))}{per}"


def _boundaries(model: Model) -> Iterator[str]:
    case, contacts, dimension = model.case, model.forcing.contacts, _dimension(model)
    per = ["", " (the column's section)", " per unit width", ""][dimension]
    for name, boundary in case.boundary.items():
        index = model.forcing.names.index(name)
        mine, wetted = (contacts.owner == index).any(axis=0), contacts.owner[HEAD] == index
        area, plan = total(model.comm, [contacts.size[mine].sum(), contacts.plan[wetted].sum()])
        line = f"boundary {name}: area {_amount(case, area, Dimension(dimension - 1))}{per}"
        if isinstance(boundary.water, Atmospheric) and plan < area * (1 - 1e-6):
            line += f", {_amount(case, plan, Dimension(dimension - 1))} in plan"
        yield line


def _series(case: Case) -> Iterator[str]:
    start, (begin, end), system = case.time.start_date, case.period, case.units.system()
    period = f"t = {begin:g} to {_amount(case, end, units.TIME)}"
    if start and system.time and (seconds := end / system.from_si(units.TIME)) < 1e11:
        first = dates.since_1970(start)
        period = f"{dates.date_text(round(first + seconds * begin / (end or 1)))} to "
        period += dates.date_text(round(first + seconds))
    for key, value in case.values() if end > begin else ():
        if isinstance(value, Series):
            (taken, integral), dimension = value.within(begin, end), value.dimension
            size = f"mean {_amount(case, integral / (end - begin), dimension)}"
            if dimension.time == -1:
                size = f"total {_amount(case, integral, dimension._replace(time=0))}"
            least = f"least {_amount(case, taken.min(), dimension)}, " * bool(taken.min())
            yield (
                f"{key}: {period}, {len(taken)} value(s), {size}, {least}"
                f"largest {_amount(case, taken.max(), dimension)}"
            )
