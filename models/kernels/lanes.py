"""Vectors of float32 for numba, so that a kernel says which numbers stay in registers.

LLVM maps them onto whatever the processor has. `load`, `store`, `item` and `five` take a flat index into a contiguous
array, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compiling import FAST_MATH, target_features

# One register. Wider vectors than the processor has would spill the kernels' sums to memory.
WIDTH = 16 if "+avx512f" in target_features() else 8
Lanes = Any
_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"lanes{width}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.width))


def holds(array: Any, dtype: Any = types.float32) -> bool:
    return isinstance(array, types.Array) and array.dtype == dtype and array.layout == "C"


def pointer_to(context: Any, builder: Any, array_type: Any, array: Any, index: Any, kind: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    return pointer_to(context, builder, signature.args[0], arguments[0], arguments[1], kind)


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def repeated(builder: Any, number: Any, width: int = WIDTH) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(_FLOAT, width), None), number, _INDEX(0))
    return _pick(builder, first, [0] * width)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    if isinstance(kind, _Lanes):
        return value
    return repeated(builder, context.cast(builder, value, kind, types.float32), width)


def _readers(width: int) -> tuple[Any, Any]:
    """For vectors of this width: one that loads, and one that repeats a number."""

    def loading(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, signature, arguments, ir.VectorType(_FLOAT, width)), align=4)

        return (_Lanes(width)(array, types.intp), emit) if holds(array) else None

    def filling(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _as_lanes(context, builder, arguments[0], types.float32, width)

        return _Lanes(width)(types.float32), emit

    return intrinsic(loading), intrinsic(filling)


load, filled = _readers(WIDTH)
# Several vectors side by side. LLVM splits only powers of two well.
BLOCK = 4 * WIDTH
load_block, _ = _readers(BLOCK)


@intrinsic  # type: ignore[untyped-decorator]
def item(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, context.get_data_type(array.dtype)))

    return (array.dtype(array, types.intp), emit) if holds(array, array.dtype) else None


@intrinsic  # type: ignore[untyped-decorator]
def five(_: Any, array: Any, index: Any) -> Any:
    """The five items from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _address(context, builder, signature, arguments, context.get_data_type(array.dtype))
        items = [builder.load(builder.gep(first, [_INDEX(n)])) for n in range(5)]
        return context.make_tuple(builder, signature.return_type, items)

    return (types.UniTuple(array.dtype, 5)(array, types.intp), emit) if holds(array, array.dtype) else None


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, arguments[2].type), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, value), emit) if holds(array) and isinstance(value, _Lanes) else None


@intrinsic  # type: ignore[untyped-decorator]
def gather_pairs(_: Any, array: Any, index: Any, offsets: Any, first: Any) -> Any:
    """The numbers at `index` plus each of the offsets from `first` on; and the numbers that follow those."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, pair = context.make_array(offsets)(context, builder, arguments[2]).data, ir.VectorType(_FLOAT, 2)
        parts = []
        for lane in range(WIDTH):
            offset = builder.load(builder.gep(table, [builder.add(arguments[3], arguments[3].type(lane))]))
            place = (arguments[0], builder.add(arguments[1], offset))
            parts.append(builder.load(_address(context, builder, signature, place, pair), align=4))
        while len(parts) > 1:
            both = list(range(2 * parts[0].type.count))
            order = ir.Constant(ir.VectorType(_INDEX, len(both)), both)
            parts = [builder.shuffle_vector(a, b, order) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        halves = [_pick(builder, parts[0], list(range(start, 2 * WIDTH, 2))) for start in (0, 1)]
        return context.make_tuple(builder, signature.return_type, halves)

    result = types.UniTuple(_Lanes(WIDTH), 2)
    return (
        (result(array, types.intp, offsets, types.intp), emit) if holds(array) and holds(offsets, types.intp) else None
    )


def _greater(builder: Any, a: Any, b: Any, flags: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _lesser(builder: Any, a: Any, b: Any, flags: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _reduction(combine: Callable[..., Any]) -> Any:
    def reducing(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector = arguments[0]
            while (half := vector.type.count // 2) > 0:
                halves = (_pick(builder, vector, list(range(start, start + half))) for start in (0, half))
                vector = combine(builder, *halves, flags=())
            return builder.extract_element(vector, _INDEX(0))

        return (types.float32(value), emit) if value == _Lanes(WIDTH) else None

    return intrinsic(reducing)


def at_least(value: Lanes, limit: float) -> Lanes:
    raise NotImplementedError("only in compiled code")


def at_most(value: Lanes, limit: float) -> Lanes:
    raise NotImplementedError("only in compiled code")


def _define(function: Callable[..., Any], combine: Callable[..., Any]) -> None:
    """For two vectors, or a vector and a number."""

    def typer(a: Any, b: Any) -> Any:
        vectors = {kind for kind in (a, b) if not isinstance(kind, types.Number)}
        return vectors.pop() if len(vectors) == 1 and isinstance(next(iter(vectors)), _Lanes) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        operands = (_as_lanes(context, builder, *pair, signature.return_type.width) for pair in pairs)
        return combine(builder, *operands, flags=tuple(sorted(FAST_MATH - {"arcp", "reassoc"})))

    type_callable(function)(lambda _: typer)
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *kinds)(emit)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), getattr(ir.IRBuilder, _instruction))
    _define(getattr(operator, "i" + _name), getattr(ir.IRBuilder, _instruction))
_define(at_least, _greater)
_define(at_most, _lesser)
total, largest = _reduction(ir.IRBuilder.fadd), _reduction(_greater)
