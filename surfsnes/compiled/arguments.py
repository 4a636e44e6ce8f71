"""How a kernel's arguments cross over from Python.

Numba's own dispatch takes longer than a loop over a short column. These types check their
arguments in the kernel's compiled entry instead, so that it can be called directly.
"""

import zlib
from typing import Any, get_args

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.np.arrayobj import populate_array

from surfsnes.arrays import Layout

# A record's table has a row of this many words for its signature, and one for each member.
ROW = 3
_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
_BYTE, _INT, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
# Python's Py_buffer, and the flags that ask for a contiguous one with its format.
_BUFFER = ir.LiteralStructType(
    [_BYTE.as_pointer()] * 2 + [_WORD] * 2 + [_INT] * 2
    + [_BYTE.as_pointer()] + [_WORD.as_pointer()] * 4
)  # fmt: skip
_DATA, _AXES, _FORMAT, _SHAPE = 0, 5, 6, 7
_CONTIGUOUS, _WRITABLE = 0x3C, 0x1


def numba_type(annotation: object, *, is_argument: bool) -> types.Type | None:
    """What a kernel sees of a value with this annotation; None if it cannot take one."""
    if isinstance(annotation, type):
        return _SCALARS.get(annotation) or getattr(annotation, "numba_type", None)
    for layout in get_args(annotation)[1:]:
        if isinstance(layout, Layout):
            item = getattr(numba, "u" * layout.is_unsigned + layout.dtype)
            kind = _ArrayArgument if is_argument else types.Array
            return kind(item, layout.axes, "C", readonly=layout.is_read_only)
    return None


class _ArrayArgument(types.Array):
    pass


class RecordType(types.Type):
    def __init__(self, name: str, members: dict[str, types.Type]) -> None:
        self.members, self.signature = members, zlib.crc32(name.encode())
        super().__init__(name)


@extending.register_model(RecordType)
class _AddressModel(extending.models.PrimitiveModel):
    def __init__(self, manager: object, kind: RecordType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


extending.register_model(_ArrayArgument)(extending.models.ArrayModel)


def _refuse_unless(call: Any, fits: ir.Value, kind: types.Type) -> None:
    with call.builder.if_then(call.builder.not_(fits), likely=False):
        call.pyapi.err_set_string("PyExc_TypeError", f"the kernel expects {kind}")
        call.builder.ret(call.pyapi.get_null_object())


@extending.unbox(RecordType)
def _unbox_record(kind: RecordType, record: ir.Value, call: Any) -> extending.NativeValue:
    builder, address = call.builder, call.pyapi.object_getattr_string(record, "_address")
    _refuse_unless(call, cgutils.is_not_null(builder, address), kind)
    table = builder.bitcast(call.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    call.pyapi.decref(address)
    _refuse_unless(
        call, builder.icmp_signed("==", builder.load(table), _WORD(kind.signature)), kind
    )
    return extending.NativeValue(table)


@extending.unbox(_ArrayArgument)
def _unbox_array(kind: types.Array, array: ir.Value, call: Any) -> extending.NativeValue:
    builder = call.builder
    buffer = cgutils.alloca_once(builder, _BUFFER)

    def python(name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
        signature = ir.FunctionType(result, [value.type for value in values])
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)

    def member(index: int) -> ir.Value:
        return builder.load(cgutils.gep_inbounds(builder, buffer, 0, index))

    flags = _INT(_CONTIGUOUS | _WRITABLE * kind.mutable)
    failure = python("PyObject_GetBuffer", _INT, array, buffer, flags)
    _refuse_unless(call, cgutils.is_null(builder, failure), kind)
    letter = _BYTE(ord("d" if kind.dtype == numba.float64 else "i"))
    has_items = builder.icmp_signed("==", builder.load(member(_FORMAT)), letter)
    has_axes = builder.icmp_signed("==", member(_AXES), _INT(kind.ndim))
    with builder.if_then(builder.not_(fits := builder.and_(has_items, has_axes)), likely=False):
        python("PyBuffer_Release", ir.VoidType(), buffer)
    _refuse_unless(call, fits, kind)
    shape = [builder.load(builder.gep(member(_SHAPE), [_WORD(axis)])) for axis in range(kind.ndim)]
    view = _view(call.context, builder, kind, builder.ptrtoint(member(_DATA), _WORD), shape)
    python("PyBuffer_Release", ir.VoidType(), buffer)  # The caller keeps the array alive.
    return extending.NativeValue(view)


@extending.infer_getattr
class _Members(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> types.Type | None:
        return record.members.get(name)


@lower_getattr_generic(RecordType)
def _member(
    context: Any, builder: ir.IRBuilder, record: RecordType, table: ir.Value, name: str
) -> ir.Value:
    def word(column: int) -> ir.Value:
        place = ROW * (1 + list(record.members).index(name)) + column
        loaded = builder.load(builder.gep(table, [_WORD(place)]))
        # No kernel changes the table; knowing that, LLVM lifts these loads out of the loops.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    kind = record.members[name]
    if isinstance(kind, types.Array):
        return _view(context, builder, kind, word(0), [word(1 + i) for i in range(kind.ndim)])
    if isinstance(kind, RecordType):
        return builder.inttoptr(word(0), table.type)
    if kind == numba.float64:
        return builder.bitcast(word(0), ir.DoubleType())
    return context.cast(builder, word(0), numba.int64, kind)


def _view(
    context: Any, builder: ir.IRBuilder, kind: types.Array, address: ir.Value, shape: list[ir.Value]
) -> ir.Value:
    array, size = context.make_array(kind)(context, builder), _WORD(kind.dtype.bitwidth // 8)
    strides = [builder.mul(length, size) for length in shape[1:]] + [size]
    data = builder.inttoptr(address, array.data.type)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()
