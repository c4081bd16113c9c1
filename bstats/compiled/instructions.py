"""Teaches numba the functions of lanes.py, as LLVM's vector instructions, which suit any processor.

Left to itself, the compiler does not use vectors in a Fourier transform: it cannot tell that the rows which a
step combines do not overlap.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import extending, types

from bstats.compiled import lanes
from bstats.compiled.lanes import BLOCK, LANES

VECTOR, INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
FLAT = types.float32[::1]

Pair = tuple[Any, Any]  # the vectors of real and of imaginary parts


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@extending.register_model(LanesType)
class LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.ArrayType(VECTOR, 2))


PAIR = LanesType()


def instruction(function: Callable[..., Any], signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """The decorated function emits the code. It gets arrays as pointers, and lanes as a :data:`Pair`."""

    def accepts(context: Any, given: Any, wanted: Any) -> bool:
        is_lossy = isinstance(given, types.Complex) != isinstance(wanted, types.Complex)
        return not is_lossy and context.can_convert(given, wanted) is not None

    def typing(context: Any) -> Callable[..., Any]:
        def typer(first: Any, second: Any = None, third: Any = None, fourth: Any = None) -> Any:
            given = [kind for kind in (first, second, third, fourth) if kind is not None]
            pairs = zip(given, signature.args, strict=False)
            fits = len(given) == len(signature.args) and all(accepts(context, *pair) for pair in pairs)
            return signature if fits else None

        return typer

    def register(emit: Callable[..., Any]) -> Callable[..., Any]:
        def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
            given = [_opened(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
            result = emit(builder, *given)
            return context.get_dummy_value() if result is None else _packed(builder, result)

        extending.type_callable(function)(typing)
        extending.lower_builtin(function, *signature.args)(lower)
        return emit

    return register


def _opened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == FLAT:
        return context.make_array(kind)(context, builder, value).data
    if kind in (PAIR, types.complex64):
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    return value


def _packed(builder: Any, pair: Pair) -> Any:
    empty = ir.ArrayType(VECTOR, 2)(ir.Undefined)
    return builder.insert_value(builder.insert_value(empty, pair[0], 0), pair[1], 1)


def _address(builder: Any, values: Any, offset: int) -> Any:
    return builder.bitcast(builder.gep(values, [INDEX(offset)]), VECTOR.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INDEX, LANES)(order))


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(VECTOR(ir.Undefined), number, INDEX(0))
    return _shuffled(builder, first, first, [0] * LANES)


@instruction(lanes.load, PAIR(FLAT, types.intp))
def _load(builder: Any, values: Any, start: Any) -> Pair:
    block = builder.gep(values, [start])
    real, imaginary = (builder.load(_address(builder, block, offset), align=4) for offset in (0, LANES))
    return real, imaginary


@instruction(lanes.store, types.void(FLAT, types.intp, PAIR))
def _store(builder: Any, values: Any, start: Any, pair: Pair) -> None:
    block = builder.gep(values, [start])
    for vector, offset in zip(pair, (0, LANES), strict=True):
        builder.store(vector, _address(builder, block, offset), align=4)


@instruction(lanes.same, PAIR(types.float32))
def _same(builder: Any, value: Any) -> Pair:
    return _spread(builder, value), _spread(builder, value)


@instruction(lanes.turned, PAIR(PAIR))
def _turned(builder: Any, z: Pair) -> Pair:
    return z[1], builder.fneg(z[0])


@instruction(lanes.each_times, PAIR(PAIR, PAIR))
def _each_times(builder: Any, a: Pair, b: Pair) -> Pair:
    return builder.fmul(a[0], b[0]), builder.fmul(a[1], b[1])


@instruction(operator.add, PAIR(PAIR, PAIR))
def _add(builder: Any, a: Pair, b: Pair) -> Pair:
    return builder.fadd(a[0], b[0]), builder.fadd(a[1], b[1])


@instruction(operator.sub, PAIR(PAIR, PAIR))
def _subtract(builder: Any, a: Pair, b: Pair) -> Pair:
    return builder.fsub(a[0], b[0]), builder.fsub(a[1], b[1])


@instruction(operator.mul, PAIR(PAIR, types.float32))
def _times_real(builder: Any, z: Pair, number: Any) -> Pair:
    factor = _spread(builder, number)
    return builder.fmul(z[0], factor), builder.fmul(z[1], factor)


@instruction(operator.mul, PAIR(PAIR, types.complex64))
def _times_complex(builder: Any, z: Pair, number: Pair) -> Pair:
    a, b = (_times_real(builder, z, part) for part in number)
    return builder.fsub(a[0], b[1]), builder.fadd(a[1], b[0])


@instruction(lanes.transpose, types.void(FLAT, types.intp, FLAT, types.intp))
def _transpose(builder: Any, source: Any, start: Any, values: Any, place: Any) -> None:
    tile, target = builder.gep(source, [start]), builder.gep(values, [place])
    for top, left in product((0, LANES), repeat=2):
        rows = [
            builder.load(_address(builder, tile, (top + n) * BLOCK + left), align=4) for n in range(LANES)
        ]
        for n, column in enumerate(_columns(builder, rows)):
            builder.store(column, _address(builder, target, (left + n) * BLOCK + top), align=4)


def _columns(builder: Any, rows: list[Any]) -> list[Any]:
    """Of 8x8 values. Rows are interleaved twice within their halves, and then the halves are exchanged."""
    within = [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]
    halves = [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]
    for _ in range(2):
        rows = [_shuffled(builder, rows[n], rows[n + 2], order) for n in (0, 1, 4, 5) for order in within]
    return [_shuffled(builder, rows[n], rows[n + 4], order) for order in halves for n in range(4)]
