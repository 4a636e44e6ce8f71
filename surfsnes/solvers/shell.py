"""Preconditioners whose kernels PETSc calls directly."""

from petsc4py import PETSc

from surfsnes.arrays import Floats
from surfsnes.compiled import Record, copy, kernel, petsc, shell_callback

_SHELL = "PCShellGetContext"


class Preconditioner(Record):
    """Of a rank's own rows."""

    size: int

    def install(self, pc: PETSc.PC) -> None:
        """The PC must be a shell, and must not outlive this."""
        petsc.call("PCShellSetContext", pc, self)
        petsc.call("PCShellSetName", pc, type(self).__name__.encode())
        callbacks = {"SetUp": "_set_up", "Apply": "_apply", "ApplyTranspose": "_apply_transposed"}
        for role, name in callbacks.items():
            petsc.call(f"PCShellSet{role}", pc, getattr(Preconditioner, name))

    @kernel
    def factor(self) -> None:
        """The matrix has new values."""

    @kernel
    def solve(self, right: Floats, x: Floats) -> None:
        """x = M⁻¹ right."""

    @kernel
    def solve_transposed(self, x: Floats) -> None:
        """In place."""

    @shell_callback(_SHELL)
    def _set_up(self, pc: int) -> None:
        self.factor()

    @shell_callback(_SHELL)
    def _apply(self, pc: int, right: int, x: int) -> None:
        self.solve(petsc.values_of(right, self.size), petsc.room_of(x, self.size))

    @shell_callback(_SHELL)
    def _apply_transposed(self, pc: int, right: int, x: int) -> None:
        room = petsc.room_of(x, self.size)
        copy(petsc.values_of(right, self.size), room)
        self.solve_transposed(room)
