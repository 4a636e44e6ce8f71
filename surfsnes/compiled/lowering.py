"""Records and marked functions in numba's terms. It is imported only to compile."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, get_args, get_type_hints

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.registry import cpu_target
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, signature
from numba.np.arrayobj import populate_array

from surfsnes.arrays import Layout
from surfsnes.compiled import marks
from surfsnes.compiled.kinds import (
    METHODS,
    NUMBERS,
    OBJECT,
    Kind,
    Many,
    is_record,
    kind_of,
    record_in,
)

BYTE, CODE, WORD, DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
POINTER = BYTE.as_pointer()
PYTHON_ERROR = -1
# Of a record that cannot be None. It lets LLVM lift its loads out of a loop from within a branch.
PRESENT = {"dereferenceable": 4096, "align": 8}
_NUMBERS = {float: types.float64, int: types.int64, bool: types.boolean}
# Given the arguments' types: the signature, and what emits the instructions.
Typer = Callable[..., tuple[Any, Callable[..., Any]]]
# By mark, or by primitive. Other files add theirs.
typers: dict[object, Any] = {}


class RecordType(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"{record.__module__}.{record.__qualname__}")

    @property
    def key(self) -> object:
        return self.record

    def can_convert_to(self, _: object, other: types.Type) -> Conversion | None:
        is_base = isinstance(other, RecordType) and issubclass(self.record, other.record)
        return Conversion.safe if is_base else None


class FunctionType(types.Dummy, types.Callable):
    """Anything that a kernel calls. As a value, a method is its record."""

    def __init__(self, function: Any, record: RecordType | None = None) -> None:
        self.function, self.record = function, record
        self._calls: dict[tuple[types.Type, ...], Any] = {}
        super().__init__(f"{record}.{getattr(function, '__name__', None) or function.name}")

    @property
    def key(self) -> object:
        return self.function, self.record

    def get_call_type(self, _: object, given: Any, keywords: Any) -> Any:
        assert not keywords, "kernels pass arguments by position"
        kinds = (*filter(None, [self.record]), *map(types.unliteral, given))
        if kinds not in self._calls:
            mark = getattr(self.function, "mark", "kernel")
            typer = typers.get(self.function) or functools.partial(typers[mark], self.function)
            call, emit = self._calls[kinds] = typer(*kinds)
            cpu_target.target_context.insert_func_defn([(emit, (self, call), call.args)])
        call = self._calls[kinds][0]
        return call.replace(args=call.args[1:], recvr=self.record) if self.record else call

    def get_impl_key(self, call: Any) -> object:
        return self, call

    def get_call_signatures(self) -> tuple[list[object], bool]:
        return [], True


@extending.register_model(RecordType)
@extending.register_model(FunctionType)
class _Address(extending.models.PrimitiveModel):
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, POINTER)


def numba_type(kind: Any) -> types.Type:
    if isinstance(kind, Layout):
        item = getattr(types, "u" * kind.is_unsigned + kind.dtype)
        return types.Array(item, kind.axes, "C")
    if isinstance(kind, Many):
        return types.Array(RecordType(kind.record), 1, "C")
    return _NUMBERS.get(kind) or RecordType(record_in(kind))


def result_type(results: tuple[type, ...]) -> types.Type:
    kinds = [_NUMBERS[result] for result in results]
    return types.none if not kinds else kinds[0] if len(kinds) == 1 else types.Tuple(kinds)


def tag(access: Any, module: Any, region: str) -> Any:
    """Say which kind of memory a load or a store is to: "layout", "number", "data" or "result".

    Knowing that no loop over data changes a record's table, LLVM lifts the table's loads out.
    """
    node = module.add_metadata
    kind = node([region, node(["memory"]), WORD(0)])
    access.set_metadata("tbaa", node([kind, kind, WORD(0)]))
    return access


def _word(builder: Any, table: ir.Value, word: int, kind: ir.Type) -> ir.Value:
    place = builder.gep(builder.bitcast(table, WORD.as_pointer()), [WORD(word)])
    return builder.bitcast(place, kind.as_pointer())


def _load(builder: Any, table: ir.Value, word: int, kind: Any, region: str = "layout") -> ir.Value:
    return tag(builder.load(_word(builder, table, word, kind)), builder.module, region)


def view(context: Any, builder: Any, kind: types.Array, data: ir.Value, shape: Any) -> ir.Value:
    array = context.make_array(kind)(context, builder)
    size = WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [builder.mul(length, size) for length in shape[1:]] + [size]
    data = builder.bitcast(data, array.data.type)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


@extending.infer_getattr
class _Attributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, kind: RecordType, name: str) -> types.Type | None:
        if name in kind.record.kernel_members:
            return numba_type(kind.record.kernel_members[name][1])
        method = getattr(kind.record, name, None)
        is_callable = name in kind.record.kernel_methods or hasattr(method, "mark")
        return FunctionType(method, kind) if is_callable else None


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, record: RecordType, table: ir.Value, name: str) -> ir.Value:
    if name not in record.record.kernel_members:
        return table
    word, kind = record.record.kernel_members[name]
    if kind in NUMBERS:
        stored = types.float64 if kind is float else types.int64
        value = _load(builder, table, word, context.get_value_type(stored), "number")
        return context.cast(builder, value, stored, _NUMBERS[kind])
    data, found = _load(builder, table, word, POINTER), numba_type(kind)
    if isinstance(found, RecordType):
        for name, number in PRESENT.items() if is_record(kind) else ():
            data.set_metadata(name, builder.module.add_metadata([WORD(number)]))
        return data
    shape = [_load(builder, table, word + 1 + axis, WORD) for axis in range(found.ndim)]
    return view(context, builder, found, data, shape)


@extending.lower_setattr_generic(RecordType)
def _set(context: Any, builder: Any, call: Any, values: Any, name: str) -> None:
    word, kind = call.args[0].record.kernel_members[name]
    assert kind in NUMBERS, f"a kernel cannot replace {name}"
    value = context.cast(builder, values[1], call.args[1], _NUMBERS[kind])
    value = builder.zext(value, WORD) if kind is bool else value
    tag(builder.store(value, _word(builder, values[0], word, value.type)), builder.module, "number")


extending.lower_cast(RecordType, RecordType)(lambda _, __, ___, ____, table: table)
extending.type_callable(bool)(lambda _: lambda x: types.boolean if type(x) is RecordType else None)
extending.lower_builtin(bool, RecordType)(lambda _, b, __, v: cgutils.is_not_null(b, v[0]))


def call_c(builder: Any, name: str, result: ir.Type, *values: ir.Value, fixed: int = 0) -> ir.Value:
    """With `fixed`, only so many arguments are declared, and the function takes any more."""
    kind = ir.FunctionType(result, [v.type for v in values[: fixed or None]], var_arg=fixed > 0)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def return_unless_zero(builder: Any, code: ir.Value) -> None:
    with builder.if_then(cgutils.is_not_null(builder, code), likely=False):
        builder.ret(code)


def c_words(context: Any, builder: Any, kind: types.Type, value: ir.Value) -> list[ir.Value]:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        return [builder.bitcast(array.data, POINTER), *cgutils.unpack_tuple(builder, array.shape)]
    return [builder.zext(value, WORD) if kind == types.boolean else value]


def _packed(context: Any, builder: Any, kind: types.Type, values: list[ir.Value]) -> ir.Value:
    if len(values) > 1:
        return context.make_tuple(builder, kind, values)
    return values[0] if values else context.get_dummy_value()


def _method_call(kernel: Any, record: RecordType, *_: types.Type) -> Any:
    """Through the table of the record's own class."""
    place = record.record.kernel_methods[kernel.function.__name__]

    def emit(context: Any, builder: Any, call: Any, values: Any) -> ir.Value:
        pairs = list(zip(call.args, values, strict=True))
        words = [w for pair in pairs[1:] + pairs[:1] for w in c_words(context, builder, *pair)]
        found = cgutils.alloca_once(builder, DOUBLE, max(len(kernel.results), 1))
        words += [found] * bool(kernel.results)
        kind = ir.FunctionType(CODE, [word.type for word in words]).as_pointer()
        method = _load(builder, _load(builder, values[0], METHODS, POINTER), place, kind)
        return_unless_zero(builder, builder.call(method, words))
        results = [
            context.cast(builder, builder.load(builder.gep(found, [WORD(i)])), types.float64, t)
            for i, t in enumerate(map(_NUMBERS.get, kernel.results))
        ]
        return _packed(context, builder, call.return_type, results)

    return signature(result_type(kernel.results), record, *map(numba_type, kernel.parameters)), emit


