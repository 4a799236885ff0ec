"""Vectors of eight or sixteen float32 or four float64 numbers, for kernels.

The kernels' loops are a few vectors long, where the compiler's own vectoriser spends its time on
tests and remainders. With these the loops are written as they run. They take `+ - * /`, with each
other or with numbers. LLVM turns them into AVX, SSE or NEON, whichever the processor has.
A wide vector is one register with AVX-512, and two with AVX2.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba.extending
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDE, SINGLES, DOUBLES = 16, 8, 4

Vector = Any
Emit = Callable[..., Any]

intrinsic: Any = numba.extending.intrinsic  # Its stubs count the typing context as an argument.
_BIT_INDEX = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, count: int | None = None) -> None:
        self.element = element
        self.count = count or (SINGLES if element == types.float32 else DOUBLES)
        super().__init__(f"{self.count}x{element}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_BIT_INDEX, len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    if kind == lanes:
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    number = context.cast(builder, value, kind, lanes.element)
    return _shuffle(
        builder, builder.insert_element(empty, number, _BIT_INDEX(0)), [0] * lanes.count
    )


def _lanes_among(kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Lanes)), None)


def _on_vectors(emit: Emit) -> Emit:
    """The code generator that calls `emit(builder, *arguments)`, with each number made a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _lanes_among([*signature.args, signature.return_type])
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair, lanes) for pair in pairs))

    return generate


def _type_of_arithmetic(context: Any) -> Any:
    return lambda a, b: _lanes_among([a, b])


for _name, _emit in {
    "add": ir.IRBuilder.fadd,
    "sub": ir.IRBuilder.fsub,
    "mul": ir.IRBuilder.fmul,
    "truediv": ir.IRBuilder.fdiv,
}.items():
    for _operator in getattr(operator, _name), getattr(operator, f"i{_name}"):
        type_callable(_operator)(_type_of_arithmetic)
        for _kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
            lower_builtin(_operator, *_kinds)(_on_vectors(_emit))


def _unary(emit: Emit, result: Callable[[Any], Any] = lambda kind: kind) -> Any:
    return intrinsic(lambda typing, a: (result(a)(a), _on_vectors(emit)))


def _binary(emit: Emit, result: Any = None) -> Any:
    return intrinsic(lambda typing, a, b: ((result or a)(a, b), _on_vectors(emit)))


def _llvm(name: str) -> Emit:
    def emit(builder: Any, a: Any) -> Any:
        suffix = f"v{a.type.count}{a.type.element.intrinsic_name}"
        form = ir.FunctionType(a.type, [a.type])
        function = cgutils.get_or_insert_function(builder.module, form, f"llvm.{name}.{suffix}")
        return builder.call(function, [a])

    return emit


def _pick(comparison: str) -> Emit:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _reduce(combine: Emit) -> Emit:
    def emit(builder: Any, a: Any) -> Any:
        while half := a.type.count // 2:
            parts = (_shuffle(builder, a, list(range(at, at + half))) for at in (0, half))
            a = combine(builder, *parts)
        return builder.extract_element(a, _BIT_INDEX(0))

    return emit


def _bits(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(a.type.count))
    return builder.zext(bits, ir.IntType(64))


_WIDE = _Lanes(types.float32, WIDE)

# A vector of one number.
wide = _unary(lambda builder, a: a, lambda kind: _WIDE)
singles = _unary(lambda builder, a: a, lambda kind: _Lanes(types.float32))
doubles = _unary(lambda builder, a: a, lambda kind: _Lanes(types.float64))
# Lane by lane.
root, rounded = _unary(_llvm("sqrt")), _unary(_llvm("rint"))
larger = _binary(_pick(">"))
# Across the lanes. Bit n of `above(a, b)` says whether a > b in lane n.
backwards = _unary(lambda builder, a: _shuffle(builder, a, list(range(a.type.count))[::-1]))
swapped_pairs = _unary(
    lambda builder, a: _shuffle(builder, a, [n ^ 1 for n in range(a.type.count)])
)
total = _unary(_reduce(ir.IRBuilder.fadd), lambda lanes: lanes.element)
largest = _unary(_reduce(_pick(">")), lambda lanes: lanes.element)
above = _binary(_bits, types.int64)


def _lanes_in(source: Any) -> _Lanes:
    return _Lanes(source.dtype if isinstance(source, types.Array) else types.float32)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of an element of an array or of a `Table`; the index is a number or a tuple, never negative."""
    source, index = signature.args[:2]
    several = isinstance(index, types.BaseTuple)
    parts = cgutils.unpack_tuple(builder, values[1]) if several else [values[1]]
    kinds = index if several else [index]
    indices = [context.cast(builder, *pair, types.intp) for pair in zip(parts, kinds, strict=True)]
    if not isinstance(source, types.Array):
        return builder.gep(builder.inttoptr(values[0], ir.FloatType().as_pointer()), indices)
    array = context.make_array(source)(context, builder, values[0])
    return cgutils.get_item_pointer(context, builder, source, array, indices)


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = context.get_value_type(signature.return_type).as_pointer()
    pointer = builder.bitcast(_address(context, builder, signature, values), vector)
    return builder.load(pointer, align=4)


def _load_widened(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = ir.VectorType(ir.FloatType(), DOUBLES).as_pointer()
    pointer = builder.bitcast(_address(context, builder, signature, values), vector)
    return builder.fpext(builder.load(pointer, align=4), ir.VectorType(ir.DoubleType(), DOUBLES))


def _spread(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    lanes, number = (
        signature.return_type,
        builder.load(_address(context, builder, signature, values)),
    )
    return _as_vector(context, builder, number, lanes.element, lanes)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer = _address(context, builder, signature, values)
    builder.store(values[2], builder.bitcast(pointer, values[2].type.as_pointer()), align=4)
    return context.get_dummy_value()


def _lowest_bit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.cttz(values[0], cgutils.true_bit)


# `load` reads a vector from an index on, and `spread` one number into every lane. No bounds are checked.
load = intrinsic(lambda typing, source, index: (_lanes_in(source)(source, index), _load))
spread = intrinsic(lambda typing, source, index: (_lanes_in(source)(source, index), _spread))
# Four float32 numbers of a table, as doubles.
load_widened = intrinsic(
    lambda typing, table, at: (_Lanes(types.float64)(table, at), _load_widened)
)
load_wide = intrinsic(lambda typing, source, index: (_WIDE(source, index), _load))
spread_wide = intrinsic(lambda typing, source, index: (_WIDE(source, index), _spread))
store = intrinsic(lambda typing, to, index, vector: (types.none(to, index, vector), _store))
lowest_bit = intrinsic(lambda typing, bits: (types.int64(types.int64), _lowest_bit))


def padded(count: int, lanes: int) -> int:
    """`count`, rounded up to whole vectors."""
    return -(-count // lanes) * lanes
