"""The functions of PETSc's that kernels call, and giving PETSc a kernel to call back.

An object is its `handle`. Integers pass in whole registers, so PETSc's may have 32 or 64 bits.
"""

import ctypes
from typing import Annotated, Any

from petsc4py import PETSc

from surfsnes.arrays import Floats
from surfsnes.compiled.marks import external, inlined, libraries
from surfsnes.compiled.primitives import floats_at

# mypy: disable-error-code="empty-body"

Address = Annotated[int, "all 64 bits"]
# PETSC_DEFAULT, which leaves a tolerance as it is.
UNCHANGED = -2
# The bits that hold a count which PETSc hands to a callback.
COUNT_BITS = 0x7FFFFFFF


def call(name: str, *arguments: Any) -> None:
    """From Python, where petsc4py would take only a Python function.

    The arguments are PETSc's objects, kernels, records, whole numbers or bytes.
    """
    words = (getattr(given, "address", getattr(given, "handle", given)) for given in arguments)
    passed = (word if isinstance(word, bytes) else ctypes.c_void_p(word) for word in words)
    if code := getattr(libraries()[-1], name)(*passed):
        raise PETSc.Error(code)


@external
def VecGetArray(vector: int) -> Address: ...
@external
def VecGetArrayRead(vector: int) -> Address: ...
@external
def VecRestoreArray(vector: int, null: int) -> None: ...
@external
def VecRestoreArrayRead(vector: int, null: int) -> None: ...
@external
def DMGlobalToLocal(dm: int, whole: int, mode: int, local: int) -> None: ...
@external
def MatAssemblyBegin(matrix: int, kind: int) -> None: ...
@external
def MatAssemblyEnd(matrix: int, kind: int) -> None: ...
@external
def MatMult(matrix: int, x: int, y: int) -> None: ...
@external
def KSPSolve(ksp: int, right: int, solution: int) -> None: ...
@external
def KSPSetTolerances(ksp: int, rtol: float, atol: float, dtol: float, limit: int) -> None: ...
@external
def KSPSetReusePreconditioner(ksp: int, reuses: bool) -> None: ...
@external
def KSPGetConvergedReason(ksp: int) -> int: ...
@external
def KSPGetIterationNumber(ksp: int) -> int: ...
@external
def KSPComputeExtremeSingularValues(ksp: int) -> tuple[float, float]: ...
@external
def SNESSolve(snes: int, null: int, x: int) -> None: ...
@external
def SNESComputeFunction(snes: int, x: int, f: int) -> None: ...
@external
def SNESComputeJacobian(snes: int, x: int, operator: int, matrix: int) -> None: ...
@external
def SNESSetIterationNumber(snes: int, iteration: int) -> None: ...
@external
def SNESSetFunctionNorm(snes: int, norm: float) -> None: ...
@external
def SNESMonitor(snes: int, iteration: int, norm: float) -> None: ...
@external
def SNESSetConvergedReason(snes: int, reason: int) -> None: ...
@external
def SNESGetConvergedReason(snes: int) -> int: ...


@inlined
def values_of(vector: int, size: int) -> Floats:
    """To read. The vectors are all in main memory, so their arrays stay where they are."""
    address = VecGetArrayRead(vector)
    VecRestoreArrayRead(vector, 0)
    return floats_at(address, size)


@inlined
def room_of(vector: int, size: int) -> Floats:
    """To write into, before PETSc next looks at the vector."""
    address = VecGetArray(vector)
    VecRestoreArray(vector, 0)
    return floats_at(address, size)
