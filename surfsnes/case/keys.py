"""The building blocks of the case file's tables: pydantic types that know their dimension."""

import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    StrictInt,
    ValidationInfo,
)
from pydantic_core import core_schema

from surfsnes.case.expression import Expression
from surfsnes.case.forms import COORDINATES, Reader
from surfsnes.case.given import Listed
from surfsnes.case.series.forms import InTime
from surfsnes.case.units import LENGTH, Dimension
from surfsnes.case.values import Formula, PerSoil, Range, Value

_PLAIN = {type(None), bool, int, float, str}


class Table(BaseModel):
    """A table of the case file."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        defer_build=True,
    )

    def values(self, key: str = "") -> Iterator[tuple[str, Value]]:
        """Every value in this table and below it, with its dotted key."""
        return iter(_walk(self.tables_with_values(), key, []))

    def tables_with_values(self) -> dict[str, Any]:
        return vars(self)


def _walk(item: Any, key: str, found: list[tuple[str, Value]]) -> list[tuple[str, Value]]:
    if isinstance(item, Value):
        found.append((key, item))
        if isinstance(item, PerSoil):
            _walk(item.values, key, found)
    elif isinstance(item, list):
        for child in item:
            _walk(child, key, found)
    elif isinstance(item, dict) or Table in type(item).__mro__:  # Pydantic's isinstance is slow.
        for name, child in (item if isinstance(item, dict) else vars(item)).items():
            if type(child) not in _PLAIN:
                _walk(child, f"{key}.{name}" if key else name, found)
    return found


def _written(item: Any) -> Any:
    if isinstance(item, list):
        return [_written(child) for child in item]
    return item.written if isinstance(item, Value) else item


def read_by(read: Callable[[Reader, Any], Any], *json_types: str) -> GetPydanticSchema:
    """The annotation of a key that `read` parses."""

    def validate(raw: Any, info: ValidationInfo) -> Any:
        return None if raw is None else read(info.context or Reader(), raw)

    schema = core_schema.with_info_plain_validator_function(
        validate, serialization=core_schema.plain_serializer_function_ser_schema(_written)
    )
    return GetPydanticSchema(lambda *_: {**schema}, lambda *_: {"type": list(json_types)})


def number(dimension: Dimension, **accepted: float) -> GetPydanticSchema:
    """A number, with or without a unit, or a constant expression."""
    return read_by(
        lambda reader, raw: reader.number(raw, dimension, Range(**accepted)), "number", "string"
    )


def value(
    dimension: Dimension | Callable[[Reader], Dimension],
    *,
    in_time: InTime = False,
    per_soil: bool = False,
    **accepted: float,
) -> GetPydanticSchema:
    """A value that may vary in space and, if so marked, in time or from soil to soil."""

    def read(reader: Reader, raw: Any) -> Value:
        wanted = dimension(reader) if callable(dimension) else dimension
        return reader.value(raw, wanted, Range(**accepted), in_time=in_time, per_soil=per_soil)

    return read_by(read, "number", "string", "object")


def formula(variables: Callable[[Reader], list[str]]) -> GetPydanticSchema:
    def read(reader: Reader, raw: Any) -> Formula:
        if isinstance(raw, bool) or not isinstance(raw, str | int | float):
            raise ValueError("must be an expression in quotes")
        return Formula(raw, Expression(str(raw), variables(reader)), reader.ground)

    return read_by(read, "string", "number")


def _read_dispersivity(reader: Reader, raw: Any) -> list[Value]:
    is_field = isinstance(raw, Listed) and len(raw) > 2
    items = raw if isinstance(raw, list | tuple) and not is_field else [raw]
    if len(items) not in (1, 2):
        raise ValueError("must be one length, or [longitudinal, transverse]")
    return [
        reader.value(item, LENGTH, Range(at_least=0), in_time=False, per_soil=False)
        for item in items
    ]


def default(written: Any) -> Any:
    """The default of a key as a case file would give it; validation reads it like any other."""
    return written


def listed(raw: Any) -> Any:
    return raw if raw is None or isinstance(raw, list | tuple) else [raw]


def _check_name(name: str) -> str:
    # Names become CSV headers, XML attributes and file names.
    if not re.fullmatch(r"\w[\w-]{0,63}", name):
        raise ValueError(
            f"the name {name!r} is not allowed: use up to 64 letters, digits, '_' and '-', and "
            "start with no '-'"
        )
    return name


Name = Annotated[str, AfterValidator(_check_name)]
Names = Annotated[
    list[Annotated[str, BeforeValidator(lambda raw: str(raw) if type(raw) is int else raw)]],
    BeforeValidator(listed, json_schema_input_type=str | int | list[str | int]),
    Field(min_length=1),
]
Count = Annotated[StrictInt, Field(ge=1)]
Point = Annotated[list[Annotated[float, number(LENGTH)]], Field(min_length=1, max_length=3)]
Condition = Annotated[Formula | None, formula(lambda reader: list(COORDINATES))]
File = Annotated[str | None, read_by(lambda reader, raw: str(reader.path(raw)), "string")]
DISPERSIVITY = read_by(_read_dispersivity, "number", "string", "object", "array")
