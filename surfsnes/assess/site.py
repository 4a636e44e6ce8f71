"""An assessment's cases and its setting, at their own values or at drawn ones."""

import contextlib
import copy
from collections.abc import Iterator, Mapping
from typing import Any

from mpi4py import MPI

from surfsnes.assess.plan import NONE, Plan, Setting
from surfsnes.batch.family import Family, keys_of
from surfsnes.batch.pool import Job
from surfsnes.case import units
from surfsnes.case.case import Case
from surfsnes.case.changes import override
from surfsnes.case.conditions import Atmospheric
from surfsnes.case.forms import Reader
from surfsnes.case.loading import read_toml
from surfsnes.case.messages import validate
from surfsnes.case.periods import periods
from surfsnes.discretization.kept import Kept
from surfsnes.errors import CaseError, suggestion
from surfsnes.output.understood import case_doubts, notes
from surfsnes.runner import opening
from surfsnes.stopping import Deadline

_OF_SETTING = ("aquifer.", "source.area", "source.length", "limits.", "hazard_index.")


@contextlib.contextmanager
def _blaming(alternative: str) -> Iterator[None]:
    try:
        yield
    except CaseError as error:
        if alternative == NONE:
            raise
        raise CaseError(f"alternatives.{alternative}.{error}") from None


class Site:
    def __init__(self, job: Job) -> None:
        self.raw = read_toml(job.file)
        self.plan = plan = validate(Plan, self.raw)
        self.families: dict[str, Family] = {}
        for name, changes in ({NONE: dict[str, Any]()} | plan.alternatives).items():
            with _blaming(name):
                self.families[name] = Family(job, plan.case, {}, plan.set, changes)
        self.case = case = self.families[NONE].case
        if not case.units.system().can_convert(units.Dimension(1, 1, 1)):
            raise CaseError("units: an assessment needs the case's length, time and mass")
        self.setting = self._setting(plan.setting())
        self._check_names()
        self.cases = {name: family.case for name, family in self.families.items()}
        self.has_weather = any(map(_has_weather, self.cases.values()))
        # By parameter, each key that it sets, with the alternative; none for the setting's.
        self._places = {
            name: [place for key in keys for place in self._find(key)]
            for name, keys in keys_of(plan.parameters).items()
        }

    def _setting(self, raw: dict[str, Any]) -> Setting:
        return validate(Setting, raw, Reader(units=self.case.units.system()))

    def _check_names(self) -> None:
        outlet = self.plan.leachate
        for name, family in self.families.items():
            case = family.case
            with _blaming(name):
                if list(case.solute) != list(self.case.solute):
                    raise CaseError("solute: the list of solutes must be that of the case")
                if outlet not in (known := [*case.boundary, *case.output.planes]):
                    cause = f"the case has no boundary or plane '{outlet}'"
                    raise CaseError(f"leachate: {cause}{suggestion(outlet, known)}")
                plane, boundary = case.output.planes.get(outlet), case.boundary.get(outlet)
                if plane and plane.level[0] in ("x", "y"):
                    raise CaseError(f"leachate: the plane '{outlet}' must be level")
                if boundary and isinstance(boundary.water, Atmospheric):
                    raise CaseError(f"leachate: '{outlet}' is the surface, not the water table")
        for key in ("limits", "hazard_index"):
            for name in sorted(getattr(self.setting, key).keys() - self.case.solute.keys()):
                near = suggestion(name, self.case.solute)
                raise CaseError(f"{key}.{name}: the case has no such [solute]{near}")

    def _find(self, key: str) -> list[tuple[str | None, str]]:
        """An alternative keeps a value that it has changed."""
        if key.startswith(_OF_SETTING):
            return [(None, key)]
        first, name, rest = [*key.split(".", 2), "", ""][:3]
        if first == "alternatives":
            if name not in self.families:
                known = suggestion(name, self.families)
                raise CaseError(f"parameters.{key}: there is no such alternative{known}")
            self.families[name].value(rest)
            return [(name, rest)]
        values = {}
        for name, family in self.families.items():
            with contextlib.suppress(CaseError):
                values[name] = family.value(key)
        if not values:
            self.families[NONE].value(key)
        return [(name, key) for name, own in values.items() if own == values.get(NONE, own)]

    def number(self, key: str, written: float | str) -> float:
        """A value for this parameter, which may have a unit."""
        name, own = self._places[key][0]
        if name or not isinstance(written, str):
            return self.families[name or NONE].number(own, written)
        table, last = own.split(".", 1)
        return dict(getattr(self.drawn_setting({key: written}), table))[last]

    def drawn_setting(self, values: Mapping[str, Any]) -> Setting:
        raw = copy.deepcopy(self.plan.setting())
        for key, value in self._of(None, values).items():
            is_limit = key.startswith(("limits", "hazard")) and not isinstance(value, str)
            unit = self.case.units.system().text(units.DENSITY)
            override(raw, key, f"{value!r} {unit}" if is_limit else value)
        try:
            return self._setting(raw)
        except CaseError as error:
            raise CaseError(f"parameters.{error}") from None

    def drawn_cases(self, values: Mapping[str, float]) -> dict[str, Case]:
        return {name: own.checked(self._of(name, values)) for name, own in self.families.items()}

    def _of(self, alternative: str | None, values: Mapping[str, Any]) -> dict[str, Any]:
        places = ((place, value) for name, value in values.items() for place in self._places[name])
        return {key: value for (owner, key), value in places if owner == alternative}

    def survey(self) -> None:
        """Set each alternative up once, which finds its faults and its slips. On one rank."""
        found: dict[str, str] = {}
        with contextlib.closing(Kept(MPI.COMM_SELF)) as kept:
            for name, case in self.cases.items():
                with _blaming(name), opening(case, MPI.COMM_SELF, Deadline(), kept) as timeline:
                    timeline.check_events()
                    prefix = f"alternatives.{name}." * (name != NONE)
                    found |= {t: prefix for t in case_doubts(timeline.periods) if t not in found}
                    self.dimension = kept.plex(case).mesh.dimension
        self.warnings, self.notes = (
            [prefix + text for text, prefix in found.items()],
            notes(self.case),
        )


def _has_weather(case: Case) -> bool:
    """Whether anything that moves the water varies in time."""
    values = ((key.split("."), v) for period in periods(case) for key, v in period.values())
    is_irrigated = any(kind == "irrigation" for _, kind in case.ledger.covers)
    return is_irrigated or any(
        v.varies_in_time and (key[0] == "roots" or key[2:3] == ["water"]) for key, v in values
    )
