"""Several numbers that a kernel holds in the processor's vector registers, and works on at once.

numba vectorises long loops by itself, but it keeps their sums in memory. With these a short sum stays in
registers, which is several times quicker. LLVM splits them to fit any processor. No bound is checked.

``+``, ``-`` and ``*`` work lane by lane, and a plain number stands for itself in every lane.
Integer lanes are fixed-point: a sum stops at `FULL`, and a product is ``a * b // 2**16``.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument
LANES, DOUBLE_LANES = 32, 4  # of float32 or integers, and of float64
FULL = 2**15 - 1
_VECTORS = {
    types.float32: ir.VectorType(ir.FloatType(), LANES),
    types.float64: ir.VectorType(ir.DoubleType(), DOUBLE_LANES),
    types.int16: ir.VectorType(ir.IntType(16), LANES),
    types.int8: ir.VectorType(ir.IntType(8), LANES),
}
Operation = Callable[..., Any]  # takes LLVM's builder and vectors


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.vector = dtype, _VECTORS[dtype]
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    assert kind.layout == "C"
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    if isinstance(kind, _Lanes):
        return value
    number = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(lanes.vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.vector.count)(None))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The lanes from ``array.flat[index]`` on."""
    lanes = _Lanes(array.dtype)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values)
        return builder.load(builder.bitcast(address, lanes.vector.as_pointer()), align=1)

    return lanes(array, types.intp), build


@intrinsic
def across(typing: Any, arrays: Any, index: Any) -> Any:
    """``array[index]`` of each of `DOUBLE_LANES` arrays of one type, as float64."""
    lanes, kind = _Lanes(types.float64), arrays.dtype

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(kind.dtype), DOUBLE_LANES)(None)
        for k, array in enumerate(cgutils.unpack_tuple(builder, values[0])):
            number = builder.load(_address(context, builder, kind, array, values[1]))
            vector = builder.insert_element(vector, number, ir.IntType(32)(k))
        return (builder.sitofp if _is_whole(vector) else builder.fpext)(vector, lanes.vector)

    return lanes(arrays, types.intp), build


@intrinsic
def jumps(typing: Any, array: Any, index: Any) -> Any:
    """``abs(array[i] - array[i - 1])`` from `index` on, as float32. Integers do not overflow."""
    lanes = _Lanes(types.float32)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = ir.VectorType(context.get_value_type(array.dtype), LANES).as_pointer()
        address = _address(context, builder, array, *values)
        a, b = (
            builder.load(builder.bitcast(builder.gep(address, [values[1].type(k)]), pointer), align=1)
            for k in (0, -1)
        )
        if _is_whole(a):
            high, low = (_call(builder, name, a.type, a, b) for name in ("smax", "smin"))
            return builder.uitofp(builder.sub(high, low), lanes.vector)
        return _call(builder, "fabs", lanes.vector, builder.fptrunc(builder.fsub(a, b), lanes.vector))

    return lanes(array, types.intp), build


@intrinsic(prefer_literal=True)
def delayed(typing: Any, earlier: Any, lanes: Any, steps: Any) -> Any:
    """`lanes` moved up by a constant number of `steps`, with the last of the `earlier` ones before them."""
    count = lanes.vector.count
    chosen = [count - steps.literal_value + k for k in range(count)]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.shuffle_vector(*values[:2], ir.VectorType(ir.IntType(32), count)(chosen))

    return lanes(earlier, lanes, steps), build


