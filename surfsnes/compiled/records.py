"""Records: objects whose arrays a kernel reaches through one argument."""

import inspect
from typing import Any, ClassVar, Self

import numba
import numpy as np
from numba import types

from surfsnes.arrays import Array
from surfsnes.compiled.arguments import ROW, RecordType, numba_type


class Record:
    """Kernels can read the attributes that are annotated as numbers, arrays or records.

    They find them in a table of values and addresses, and write into the arrays. An empty array
    stands for a term that is absent.
    """

    numba_type: ClassVar[RecordType]
    _rows: ClassVar[dict[str, tuple[int, types.Type]]] = {}
    _table: Array
    _address: int

    def __init_subclass__(cls) -> None:
        members = {name: kind for name, (_, kind) in cls._rows.items()}
        for name, annotation in inspect.get_annotations(cls).items():
            if (kind := numba_type(annotation, is_argument=False)) is not None:
                members[name] = kind
        if len(members) > len(cls._rows):  # Or else it serves the kernels of its base.
            cls._rows = {name: (row, kind) for row, (name, kind) in enumerate(members.items(), 1)}
            cls.numba_type = RecordType(f"{cls.__module__}.{cls.__qualname__}", members)

    def __new__(cls, *_: object, **__: object) -> Self:
        record = super().__new__(cls)
        record._table = np.zeros((1 + len(cls._rows), ROW), np.int64)
        record._table[0, 0], record._address = cls.numba_type.signature, record._table.ctypes.data
        return record

    def __init__(self, **members: object) -> None:
        for name, value in members.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: object) -> None:
        if name in self._rows:
            row, kind = self._rows[name]
            _enter(self._table[row], kind, value, name)
        object.__setattr__(self, name, value)


def _enter(row: Array, kind: types.Type, value: Any, name: str) -> None:
    if isinstance(kind, types.Array):
        expected = kind.dtype.name.removeprefix("u"), kind.ndim
        if (value.dtype.name, value.ndim) != expected or not value.flags.c_contiguous:
            raise TypeError(f"{name} must be a contiguous {kind}")
        row[: 1 + value.ndim] = value.ctypes.data, *value.shape
    elif isinstance(kind, RecordType):
        if value.numba_type is not kind:
            raise TypeError(f"{name} must be a {kind}")
        row[0] = value._address
    else:
        row.view(np.float64 if kind is numba.float64 else np.int64)[0] = value
