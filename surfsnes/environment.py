"""Starting MPI and PETSc, and making sure that they are the ones this program needs."""

import contextlib
import glob
import importlib.util
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TextIO

from surfsnes.errors import NOT_SUPPORTED, SurfsnesError

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)
DEBIAN_PETSC = "/usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages"
PETSC_ERR_MEM = 55
INDEPENDENT = "SURFSNES_INDEPENDENT"
OUT_OF_MEMORY = "the memory has run out; use a coarser mesh, or more ranks on more hosts"
# How launchers tell a process how many others they started, and which one it is.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID", "ALPS_APP_PE")


def _user_chose_threads() -> bool:
    return any(name in os.environ for name in THREAD_VARIABLES)


def prepare_process() -> None:
    """Settings that must precede the import of NumPy and MPI."""
    if not _user_chose_threads():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # Looking for them takes 10 ms.
    launched = any(name in os.environ for name in _SIZES + _RANKS)
    size = os.environ.get("OMPI_COMM_WORLD_SIZE")
    # On one host, Open MPI's search for networks only costs a third of a second.
    if not launched or (size and size == os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE")):
        os.environ.setdefault("OMPI_MCA_pml", "ob1")
    if not launched:
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")


def sync(descriptor: int) -> None:
    """Put a file or a folder on disk, where the file system can."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in NOT_SUPPORTED:
            raise


def show(text: str, stream: TextIO) -> None:
    """Print a line. Once the reader has gone, as `head` does, the run goes on without it."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def find_petsc() -> None:
    """Debian's package does not put petsc4py on the path."""
    if importlib.util.find_spec("petsc4py") is None:
        sys.path += sorted(glob.glob(DEBIAN_PETSC))[-1:]


@contextlib.contextmanager
def importing_petsc() -> Iterator[None]:
    """Say in one line why petsc4py or mpi4py cannot be imported."""
    find_petsc()
    try:
        yield
    except (ImportError, ValueError) as error:
        import numpy as np

        if not re.search(r"dtype size changed|multiarray|NumPy \d\.x", str(error)):
            if getattr(error, "name", None) not in ("petsc4py", "mpi4py"):
                raise
            raise SurfsnesError(f"{error}; docs/clusters.md tells how to install it") from None
        wanted = "numpy<2" if int(np.__version__.split(".")[0]) >= 2 else "numpy>=2"
        raise SurfsnesError(
            f"this petsc4py was built for another NumPy than {np.__version__}; mend that with "
            f"{sys.executable} -m pip install '{wanted}' scipy matplotlib numba"
        ) from None


def start_petsc(options: list[str]) -> Any:
    """Returns the world communicator."""
    with importing_petsc():
        import petsc4py

        # PETSc's own handler would abort on the signals that should end in a checkpoint.
        petsc4py.init([sys.argv[0], "-no_signal_handler", *options])
        from mpi4py import MPI

    return MPI.COMM_WORLD


def check_installation() -> None:
    import numpy as np
    from mpi4py import MPI
    from petsc4py import PETSc

    if np.dtype(PETSc.ScalarType) != np.float64:
        raise SurfsnesError(
            f"this PETSc is built for {np.dtype(PETSc.ScalarType).name} numbers; surfsnes needs a "
            "real, double-precision one, not complex (on Debian: python3-petsc4py-real)"
        )
    is_alone = MPI.COMM_WORLD.size == 1 and os.environ.get(INDEPENDENT, "0") in ("", "0")
    for name in _SIZES + _RANKS if is_alone else ():
        given = os.environ.get(name, "")
        if given.isdigit() and int(given) > (name in _SIZES):
            library = MPI.Get_library_version().split(",")[0].splitlines()[0]
            raise SurfsnesError(
                f"the launcher started several processes ({name}={given}), but each is a separate "
                f"one-rank run: it belongs to another MPI. Use the mpiexec of {library}, or srun "
                f"with the matching --mpi option. For separate runs, set {INDEPENDENT}=1"
            )


def one_blas_thread() -> Any:
    """A context in which ranks do not fight over cores, unless the user chose a thread count."""
    return blas_limiter()()


def blas_limiter() -> Callable[[], Any]:
    """What makes such contexts, for the libraries that are loaded by now."""
    if _user_chose_threads():
        return contextlib.nullcontext
    from threadpoolctl import ThreadpoolController

    return partial(ThreadpoolController().limit, limits=1)


@contextlib.contextmanager
def ending_all_ranks(comm: Any) -> Iterator[None]:
    """An unforeseen exception may be this rank's alone, and the others would wait for ever."""
    try:
        yield
    except SurfsnesError:
        raise
    except BaseException as error:
        is_full = isinstance(error, MemoryError) or getattr(error, "ierr", 0) == PETSC_ERR_MEM
        if comm.size == 1:
            if is_full:
                raise SurfsnesError(OUT_OF_MEMORY) from None
            raise
        cause = f" {OUT_OF_MEMORY}" if is_full else f"\n{traceback.format_exc()}"
        print(f"error on rank {comm.rank}:{cause}", file=sys.stderr, flush=True)
        comm.Abort(1)
