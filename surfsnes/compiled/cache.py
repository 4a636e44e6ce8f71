"""The kernels' machine code on disk, and loading it.

Numba's own cache needs numba to be imported, which takes longer than a short run. This one needs
only llvmlite. It is one file for each package, processor and set of versions.
"""

import contextlib
import ctypes
import fcntl
import functools
import gc
import hashlib
import importlib.util
import marshal
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import petsc4py
from llvmlite import binding

from surfsnes.compiled.fingerprint import fingerprint
from surfsnes.compiled.marks import libraries

# By name: the fingerprint, the machine code, and the symbols that this needs.
Entries = dict[str, tuple[str, bytes, list[str]]]
_entries: Entries = {}
_COMPILER = ("lowering.py", "dual_lowering.py", "primitive_lowering.py", "building.py")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def numba_version() -> str:
    """Without importing it, and quickly where its installer has named a folder after it."""
    numba = importlib.util.find_spec("numba")
    assert numba and numba.origin
    folders = list(Path(numba.origin).parents[1].glob("numba-*.dist-info"))
    return (
        folders[0].stem[6:] if len(folders) == 1 else importlib.import_module("numba").__version__
    )


@functools.cache
def _platform() -> str:
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    compiler = [Path(__file__).with_name(name).read_bytes() for name in _COMPILER]
    return _digest(
        sys.version,
        numba_version(),
        petsc4py.__version__,
        binding.llvm_version_info,
        processor,
        compiler,
    )


def _home(kernel: Any) -> Path:
    """The folder of its package, or of its module if that is in none."""
    module = sys.modules[kernel.function.__module__.partition(".")[0]]
    return Path(
        next(iter(getattr(module, "__path__", ())), None) or Path(module.__file__ or ".").parent
    )


def _files(home: Path) -> list[Path]:
    """Where its cache may lie, best first."""
    chosen, name = os.environ.get("NUMBA_CACHE_DIR"), f"kernels-{_platform()}.bin"
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "surfsnes"
    elsewhere = Path(chosen or user) / f"{home.name}-{_digest(home)}" / name
    return [elsewhere] if chosen else [home / "__pycache__" / name, elsewhere]


def _stamp(home: Path) -> str | None:
    """While the package's sources keep this, no fingerprint needs to be taken."""
    if home != Path(__file__).parents[1]:
        return None
    found = []
    for folder, folders, names in os.walk(home):
        folders[:] = sorted(name for name in folders if name != "__pycache__")
        statuses = (os.stat(f"{folder}/{name}") for name in sorted(names))
        found += [(status.st_mtime_ns, status.st_size) for status in statuses]
    return _digest(found)


def _read(files: list[Path]) -> tuple[dict[str, str | None], Entries]:
    """The stamps under which the entries were last found valid, and the entries."""
    stamps: dict[str, str | None] = {}
    entries: Entries = {}
    for file in files:
        with contextlib.suppress(OSError, EOFError, ValueError, TypeError):
            content = file.read_bytes()
            if hashlib.sha1(content[20:]).digest() == content[:20]:
                for whole, part in zip((stamps, entries), marshal.loads(content[20:]), strict=True):
                    whole.update(part)  # type: ignore[attr-defined]
    return stamps, entries


@contextlib.contextmanager
def _claiming(files: list[Path]) -> Iterator[Path | None]:
    """The first that can be written, if any. Other processes wait, and then find it filled."""
    with contextlib.ExitStack() as stack:
        for file in files:
            with contextlib.suppress(OSError):
                file.parent.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context(file.with_suffix(".lock").open("w"))
                with contextlib.suppress(OSError):  # Without locks, each compiles for itself.
                    fcntl.flock(lock, fcntl.LOCK_EX)
                break
        else:
            file = None  # type: ignore[assignment]
        yield file


def complete(kernels: list[Any], announce: Callable[[int], None]) -> None:
    """Read these kernels' code, after compiling what is missing or out of date."""
    homes = {module: _home(k) for module, k in {k.function.__module__: k for k in kernels}.items()}
    for home in dict.fromkeys(homes.values()):
        own = [kernel for kernel in kernels if homes[kernel.function.__module__] == home]
        files, stamp = _files(home), _stamp(home)
        stamps, entries = _read(files)
        if not stamp or any(stamps.get(kernel.name) != stamp for kernel in own):
            with _claiming(files) as file:
                stamps, entries = _read(files)
                stamps |= {kernel.name: stamp for kernel in own}
                _renew(own, entries, announce)
                _write(file, marshal.dumps((stamps, entries)))
        _entries.update({kernel.name: entries[kernel.name] for kernel in own})


def entries_of(names: list[str]) -> Entries:
    return {name: _entries[name] for name in names}


def adopt(entries: Entries) -> None:
    """From a process on the same host."""
    _entries.update(entries)


def _renew(kernels: list[Any], entries: Entries, announce: Callable[[int], None]) -> None:
    digests = {kernel: fingerprint(kernel) for kernel in kernels}
    if stale := [k for k, digest in digests.items() if entries.get(k.name, [0])[0] != digest]:
        announce(len(stale))
        from surfsnes.compiled.building import build

        thresholds, was_enabled = gc.get_threshold(), gc.isenabled()
        gc.set_threshold(100_000)  # Numba makes so many objects that sweeping is slow.
        gc.enable()
        try:
            for kernel in stale:
                code, symbols = build(kernel, _symbol(kernel, digests[kernel]))
                entries[kernel.name] = digests[kernel], code, symbols
        finally:
            gc.set_threshold(*thresholds)
            if not was_enabled:
                gc.disable()


def _write(file: Path | None, content: bytes) -> None:
    """Where that fails, each run compiles."""
    if file:
        partial = file.with_suffix(f".{os.uname().nodename}-{os.getpid()}")
        with contextlib.suppress(OSError):
            try:
                partial.write_bytes(hashlib.sha1(content).digest() + content)
                partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)


def _symbol(kernel: Any, digest: str) -> str:
    return f"{kernel.name}.{digest[:8]}"


@functools.cache
def _engine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(jit=True)
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)


@functools.cache
def _provide(symbol: str) -> None:
    for library in libraries():
        if function := getattr(library, symbol, None):
            binding.add_symbol(symbol, ctypes.cast(function, ctypes.c_void_p).value)
            return
    raise RuntimeError(f"a kernel calls {symbol}, which neither Python nor PETSc has")


def load(kernel: Any) -> int:
    """The address of a kernel that `complete` has been given."""
    digest, code, symbols = _entries[kernel.name]
    for symbol in symbols:
        _provide(symbol)
    _engine().add_object_file(binding.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    return _engine().get_function_address(_symbol(kernel, digest))
