"""What a new scheme, soil model or term is built from. docs/extending.md has an example of each.

These names stay compatible between releases. Importing them starts PETSc.
"""

from typing import TypeVar, get_args

from surfsnes.environment import importing_petsc

with importing_petsc():
    from surfsnes.arrays import Floats
    from surfsnes.case import extensions, units
    from surfsnes.case.case import Case
    from surfsnes.case.conditions import SinkKeys
    from surfsnes.case.extensions import load_plugin
    from surfsnes.case.keys import number, value
    from surfsnes.case.soils import Soil as SoilKeys
    from surfsnes.case.values import Value
    from surfsnes.compiled import copy, duals, inlined, interpreted, kernel
    from surfsnes.errors import CaseError
    from surfsnes.physics.equation import Equation
    from surfsnes.physics.evaluation import HEAD
    from surfsnes.physics.model import Model
    from surfsnes.physics.sink import Sink
    from surfsnes.physics.soil.hydraulics import MODIFIED, SOIL_MODELS
    from surfsnes.physics.soil.model import Curves, Keys, Shape, SoilModel
    from surfsnes.physics.water.richards import SINKS
    from surfsnes.solvers.schemes.linearization import Linearization
    from surfsnes.solvers.schemes.lscheme import LScheme
    from surfsnes.solvers.schemes.newton import Newton
    from surfsnes.solvers.schemes.picard import Picard
    from surfsnes.solvers.step_solver import LINEARIZATIONS
    from surfsnes.solvers.system import System

__all__ = [
    "HEAD",
    "Curves",
    "Equation",
    "Floats",
    "Keys",
    "LScheme",
    "Linearization",
    "Model",
    "Newton",
    "Picard",
    "Shape",
    "Sink",
    "SinkKeys",
    "SoilKeys",
    "SoilModel",
    "System",
    "Value",
    "add_scheme",
    "add_sink",
    "add_soil_model",
    "copy",
    "duals",
    "inlined",
    "interpreted",
    "kernel",
    "load_plugin",
    "number",
    "units",
    "value",
]
Scheme = TypeVar("Scheme", bound=type[Linearization])
_OWN_SCHEMES, _OWN_SOILS = (*LINEARIZATIONS,), (*SOIL_MODELS, MODIFIED)
_SINKS: dict[str, type[Sink]] = {}


def add_scheme(scheme: Scheme) -> Scheme:
    """`solver.linearization` may then be its `name`. It serves as a decorator too."""
    _claim(scheme, Linearization, getattr(scheme, "name", ""), _OWN_SCHEMES)
    LINEARIZATIONS[scheme.name] = scheme
    extensions.SCHEMES[:] = LINEARIZATIONS
    return scheme


def add_soil_model(keys: type[SoilKeys], curves: type[SoilModel]) -> None:
    """A soil's `model` may then be the `Literal` that annotates `keys.model`."""
    tags = get_args(keys.model_fields["model"].annotation) if "model" in keys.model_fields else ()
    _claim(curves, SoilModel, name := next(iter(tags), ""), _OWN_SOILS)
    extensions.SOILS[name], SOIL_MODELS[name] = keys, curves


def add_sink(table: str, keys: type[SinkKeys], sink: type[Sink]) -> None:
    """A case may then have `[TABLE.NAME]` with these keys. Each becomes `sink(model, NAME)`."""
    _claim(sink, Sink, table, (*Case.model_fields, *dir(Case)))
    if table in _SINKS:
        SINKS.remove(_SINKS[table])
    extensions.TABLES[table], _SINKS[table], sink.table = keys, sink, table
    SINKS.append(sink)


def _claim(added: type, base: type, name: str, taken: tuple[str, ...]) -> None:
    if not (isinstance(added, type) and issubclass(added, base)):
        raise CaseError(f"{added}: must be a subclass of {base.__name__}")
    if not name.isidentifier() or name in taken:
        raise CaseError(f"{added.__name__}: needs a name of its own, but has {name!r}")
    extensions.note_source(added)