def _declared(function: Any) -> tuple[list[Kind | None], Any]:
    hints = get_type_hints(function, include_extras=True)
    names = [name for name in inspect.signature(function).parameters if name != "self"]
    return [kind_of(hints[name]) for name in names], function.__annotations__["return"]


def _python_call(method: Any, record: RecordType, *_: types.Type) -> Any:
    parameters, result = _declared(method)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> ir.Value:
        def text(string: str) -> ir.Value:
            return context.insert_const_string(builder.module, string)

        state, letters, boxed = call_c(builder, "PyGILState_Ensure", CODE), "", []
        for kind, value in zip(call.args, values, strict=True):
            words = c_words(context, builder, kind, value)
            if isinstance(kind, RecordType):
                letters, words = letters + "O", [_load(builder, value, OBJECT, POINTER)]
            elif isinstance(kind, types.Array):
                size, writable = builder.mul(words[1], WORD(8)), CODE(0x200)
                memory = "PyMemoryView_FromMemory", POINTER, words[0], size, writable
                letters, words = letters + "N", [call_c(builder, *memory)]
            else:
                letters += "d" if kind == types.float64 else "L"
            boxed += words
        arguments = boxed[0], text("from_kernel"), text(f"s{letters[1:]}"), text(method.__name__)
        returned = call_c(builder, "PyObject_CallMethod", POINTER, *arguments, *boxed[1:], fixed=3)
        with builder.if_then(cgutils.is_null(builder, returned), likely=False):
            call_c(builder, "PyGILState_Release", ir.VoidType(), state)
            builder.ret(CODE(PYTHON_ERROR))
        number = call_c(builder, "PyFloat_AsDouble", DOUBLE, returned)
        call_c(builder, "Py_DecRef", ir.VoidType(), returned)
        call_c(builder, "PyGILState_Release", ir.VoidType(), state)
        if result is None:
            return context.get_dummy_value()
        return context.cast(builder, number, types.float64, call.return_type)

    return signature(_NUMBERS.get(result, types.none), record, *map(numba_type, parameters)), emit


