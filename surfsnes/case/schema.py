"""The JSON Schema of the case file, for editors."""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from surfsnes.case.case import Case
from surfsnes.case.extended import case_class
from surfsnes.case.keys import Table
from surfsnes.case.pedotransfer import GRAINS


def json_schema() -> dict[str, Any]:
    schema = {"$schema": GenerateJsonSchema.schema_dialect, **case_class().model_json_schema()}
    for table in _subclasses(Table):
        keys = schema["$defs"].get(table.__name__, schema if table is Case else {})
        for name, text in _docstrings(table).items() if keys else ():
            keys["properties"][table.model_fields[name].alias or name]["description"] = text
    # A texture stands in for the parameters, which pydantic's schema cannot tell.
    soil = schema["$defs"]["VanGenuchten"]
    soil["anyOf"] = [{"required": keys} for keys in (["texture"], [*GRAINS], soil.pop("required"))]
    modified = schema["$defs"]["ModifiedVanGenuchten"]
    modified["required"] = sorted({*modified["required"]} - {"theta_m", "theta_k", "Kk"})
    return schema


def _subclasses(kind: type[Table]) -> Iterator[type[Table]]:
    for child in kind.__subclasses__():
        if child.__module__.startswith("surfsnes.case."):
            yield child
            yield from _subclasses(child)


def _docstrings(table: type[Table]) -> dict[str, str]:
    """Of its keys. Pydantic could find them, but would then read the source at every start."""
    found = {}
    for kind in reversed([kind for kind in table.__mro__ if issubclass(kind, Table)]):
        (definition,) = ast.parse(inspect.getsource(kind)).body
        for key, after in pairwise(definition.body):  # type: ignore[attr-defined]
            if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[ast.unparse(key.target)] = inspect.cleandoc(ast.literal_eval(after.value))
    return found
