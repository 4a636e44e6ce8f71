"""Records: objects that Python and kernels share."""

import ctypes
import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self, cast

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
    address_of_buffer,
    kind_of,
    record_in,
)

Setter = Callable[[Any, Any], Any]


class Record:
    """Kernels can use the attributes that are annotated as numbers, arrays or records.

    They find them in a table of values and addresses, set the numbers, and write into the arrays.
    Numbers start at 0 or the class's value. An empty array stands for something that is absent.
    A member may also be a `Sequence` of records, or a record `| None`.
    """

    # Each member's first word in the table, with its kind, and each method's place in the class's.
    kernel_members: ClassVar[dict[str, tuple[int, Kind]]] = {}
    kernel_methods: ClassVar[dict[str, int]] = {}
    _setters: ClassVar[dict[str, Setter]] = {}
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
        members = cls.kernel_members.items()
        cls._setters = {name: _setter(name, *own) for name, own in members if own[1] not in NUMBERS}
        for name, item in vars(cls).items():
            if isinstance(item, Kernel) and not item.context_from:
                cls.kernel_methods.setdefault(name, len(cls.kernel_methods))

    def __new__(cls, *_: object, **__: object) -> Self:
        record, table = super().__new__(cls), bytearray(_blank_table(cast(Any, cls))[0])
        known, view = vars(record), memoryview(table)
        known["_words"], known["_floats"], known["_lists"] = view.cast("q"), view.cast("d"), {}
        known["address"], record._words[OBJECT] = address_of_buffer(table), id(record)
        return record

    def __init__(self, **members: object) -> None:
        for name, value in members.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if put := self._setters.get(name):
            value = put(self, value)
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
    _lists: "dict[str, object]"


def _setter(name: str, word: int, kind: Any) -> Setter:
    """It puts a member into a record's table, and returns what Python keeps of it."""

    def array(record: Record, value: Any) -> Any:
        for offset, content in enumerate(address_and_shape(value, kind, name), word):
            record._words[offset] = content
        return value

    def many(record: Record, value: Any) -> Any:
        value = tuple(value)  # Kernels would not see what is appended to a list.
        addresses = [address_of(member, kind.record, name) for member in value]
        record._lists[name] = held = (ctypes.c_int64 * len(addresses))(*addresses)
        record._words[word], record._words[word + 1] = ctypes.addressof(held), len(addresses)
        return value

    def one(record: Record, value: Any) -> Any:
        is_absent = value is None and type(kind) is Maybe
        record._words[word] = 0 if is_absent else address_of(value, wanted, name)
        return value

    wanted = record_in(kind)
    return array if type(kind) is Layout else many if type(kind) is Many else one


def _number(word: int, kind: Any) -> property:
    def get(record: Record) -> object:
        return record._floats[word] if kind is float else kind(record._words[word])

    def put(record: Record, value: object) -> None:
        (record._floats if kind is float else record._words)[word] = kind(value)

    return property(get, put)


@functools.cache
def _blank_table(cls: type[Record]) -> tuple[bytes, Array]:
    """And its methods. They are loaded with its first record, so a run loads only what it uses."""
    methods = np.array([getattr(cls, name).address for name in cls.kernel_methods], np.int64)
    table = cls._defaults.copy()
    table[METHODS] = methods.ctypes.data
    return table.tobytes(), methods