def _petsc_call(stub: Any, *_: types.Type) -> Any:
    """An integer goes in a whole register. One that comes back has 32 bits, unless an `Address`."""
    parameters, result = _declared(stub)
    is_address = hasattr(result, "__metadata__")
    results = () if result is None else (int,) if is_address else get_args(result) or (result,)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> ir.Value:
        slots = [cgutils.alloca_once(builder, WORD, zfill=True) for _ in results]
        words = [builder.zext(v, WORD) if v.type == ir.IntType(1) else v for v in values]
        return_unless_zero(builder, call_c(builder, stub.__name__, CODE, *words, *slots))
        found = [builder.load(slot) for slot in slots]
        for i, kind in enumerate(results):
            if kind is float:
                found[i] = builder.bitcast(found[i], DOUBLE)
            elif not is_address:
                found[i] = builder.sext(builder.trunc(found[i], CODE), WORD)
        return _packed(context, builder, call.return_type, found)

    return signature(result_type(results), *map(numba_type, parameters)), emit


typers |= {"kernel": _method_call, marks.INTERPRETED: _python_call, marks.EXTERNAL: _petsc_call}


def implements(stub: Any) -> Callable[[Typer], Typer]:
    def register(typer: Typer) -> Typer:
        typers[stub] = typer
        return typer

    return register
