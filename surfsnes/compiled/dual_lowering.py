"""The instructions for duals.py. It is imported only to compile."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature

from surfsnes.compiled import duals
from surfsnes.compiled.lowering import DOUBLE, implements

# A dual's value, and then its partials.
Parts = list[ir.Value]
_ZERO, _ONE = DOUBLE(0.0), DOUBLE(1.0)
# For the partials only. They let LLVM drop each product with a seed's 0.
_FLAGS = ("nnan", "nsz", "contract")


class DualType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"dual{width}")

    def unify(self, _: object, other: types.Type) -> types.Type | None:
        if isinstance(other, DualType):
            return DualType(max(self.width, other.width))
        return self if isinstance(other, types.Number | types.Boolean) else None


@extending.register_model(DualType)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: object, kind: DualType) -> None:
        super().__init__(manager, kind, ir.ArrayType(DOUBLE, 1 + kind.width))


def _packed(builder: Any, parts: Parts) -> ir.Value:
    result = ir.ArrayType(DOUBLE, len(parts))(ir.Undefined)
    for i, part in enumerate(parts):
        result = builder.insert_value(result, part, i)
    return result


def _parts(context: Any, builder: Any, kind: types.Type, x: ir.Value, width: int) -> Parts:
    if isinstance(kind, DualType):
        parts = [builder.extract_value(x, i) for i in range(1 + kind.width)]
    else:
        parts = [context.cast(builder, x, kind, types.float64)]
    return parts + [_ZERO] * (1 + width - len(parts))


@extending.lower_cast(types.Number, DualType)
@extending.lower_cast(DualType, DualType)
def _widened(context: Any, builder: Any, kind: types.Type, to: DualType, x: ir.Value) -> ir.Value:
    return _packed(builder, _parts(context, builder, kind, x, to.width))


def _combined(b: Any, value: ir.Value, *terms: tuple[ir.Value, Parts]) -> Parts:
    """The chain rule, given the slope by each operand."""
    result = [value]
    for i in range(1, len(terms[0][1])):
        products = [b.fmul(by, x[i], flags=_FLAGS) for by, x in terms if x[i] is not _ZERO]
        result.append(b.fadd(*products, flags=_FLAGS) if len(products) > 1 else products[0])
    return result


def _quotient(b: Any, x: Parts, y: Parts) -> Parts:
    ratio, inverse = b.fdiv(x[0], y[0]), b.fdiv(_ONE, y[0])
    return _combined(b, ratio, (inverse, _combined(b, ratio, (_ONE, x), (b.fneg(ratio), y))))


def _choice(second_wins: str) -> Callable[..., Parts]:
    def rule(b: Any, x: Parts, y: Parts) -> Parts:
        is_second = b.fcmp_ordered(second_wins, y[0], x[0])
        return [b.select(is_second, q, p) for p, q in zip(x, y, strict=True)]

    return rule


def _absolute(b: Any, x: Parts) -> Parts:
    is_above, is_below = (b.fcmp_ordered(test, x[0], _ZERO) for test in "><")
    sign = b.select(is_above, _ONE, b.select(is_below, DOUBLE(-1.0), _ZERO))
    return _combined(b, b.select(is_below, b.fneg(x[0]), x[0]), (sign, x))


def _comparison(test: str) -> Callable[..., ir.Value]:
    return lambda b, x, y: b.fcmp_ordered(test, x[0], y[0])


def _define(function: Any, rule: Callable[..., Any], result: types.Type | None = None) -> None:
    """For any operands of which one is a dual."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            if width := max((getattr(kind, "width", 0) for kind in kinds), default=0):
                operands = (k if isinstance(k, DualType) else types.float64 for k in kinds)
                return signature(result or DualType(width), *operands)
            return None

    def emit(context: Any, builder: Any, call: Any, values: Any) -> ir.Value:
        width = max(getattr(kind, "width", 0) for kind in call.args)
        pairs = zip(call.args, values, strict=True)
        made = rule(builder, *(_parts(context, builder, *pair, width) for pair in pairs))
        return made if result else _packed(builder, made)

    for kinds in [
        (DualType,),
        (DualType, DualType),
        (DualType, types.Float),
        (types.Float, DualType),
    ]:
        extending.lower_builtin(function, *kinds)(emit)


_ARITHMETIC: dict[str, Callable[..., Parts]] = {
    "add": lambda b, x, y: _combined(b, b.fadd(x[0], y[0]), (_ONE, x), (_ONE, y)),
    "sub": lambda b, x, y: _combined(b, b.fsub(x[0], y[0]), (_ONE, x), (DOUBLE(-1.0), y)),
    "mul": lambda b, x, y: _combined(b, b.fmul(x[0], y[0]), (y[0], x), (x[0], y)),
    "truediv": _quotient,
}
for _name, _rule in _ARITHMETIC.items():
    _define(getattr(operator, _name), _rule)
    _define(getattr(operator, f"i{_name}"), _rule)
for _name, _test in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _comparison(_test), types.boolean)
_define(operator.neg, lambda b, x: [b.fneg(part) for part in x])
_define(abs, _absolute)
_define(max, _choice(">"))
_define(min, _choice("<"))


@implements(duals.dual)
def _dual(*kinds: types.Type) -> Any:
    call = signature(DualType(len(kinds) - 1), *[types.float64] * len(kinds))
    return call, lambda _, builder, __, values: _packed(builder, values)


@implements(duals.frozen)
def _frozen(x: types.Type) -> Any:
    return signature(types.float64, x), lambda c, b, _, v: _parts(c, b, x, v[0], 0)[0]


@implements(duals.partials)
def _partials(x: DualType) -> Any:
    kind = types.UniTuple(types.float64, x.width)
    return signature(kind, x), lambda c, b, _, v: c.make_tuple(
        b, kind, _parts(c, b, x, v[0], 0)[1:]
    )


@implements(duals.chained)
def _chained(_: types.Type, __: types.Type, x: types.Type) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> ir.Value:
        if not isinstance(x, DualType):
            return values[0]
        inner = _parts(context, builder, x, values[2], 0)
        return _packed(builder, _combined(builder, values[0], (values[1], inner)))

    result = x if isinstance(x, DualType) else types.float64
    return signature(result, types.float64, types.float64, x), emit
