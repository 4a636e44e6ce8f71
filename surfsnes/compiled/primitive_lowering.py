"""The instructions for primitives.py. It is imported only to compile."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import signature

from surfsnes.compiled import primitives
from surfsnes.compiled.lowering import CODE, DOUBLE, POINTER, WORD, call_c, implements, tag, view


@implements(primitives.multiply_add)
def _multiply_add(*_: types.Type) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> ir.Value:
        return call_c(builder, "llvm.fmuladd.f64", DOUBLE, *values)

    return signature(*[types.float64] * 4), emit


@implements(primitives.either)
def _either(*_: types.Type) -> Any:
    call = signature(types.float64, types.boolean, types.float64, types.float64)
    return call, lambda _, builder, __, values: builder.select(*values)


@implements(primitives.add_in_any_order)
def _add_in_any_order(*_: types.Type) -> Any:
    return signature(*[types.float64] * 3), lambda _, b, __, v: b.fadd(*v, flags=("reassoc", "nsz"))


@implements(primitives.larger_in_any_order)
def _larger_in_any_order(*_: types.Type) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> ir.Value:
        result = call_c(builder, "llvm.maxnum.f64", DOUBLE, *values)
        result.fastmath.update(("nnan", "nsz"))
        return result

    return signature(*[types.float64] * 3), emit


@implements(primitives.wide_product)
def _wide_product(*_: types.Type) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> ir.Value:
        whole = builder.mul(*(builder.zext(value, ir.IntType(128)) for value in values))
        halves = [
            builder.trunc(half, WORD) for half in (builder.lshr(whole, whole.type(64)), whole)
        ]
        return context.make_tuple(builder, call.return_type, halves)

    return signature(types.UniTuple(types.uint64, 2), types.uint64, types.uint64), emit


@implements(primitives.clock)
def _clock() -> Any:
    def emit(_: Any, builder: Any, __: Any, ___: Any) -> ir.Value:
        parts = cgutils.alloca_once(builder, WORD, 2)
        call_c(builder, "clock_gettime", CODE, CODE(time.CLOCK_MONOTONIC), parts)
        seconds, rest = (builder.load(builder.gep(parts, [WORD(i)])) for i in range(2))
        rest = builder.fmul(builder.sitofp(rest, DOUBLE), DOUBLE(1e-9))
        return builder.fadd(builder.sitofp(seconds, DOUBLE), rest)

    return signature(types.float64), emit


@implements(primitives.floats_at)
def _floats_at(*_: types.Type) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> ir.Value:
        data = builder.inttoptr(values[0], POINTER)
        return view(context, builder, call.return_type, data, values[1:])

    return signature(types.float64[::1], types.int64, types.int64), emit


@implements(primitives.flat)
def _flat(rows: types.Array) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> ir.Value:
        array = context.make_array(rows)(context, builder, values[0])
        return view(context, builder, call.return_type, array.data, [array.nitems])

    return signature(rows.copy(ndim=1), rows), emit


@implements(primitives.copy)
def _copy(source: types.Array, target: types.Array) -> Any:
    assert source.dtype == target.dtype and source.layout == target.layout == "C"

    def emit(context: Any, builder: Any, call: Any, values: Any) -> ir.Value:
        origin, goal = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(call.args, values, strict=True)
        )
        cgutils.raw_memmove(builder, goal.data, origin.data, goal.nitems, goal.itemsize)
        return context.get_dummy_value()

    return signature(types.none, source, target), emit


@implements(primitives.fill)
def _fill(target: types.Array, _: types.Type) -> Any:
    assert target.layout == "C"

    def emit(context: Any, builder: Any, _: Any, values: Any) -> ir.Value:
        array = context.make_array(target)(context, builder, values[0])
        with cgutils.for_range(builder, array.nitems) as loop:
            builder.store(values[1], builder.gep(array.data, [loop.index]))
        return context.get_dummy_value()

    return signature(types.none, target, target.dtype), emit


@implements(primitives.put_apart)
def _put_apart(target: types.Array, *_: types.Type) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> ir.Value:
        array = context.make_array(target)(context, builder, values[0])
        tag(
            builder.store(values[2], builder.gep(array.data, [values[1]])), builder.module, "result"
        )
        return context.get_dummy_value()

    return signature(types.none, target, types.int64, types.float64), emit


@implements(primitives.store_enum)
def _store_enum(*_: types.Type) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> ir.Value:
        builder.store(values[1], builder.inttoptr(values[0], CODE.as_pointer()))
        return context.get_dummy_value()

    return signature(types.none, types.int64, types.int32), emit


@implements(primitives.column_of)
def _column_of(table: types.Array, _: Any, __: Any, like: types.UniTuple) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> ir.Value:
        array = context.make_array(table)(context, builder, values[0])
        places = ([builder.add(values[1], WORD(row)), values[2]] for row in range(len(like)))
        found = (cgutils.get_item_pointer(context, builder, table, array, p) for p in places)
        return context.make_tuple(builder, like, list(map(builder.load, found)))

    return signature(like, table, types.int64, types.int64, like), emit
