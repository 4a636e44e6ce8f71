"""The cases that hold between a case's events."""

import copy
from pathlib import Path
from typing import Any

from surfsnes.case.case import Case
from surfsnes.case.changes import change, find, override
from surfsnes.case.compounds import supplied
from surfsnes.case.events import Event
from surfsnes.case.forms import Reader
from surfsnes.case.keys import Table
from surfsnes.case.ledger import Ledger
from surfsnes.case.messages import validate
from surfsnes.case.pedotransfer import GRAINS, predicted
from surfsnes.case.textures import texture_parameters
from surfsnes.errors import CaseError, suggestion

_COLUMNS = "decides the results' columns, so it must hold from the start"
# What no event can change, and why.
_FIXED = {
    **dict.fromkeys(("mesh", "units", "title", "event"), "holds for the whole run"),
    **{f"time.{key}": "holds for the whole run" for key in ("start", "end", "start_date")},
    "initial": "is over by then; remove takes solute out, and a source puts it in",
    **{f"output.{key}": _COLUMNS for key in ("probes", "lines", "planes", "screens")},
    **{f"output.{key}": _COLUMNS for key in ("water_table", "fields")},
}


def periods(case: Case) -> list[Case]:
    """The case itself, and what it is after each event in turn."""
    found = [case]
    for name in case.events_in_order():
        found.append(_after(found[-1], name, Path()))
    return found


def settle_events(case: Case, folder: Path) -> None:
    """Check a new case's events, put their values into its units, and find its ledger."""
    found = [case]
    for name in case.events_in_order():
        found.append(later := _after(found[-1], name, folder))
        _resolve(case.event[name].set, later)
        case._later_bare |= {key for key, value in later.values() if value.is_bare}
    if case.event:
        case._ledger = Ledger.of_all(period.own_ledger() for period in found)
    for name in sorted(case.output.planes.keys() & {*case.ledger.exchanges}):
        raise CaseError(f"output.planes.{name}: the name is taken by a column of balance.csv")


def with_event(case: Case, name: str, changes: dict[str, Any], time: float) -> list[Case]:
    """The periods after this one, once it has a further event. They lack their ledger."""
    try:
        event = validate(Event, {"time": time, **changes}, Reader())
    except CaseError as error:
        raise CaseError(f"event.{name}.{error}") from None
    found = [case.model_copy(update={"event": case.event | {name: event}})]
    for coming in found[0].events_in_order()[len(case.past) :]:
        found.append(_after(found[-1], coming, Path()))
    _resolve(event.set, found[1])
    return found[1:]


def _resolve(changes: dict[str, Any], later: Case) -> None:
    """Put an event's values into the case's units."""
    tables = {key.partition(".")[0] for key in changes}
    resolved = later.model_dump(include=tables, by_alias=True, exclude_none=True)
    for key, written in changes.items():
        changes[key] = _resolved(written, find(resolved, key))


def _resolved(written: Any, resolved: Any) -> Any:
    """Only the keys that were written, so that a texture or a compound still supplies the rest."""
    if isinstance(written, dict) and isinstance(resolved, dict):
        return {key: _resolved(item, resolved.get(key)) for key, item in written.items()}
    return written if resolved is None else resolved


def _after(case: Case, name: str, folder: Path) -> Case:
    """Only the tables that the event touches are read again."""
    event, where = case.event[name], f"event.{name}"
    raw: dict[str, Any] = {key: copy.copy(v) if type(v) is dict else v for key, v in case}
    raw["initial"] = {"head": 0} | ({"temperature": 20} if case.has_heat else {})
    for option, keys in (("unset", event.unset), ("set", event.set)):
        for key in keys:
            _check_key(case, key, f"{where}.{option}")
            _open(raw, key)
    for key in event.unset:
        if find(raw, key) is None:
            raise CaseError(f"{where}.unset: the case has no key '{key}' then")
        override(raw, key, None)
    try:
        for key in event.set:
            _drop_supplied(raw, key, case)
        change(raw, copy.deepcopy(event.set))
        if list(raw["soil"]) != list(case.soil):  # Values by soil must still cover them all.
            _open(raw, "solute")
        reader = Reader(folder, case.units.system(), case.time.start_date, event.time)
        reader.end, reader.ground = case.time.end, case.ground
        reader.soils, reader.solutes = list(raw["soil"]), list(case.solute)
        reader.is_axisymmetric, reader.past = case.mesh.axisymmetric, (*case.past, name)
        later = validate(type(case), raw, reader)
    except CaseError as error:
        raise CaseError(f"{where}.set.{error}") from None
    later._name, later._ledger, later._later_bare = case.name, case._ledger, case._later_bare
    if case._ledger:  # The values have lost their units since they were first read.
        for key, value in later.values():
            value.is_bare &= key in case._later_bare
    return later


def _check_key(case: Case, key: str, where: str) -> None:
    table, *rest = key.split(".")
    for fixed, reason in _FIXED.items():
        if f"{key}.".startswith(f"{fixed}.") or fixed.startswith(f"{key}."):
            raise CaseError(f"{where}.{key}: {fixed} {reason}")
    members = getattr(case, table, None)
    is_new = bool(rest) and isinstance(members, dict) and rest[0] not in members
    if table == "solute" and (not rest or is_new or (len(rest) == 1 and where.endswith("unset"))):
        known = suggestion(rest[0], case.solute) if is_new else ""
        raise CaseError(f"{where}.{key}: the list of solutes holds for the whole run{known}")
    if is_new and isinstance(members, dict) and not _is_placed(case, where, table, rest[0]):
        raise CaseError(f"{where}.{key}: there is no such [{table}]{suggestion(rest[0], members)}")


def _is_placed(case: Case, where: str, table: str, name: str) -> bool:
    """Whether the event gives a new member as a whole, rather than misspells an old one."""
    keys = case.event[where.split(".")[1]].set
    own = [key.split(".")[2:] for key in keys if key.split(".")[:2] == [table, name]]
    places = {"on", "where", "region", "at", "from", "density", "depth"}
    return any(not rest or rest[0] in places for rest in own)


def _open(raw: dict[str, Any], key: str) -> None:
    """Turn the validated tables that this key lies in back into their keys."""
    table, *rest = key.split(".")
    holder = raw.get(table)
    places = [(raw, table)]
    if isinstance(holder, dict):
        places = [(holder, name) for name in rest[:1] or holder]
    for holder, name in places:
        if isinstance(holder.get(name), Table):
            holder[name] = holder[name].model_dump(by_alias=True, exclude_none=True)


def _drop_supplied(raw: dict[str, Any], key: str, case: Case) -> None:
    """What a texture or a compound has supplied goes with it, and a Kd or a Koc with the other."""
    table, _, last = key.rpartition(".")
    old, system, gone = find(raw, key), case.units.system(), {}
    if old is not None and last == "texture":
        gone = texture_parameters(old, system)
    elif last in (*GRAINS, "bulk_density") and find(raw, f"{table}.sand") is not None:
        gone = predicted(find(raw, table), Reader(units=system))
    elif old is not None and last == "compound":
        gone = {own: found.number for own, found in supplied(old, system).items()}
    elif other := {"Kd": "Koc", "Koc": "Kd"}.get(last):
        gone = {other: find(raw, f"{table}.{other}")}
    for own, number in gone.items():
        if number is not None and find(raw, f"{table}.{own}") == number:
            override(raw, f"{table}.{own}", None)


def share_ledger(cases: list[Case]) -> None:
    """Give them the same columns, so that one can go on from where another has got to."""
    ledger = Ledger.of_all(case.ledger for case in cases)
    for case in cases:
        case._ledger = ledger
