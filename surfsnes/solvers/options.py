"""PETSc's options for one run: the command line wins over the case, and the case over presets."""

import ctypes
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager

from petsc4py import PETSc

from surfsnes.case import extensions
from surfsnes.compiled import petsc
from surfsnes.errors import CaseError

Setting = bool | int | float | str | None

LINEAR = ("ksp_", "pc_", "sub_", "mg_", "mat_", "redundant_")
NONLINEAR = ("snes_",)
PYTHON_TYPE = "snes_python_type"
# PETSc reads these as it starts or ends, or when something goes wrong.
_OUTSIDE_THE_RUN = (
    *("log_", "options_", "malloc", "memory_view", "objects_dump", "citations", "mpidump"),
    *("get_total_flops", "on_error_", "no_signal_handler", "checkfunctionlist", "x_virtual"),
)


def is_own_type(python_type: Setting) -> bool:
    """Whether a SNES's Python type stands for one of the schemes, rather than a foreign class."""
    module = str(python_type).partition(".")[0]
    return module in (str(python_type), "surfsnes", *extensions.SOURCES)


class Options:
    def __init__(self, of_case: Mapping[str, Setting]) -> None:
        self._database = PETSc.Options()
        self._added: set[str] = set()
        self._chosen: dict[str, Setting] = self._database.getAll()
        # For each chosen option, the one that the user wrote.
        self._origin = {name: name for name in self._chosen}
        self._used: set[str] = set()
        self._withheld: dict[str, Setting] = {}
        self._why_ignored: dict[str, str] = {}
        # The scheme has been chosen by these, and makes its SNES itself.
        self._scheme: dict[str, Setting] = {}
        if PYTHON_TYPE in self._chosen and is_own_type(self._chosen[PYTHON_TYPE]):
            for name in [PYTHON_TYPE, *["snes_type"] * (self._chosen.get("snes_type") == "python")]:
                self._scheme[name] = self._chosen.pop(name)
                self._database.delValue(self._origin.pop(name))
        for name, setting in of_case.items():
            self._choose(name, setting, name)

    def is_chosen(self, name: str) -> bool:
        return name in self._chosen

    def chooses_any(self, part: str) -> bool:
        return any(part in name for name in self._chosen)

    def chooses_one_of(self, part: str, settings: tuple[str, ...]) -> bool:
        return any(part in name and self._chosen[name] in settings for name in self._chosen)

    def as_written(self, name: str) -> str:
        """A chosen option and its value, for a message."""
        return f"-{self._origin[name]} {self._chosen[name] or ''}".strip()

    def inherit(self, prefix: str, families: tuple[str, ...], parent: str = "") -> None:
        """Let the user's options for the parent reach the solver with this prefix too."""
        for name in self._of_families(parent, families):
            self._choose(prefix + name[len(parent) :], self._chosen[name], self._origin[name])

    def preset(self, prefix: str, settings: Mapping[str, Setting]) -> None:
        for name, setting in settings.items():
            if prefix + name not in self._chosen:
                self._set(prefix + name, setting)
                self._added.add(prefix + name)

    def withdraw(self, prefix: str, settings: Mapping[str, Setting]) -> None:
        for name in settings:
            if prefix + name not in self._chosen:
                self._database.delValue(prefix + name)

    def ignoring(self, prefix: str, reasons: Mapping[str, str]) -> AbstractContextManager[None]:
        """Keep these families of options from a solver that has no use for them, and note why."""
        for family, reason in reasons.items():
            for name in self._of_families(prefix, (family,)):
                self._why_ignored.setdefault(self._origin[name], reason)
        return self._hiding(self._of_families(prefix, tuple(reasons)))

    def without(self, ending: str) -> AbstractContextManager[None]:
        """As if the user had not chosen this option, with any prefix."""
        return self._hiding([name for name in self._chosen if name.endswith(ending)])

    @contextmanager
    def _hiding(self, names: list[str]) -> Iterator[None]:
        self._note_use(names)
        hidden = {name: self._chosen.pop(name) for name in names}
        for name in hidden:
            self._database.delValue(name)
        try:
            yield
        finally:
            self._chosen |= hidden
            for name, setting in hidden.items():
                self._set(name, setting)

    @contextmanager
    def unwatched(self) -> Iterator[None]:
        """PETSc looks for dozens of viewers in each solve, which takes longer than a column's."""
        is_quiet = not any(map(_tunes_a_solver, self._chosen)) and not self.chooses_any("vec_")
        name = "Create" if PETSc.Sys.getVersion() >= (3, 22) else "Get"
        petsc.call(f"PetscOptionsPush{name}ViewerOff", is_quiet)
        try:
            yield
        finally:
            petsc.call(f"PetscOptionsPop{name}ViewerOff")

    def unused(self) -> list[str]:
        """A warning for each of the user's options that has had no effect."""
        self._note_use(list(self._chosen))
        return [
            f"the PETSc option -{name} has no effect: "
            + self._why_ignored.get(name, "nothing used it; check its spelling and its prefix")
            for name in sorted(set(self._origin.values()) - self._used)
            if not name.startswith(_OUTSIDE_THE_RUN)
        ]

    def restore(self) -> None:
        self._note_use(list(self._chosen))
        for name in self._used:
            self._database.hasName(name)  # Marks it as used, for -options_left.
        for name in self._added:
            self._database.delValue(name)
        for name, setting in self._scheme.items():
            self._set(name, setting)
            self._database.hasName(name)

    def withhold(self) -> None:
        """PETSc has one database, and another run may use it until `bring_back`."""
        given = self._database.getAll()
        self._withheld = {name: given[name] for name in self._added & given.keys()}
        self.restore()

    def bring_back(self) -> None:
        for name in self._scheme:
            self._database.delValue(name)
        for name, setting in self._withheld.items():
            self._set(name, setting)

    def blame(self, error: PETSc.Error) -> None:
        """If the user has changed the solvers, report PETSc's refusal as bad input."""
        written = [n for n, origin in self._origin.items() if n == origin and _tunes_a_solver(n)]
        if written:
            lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).strip().splitlines()]
            cause = " ".join(
                [line for line in lines[1:] if "() at " not in line]
                or ["PETSc fails with", lines[0]]
            )
            given = " ".join(map(self.as_written, written))
            raise CaseError(f"solver.petsc or a PETSc option ({given}): {cause}") from None

    def _of_families(self, prefix: str, families: tuple[str, ...]) -> list[str]:
        starts = tuple(prefix + family for family in families)
        return [name for name in self._chosen if name.startswith(starts)]

    def _note_use(self, names: list[str]) -> None:
        self._used.update(self._origin[name] for name in names if _is_used(self._database, name))

    def _choose(self, name: str, setting: Setting, origin: str) -> None:
        if name not in self._chosen:
            self._chosen[name], self._origin[name] = setting, origin
            self._set(name, setting)
            self._added.add(name)

    def _set(self, name: str, setting: Setting) -> None:
        self._database.setValue(name, None if setting == "" else setting)


def _tunes_a_solver(name: str) -> bool:
    return any(family in name for family in LINEAR + NONLINEAR)


def _is_used(database: PETSc.Options, name: str) -> bool:
    if hasattr(database, "used"):
        return database.used(name)
    # The library has this function, but petsc4py 3.18 does not offer it.
    used = ctypes.c_int(0)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)
