"""A digest of all that a kernel's machine code depends on. Only what has changed is compiled."""

import hashlib
import inspect
from types import CodeType
from typing import Any, get_type_hints

from surfsnes.compiled.kinds import kind_of, record_in
from surfsnes.compiled.marks import INLINED


def fingerprint(kernel: Any) -> str:
    walk = _Walk()
    walk.parts.append((kernel.parameters, kernel.results, kernel.context_from))
    walk.records += filter(None, [kernel.owner, *map(record_in, kernel.parameters)])
    walk.add_function(kernel.function)
    walk.add_records()
    return hashlib.sha256(repr(walk.parts).encode()).hexdigest()


class _Walk:
    """Through the code, the constants and helpers that it names, and the members it may use."""

    def __init__(self) -> None:
        self.parts: list[object] = []
        self.records: list[Any] = []
        self._names: dict[str, None] = {}
        self._seen: set[object] = set()

    def add_function(self, function: Any) -> None:
        if function in self._seen:
            return
        self._seen.add(function)
        cells = (cell.cell_contents for cell in function.__closure__ or ())
        known = function.__globals__ | dict(zip(function.__code__.co_freevars, cells, strict=True))
        self._add_code(function.__code__, known)

    def _add_code(self, code: CodeType, known: dict[str, Any]) -> None:
        constants = [c for c in code.co_consts[1:] if not isinstance(c, CodeType)]
        self.parts.append((code.co_code, code.co_names, constants))
        self._names |= dict.fromkeys(code.co_names)
        for name in code.co_names + code.co_freevars:
            self._add_value(known.get(name))

    def _add_value(self, value: Any) -> None:
        if getattr(value, "mark", None) == INLINED:
            self.add_function(value)
        elif hasattr(value, "mark") or hasattr(value, "function"):
            function = getattr(value, "function", value)
            hints = get_type_hints(function, include_extras=True).values()
            self.parts.append([function.__name__, *(kind_of(hint) or hint for hint in hints)])
        elif isinstance(value, int | float | tuple):
            self.parts.append(value)
        elif inspect.isclass(value):
            self.parts.append(getattr(value, "_fields", None))

    def add_records(self) -> None:
        """Until the inlined methods bring no new names."""
        count = -1
        while count != len(self._seen):
            count = len(self._seen)
            for record, name in [(r, n) for r in self.records for n in self._names]:
                if (record, name) not in self._seen:
                    self._seen.add((record, name))
                    self._add_attribute(record, name)

    def _add_attribute(self, record: Any, name: str) -> None:
        if name in record.kernel_members:
            self.parts.append((name, record.kernel_members[name]))
            if (inner := record_in(record.kernel_members[name][1])) and inner not in self.records:
                self.records.append(inner)
        elif callable(method := getattr(record, name, None)):
            self.parts.append((name, record.kernel_methods.get(name)))
            self._add_value(method)
