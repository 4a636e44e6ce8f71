"""PETSc's options for one run: the command line wins over the case, and the case over presets."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from surfsnes.errors import CaseError

LINEAR = ("ksp_", "pc_", "sub_", "mg_", "mat_", "redundant_")
NONLINEAR = ("snes_",)
# PETSc's codes for a wrong argument, an unknown type, a missing package and bad user input.
_BAD_OPTION = {56, 62, 63, 86, 92, 95}


class Options:
    def __init__(self, of_case: Mapping[str, Any]) -> None:
        self._database = PETSc.Options()
        self._added: set[str] = set()
        self._chosen: dict[str, Any] = self._database.getAll()
        self._choose(of_case)

    def is_chosen(self, name: str) -> bool:
        return name in self._chosen

    def inherit(self, prefix: str, families: tuple[str, ...], parent: str = "") -> None:
        """Let the user's options for the parent reach the solver with this prefix too."""
        starts = tuple(parent + family for family in families)
        inherited = [name for name in self._chosen if name.startswith(starts)]
        for name in inherited:
            self._database.hasName(name)  # Marks it as used.
        self._choose({prefix + name[len(parent) :]: self._chosen[name] for name in inherited})

    def preset(self, prefix: str, settings: Mapping[str, Any]) -> None:
        for name, setting in settings.items():
            if prefix + name not in self._chosen:
                self._set(prefix + name, setting)

    def withdraw(self, prefix: str, settings: Mapping[str, Any]) -> None:
        for name in settings:
            if prefix + name not in self._chosen:
                self._database.delValue(prefix + name)

    def restore(self) -> None:
        for name in self._added:
            self._database.delValue(name)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Report PETSc's refusal of one of the user's options as bad input."""
        try:
            yield
        except PETSc.Error as error:
            if error.ierr not in _BAD_OPTION or not any(
                family in name for name in self._chosen for family in LINEAR + NONLINEAR
            ):
                raise
            cause = re.sub(r"^\[\d+\] ", "", str(error).strip().splitlines()[-1])
            raise CaseError(f"solver.petsc or a PETSc option: {cause}") from None

    def _choose(self, settings: Mapping[str, Any]) -> None:
        for name, setting in settings.items():
            if name not in self._chosen:
                self._chosen[name] = setting
                self._set(name, setting)

    def _set(self, name: str, setting: Any) -> None:
        self._database.setValue(name, None if setting == "" else setting)
        self._added.add(name)
