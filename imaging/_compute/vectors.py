"""Sixteen float32 values as one operand of a compiled kernel, with +, - and * lane by lane.

They serve the loops that the compiler leaves scalar or fills with repeated loads: reads and writes at
scattered places, stencils, and the short runs of an absorbing layer. A vector is a plain LLVM vector, split
into whatever registers the processor has. Arrays are contiguous, indices are flat, and nothing is checked.

Numba's cache does not notice a change to this file: delete the kernels' *.nbi files after one.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from .buffers import LANES

NEGLIGIBLE = 1e-24  # fields are scaled to about 1, and denormal numbers are slow

_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
_ALL, _FOUR = ir.VectorType(_FLOAT, LANES), ir.VectorType(_FLOAT, 4)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _ALL)


_VECTOR = _Vector()


def _pointer(context: Any, builder: Any, numba_type: Any, array: Any, index: Any, kind: Any) -> Any:
    data = context.make_array(numba_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    mask = list(lanes)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(mask)), mask))


def _first(builder: Any, value: Any) -> Any:
    return builder.insert_element(ir.Constant(_FOUR, ir.Undefined), value, _INDEX(0))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """``array[index : index + 16]``."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, values[0], values[1], _ALL), align=4)

    return _VECTOR(array, types.uint64), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """``array[index : index + 16] = vector``."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, array, values[0], values[1], _ALL), align=4)

    return types.void(array, types.uint64, vector), generate


@intrinsic
def fourfold(_: Any, array: Any, index: Any) -> Any:
    """Each of ``array[index : index + 4]``, four times."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        four = builder.load(_pointer(context, builder, array, values[0], values[1], _FOUR), align=4)
        return _shuffle(builder, four, four, (lane // 4 for lane in range(LANES)))

    return _VECTOR(array, types.uint64), generate


@intrinsic
def neighbours(_: Any, samples: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The complex ``samples`` at a, a + 1, b, b + 1, c, c + 1, d and d + 1."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = [
            builder.load(_pointer(context, builder, samples, values[0], index, _FOUR), align=4)
            for index in values[1:]
        ]
        halves = [_shuffle(builder, pairs[i], pairs[i + 1], range(8)) for i in (0, 2)]
        return _shuffle(builder, halves[0], halves[1], range(LANES))

    return _VECTOR(samples, *[types.uint64] * 4), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """``value`` sixteen times."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = _first(builder, values[0])
        return _shuffle(builder, first, first, [0] * LANES)

    return _VECTOR(types.float32), generate


@intrinsic(prefer_literal=True)
def window(_: Any, left: Any, right: Any, start: Any) -> Any:
    """The lanes from ``start``, a constant, of two vectors laid end to end."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[1], (start.literal_value + lane for lane in range(LANES)))

    return _VECTOR(_VECTOR, _VECTOR, start), generate


@intrinsic
def flushed(_: Any, vector: Any) -> Any:
    """The vector, with 0 in each lane that is negligible. NaN stays."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = ir.VectorType(_INDEX, LANES)
        size = builder.and_(builder.bitcast(values[0], bits), bits([0x7FFFFFFF] * LANES))
        small = builder.fcmp_ordered("<", builder.bitcast(size, _ALL), _ALL([NEGLIGIBLE] * LANES))
        return builder.select(small, _ALL(None), values[0])

    return _VECTOR(_VECTOR), generate


@intrinsic
def add_taps(_: Any, out: Any, index: Any, table: Any, row: Any, re: Any, im: Any) -> Any:
    """Add (re, im) times each of ``table[row : row + 4]`` to the pairs of ``out[index : index + 8]``."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        cells = _pointer(context, builder, out, values[0], values[1], ir.VectorType(_FLOAT, 8))
        weights = builder.load(_pointer(context, builder, table, values[2], values[3], _FOUR), align=4)
        weights = _shuffle(builder, weights, weights, (lane // 2 for lane in range(8)))
        pairs = _shuffle(builder, _first(builder, values[4]), _first(builder, values[5]), [0, 4] * 4)
        taps = builder.fmul(weights, pairs, flags=["fast"])
        builder.store(builder.fadd(builder.load(cells, align=4), taps, flags=["fast"]), cells, align=4)

    return types.void(out, types.uint64, table, types.uint64, types.float32, types.float32), generate


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=("contract",))

        return _VECTOR(_VECTOR, _VECTOR), generate

    @overload(symbol)
    def _(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        return (lambda left, right: apply(left, right)) if left == right == _VECTOR else None


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
