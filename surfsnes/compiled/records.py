"""Records: objects that Python and kernels share."""

import functools
import inspect
from typing import Any, ClassVar, Self

import numpy as np

from surfsnes.arrays import Array, Layout
from surfsnes.compiled.kernels import Kernel
from surfsnes.compiled.kinds import (
    FIRST_MEMBER,
    METHODS,
    NUMBERS,
    OBJECT,
    Kind,
    Many,
    Maybe,
    address_and_shape,
    address_of,
    kind_of,
)

_TABLE = Layout("float64", 1)


class Record:
    """Kernels can use the attributes that are annotated as numbers, arrays or records.

    They find them in a table of values and addresses, set the numbers, and write into the arrays.
    Numbers start at 0 or the class's value. An empty array stands for something that is absent.
    A member may also be a `Sequence` of records, or a record `| None`.
    """

    # Each member's first word in the table, with its kind, and each method's place in the class's.
    kernel_members: ClassVar[dict[str, tuple[int, Kind]]] = {}
    kernel_methods: ClassVar[dict[str, int]] = {}
    _defaults: ClassVar[Array] = np.zeros(FIRST_MEMBER, np.int64)

    def __init_subclass__(cls) -> None:
        cls.kernel_members, cls.kernel_methods, size = (
            dict(cls.kernel_members),
            dict(cls.kernel_methods),
            len(cls._defaults),
        )
        for name, annotation in inspect.get_annotations(cls).items():
            if name not in cls.kernel_members and (kind := kind_of(annotation)) is not None:
                cls.kernel_members[name] = size, kind
                size += 1 + (kind.axes if isinstance(kind, Layout) else isinstance(kind, Many))
        cls._defaults = np.append(cls._defaults, np.zeros(size - len(cls._defaults), np.int64))
        for name, (word, kind) in cls.kernel_members.items():
            if kind in NUMBERS:
                if name in vars(cls):
                    cls._defaults.view(float if kind is float else np.int64)[word] = vars(cls)[name]
                setattr(cls, name, _number(word, kind))
        for name, item in vars(cls).items():
            if isinstance(item, Kernel) and not item.context_from:
                cls.kernel_methods.setdefault(name, len(cls.kernel_methods))

    def __new__(cls, *_: object, **__: object) -> Self:
        record, table = super().__new__(cls), cls._defaults.copy()
        table[OBJECT], table[METHODS] = id(record), _method_table(cls)[1]  # type: ignore[arg-type]
        vars(record).update(
            _words=table.data,
            _floats=table.view(float).data,
            address=address_and_shape(table.view(float), _TABLE, "")[0],
            _lists={},
        )
        return record

    def __init__(self, **members: object) -> None:
        for name, value in members.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        word, kind = self.kernel_members.get(name, (0, int))
        if kind not in NUMBERS:
            if isinstance(kind, Layout):
                words = address_and_shape(value, kind, name)
            elif isinstance(kind, Many):
                value = tuple(value)  # Kernels would not see what is appended to a list.
                addresses = np.array([address_of(v, kind.record, name) for v in value], np.int64)
                self._lists[name], words = addresses, (addresses.ctypes.data, len(value))
            elif isinstance(kind, Maybe):
                words = (0 if value is None else address_of(value, kind.record, name),)
            else:
                words = (address_of(value, kind, name),)
            for offset, content in enumerate(words):
                self._words[word + offset] = content
        object.__setattr__(self, name, value)

    def from_kernel(self, method: str, *values: Any) -> float:
        """How a kernel calls an `interpreted` method."""
        arguments = (np.frombuffer(v) if type(v) is memoryview else v for v in values)
        return float(getattr(self, method)(*arguments) or 0)

    def numbers(self) -> dict[str, Any]:
        """The members that are numbers, by name."""
        return {
            n: getattr(self, n) for n, (_, kind) in self.kernel_members.items() if kind in NUMBERS
        }

    # Set in __new__, and declared as text so that they are no members.
    address: "int"
    _words: "Any"
    _floats: "Any"
    _lists: "dict[str, Array]"


def _number(word: int, kind: Any) -> property:
    def get(record: Record) -> object:
        return record._floats[word] if kind is float else kind(record._words[word])

    def put(record: Record, value: object) -> None:
        (record._floats if kind is float else record._words)[word] = kind(value)

    return property(get, put)


@functools.cache
def _method_table(cls: type[Record]) -> tuple[Array, int]:
    """A class's kernels are loaded with its first record, so a run loads only what it uses."""
    table = np.array([getattr(cls, name).address for name in cls.kernel_methods], np.int64)
    return table, table.ctypes.data
