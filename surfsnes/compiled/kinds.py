"""What a kernel sees of a value, by its annotation."""

import ctypes
from collections.abc import Sequence
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin

import numpy as np

from surfsnes.arrays import Layout


class Maybe(NamedTuple):
    """A record that may be None."""

    record: type


class Many(NamedTuple):
    """A sequence of records."""

    record: type


# A number's or a record's class, or one of these.
Kind = type | Layout | Maybe | Many
_CODES = {name: np.dtype(name).char for name in ("float64", "float32", "int32", "int8", "uint64")}
NUMBERS = (float, int, bool)
# The first words of a record's table: the addresses of the object, and of its class's methods.
OBJECT, METHODS, FIRST_MEMBER = range(3)


def is_record(annotation: object) -> bool:
    return isinstance(annotation, type) and hasattr(annotation, "kernel_members")


def kind_of(annotation: Any) -> Kind | None:
    """None if no kernel can take such a value."""
    if annotation in NUMBERS or is_record(annotation):
        return annotation
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Sequence and is_record(parts[0]):
        return Many(parts[0])
    if origin is UnionType and is_record(parts[0]) and parts[1:] == (NoneType,):
        return Maybe(parts[0])
    return next((part for part in parts[1:] if isinstance(part, Layout)), None)


def record_in(kind: Kind | None) -> Any:
    """The class of record that this kind holds, if it holds any."""
    return kind.record if isinstance(kind, Maybe | Many) else kind if is_record(kind) else None


def address_and_shape(value: Any, layout: Layout, name: str) -> tuple[int, ...]:
    if not (
        type(value) is np.ndarray
        and (value.dtype.char, value.ndim) == (_CODES[layout.dtype], layout.axes)
        and value.flags.carray
    ):
        raise TypeError(f"{name} expects a contiguous array of {layout.dtype}, {layout.axes}-D")
    return address_of_buffer(value) if value.size else 0, *value.shape


def address_of_buffer(value: Any) -> int:
    """NumPy's own ways take five times as long."""
    return ctypes.addressof(ctypes.c_char.from_buffer(value))


def address_of(value: Any, record: type, name: str) -> int:
    if not isinstance(value, record):
        raise TypeError(f"{name} expects a {record.__name__}")
    return value.address  # type: ignore[attr-defined]