@intrinsic
def every_fourth(typing: Any, array: Any, index: Any) -> Any:
    """The lanes ``array.flat[index::4]``. It reads all that lies between them, and three more."""
    lanes = _Lanes(array.dtype)
    count = lanes.vector.count

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide, address = (
            ir.VectorType(lanes.vector.element, 4 * count),
            _address(context, builder, array, *values),
        )
        both = builder.load(builder.bitcast(address, wide.as_pointer()), align=1), wide(None)
        return builder.shuffle_vector(
            *both, ir.VectorType(ir.IntType(32), count)(list(range(0, 4 * count, 4)))
        )

    return lanes(array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Put `lanes` at ``array.flat[index]``."""
    assert lanes.dtype == array.dtype

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(address, lanes.vector.as_pointer()), align=1)

    return types.void(array, types.intp, lanes), build


@intrinsic
def floats(typing: Any, lanes: Any) -> Any:
    """Integer lanes as float32."""
    result = _Lanes(types.float32)
    return _typed(lambda builder, a: builder.sitofp(a, result.vector), (lanes,), result)


@intrinsic
def wholes(typing: Any, lanes: Any) -> Any:
    """Lanes of float32 as int16. They are cut towards 0, and must fit."""
    result = _Lanes(types.int16)
    return _typed(lambda builder, a: builder.fptosi(a, result.vector), (lanes,), result)


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """One number in every lane: int16 if it is of that type, and else float32."""
    lanes = _Lanes(number if number == types.int16 else types.float32)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], number, lanes)

    return lanes(number), build


@intrinsic
def splat_doubles(typing: Any, number: Any) -> Any:
    lanes = _Lanes(types.float64)
    return lanes(number), lambda context, builder, _, values: _spread(
        context, builder, values[0], number, lanes
    )


def _typed(operation: Operation, kinds: tuple[Any, ...], result: Any = None) -> Any:
    """The signature and the code of `operation` on `kinds`, of which one at least is lanes."""
    lanes = next(kind for kind in kinds if isinstance(kind, _Lanes))

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = (_spread(context, builder, *pair, lanes) for pair in zip(values, kinds, strict=True))
        return operation(builder, *vectors)

    return (result or lanes)(*kinds), build


def _pairwise(operation: Operation, result: Any = None) -> Any:
    return intrinsic(lambda typing, a, b: _typed(operation, (a, b), result))


def _operator(symbol: Any, operation: Operation) -> None:
    function = _pairwise(operation)
    overload(symbol, inline="always")(
        lambda a, b: (lambda a, b: function(a, b)) if _Lanes in (type(a), type(b)) else None
    )


def _is_whole(a: Any) -> bool:
    return isinstance(a.type.element, ir.IntType)


def _call(builder: Any, name: str, result: Any, *vectors: Any) -> Any:
    kind = vectors[0].type
    signature = ir.FunctionType(result, [kind] * len(vectors))
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), vectors)


def _add(builder: Any, a: Any, b: Any) -> Any:
    return (
        _call(builder, "sadd.sat", a.type, a, b) if _is_whole(a) else builder.fadd(a, b, flags=["contract"])
    )


def _multiply(builder: Any, a: Any, b: Any) -> Any:
    if not _is_whole(a):
        return builder.fmul(a, b, flags=["contract"])
    wide = ir.VectorType(ir.IntType(32), LANES)
    product = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
    return builder.trunc(builder.ashr(product, wide([16] * LANES)), a.type)


def _above(builder: Any, a: Any, b: Any) -> Any:
    return builder.icmp_signed(">", a, b) if _is_whole(a) else builder.fcmp_ordered(">", a, b)


def _bits(builder: Any, mask: Any) -> Any:
    return builder.bitcast(mask, ir.IntType(mask.type.count))


def _any_above(builder: Any, a: Any, b: Any) -> Any:
    return cgutils.is_true(builder, _bits(builder, _above(builder, a, b)))


def _not_above(builder: Any, a: Any, b: Any) -> Any:
    return builder.zext(builder.not_(_bits(builder, _above(builder, a, b))), ir.IntType(64))


_operator(operator.add, _add)
_operator(operator.mul, _multiply)
_operator(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
any_above = _pairwise(_any_above, types.boolean)
not_above = _pairwise(_not_above, types.int64)  # bit k is set unless a > b in lane k
# Both give b where either is NaN.
larger = _pairwise(lambda builder, a, b: builder.select(_above(builder, a, b), a, b))
smaller = _pairwise(lambda builder, a, b: builder.select(_above(builder, b, a), a, b))


@intrinsic
def where_above(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``np.where(a > b, then, otherwise)``."""
    return _typed(
        lambda builder, a, b, *two: builder.select(_above(builder, a, b), *two), (a, b, then, otherwise)
    )


@intrinsic
def added(typing: Any, lanes: Any) -> Any:
    """The sum of lanes of floats, always taken in the same order."""

    def add(builder: Any, a: Any) -> Any:
        while (half := a.type.count // 2) > 0:
            masks = (ir.VectorType(ir.IntType(32), half)(list(range(k, k + half))) for k in (0, half))
            a = builder.fadd(*(builder.shuffle_vector(a, a, mask) for mask in list(masks)))
        return builder.extract_element(a, ir.IntType(32)(0))

    return _typed(add, (lanes,), lanes.dtype)


@intrinsic
def largest(typing: Any, lanes: Any) -> Any:
    """The largest of lanes of floats, as a number."""
    name = "vector.reduce.fmax"
    return _typed(lambda builder, a: _call(builder, name, a.type.element, a), (lanes,), lanes.dtype)
