"""Teaches numba the functions of vectors.py, as LLVM's vector instructions, which suit any processor.

Left to itself, the compiler does not use vectors in a Fourier transform: it cannot tell that the rows which a
step combines do not overlap.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import extending, types

from bstats.geometry.transform.lanes import vectors
from bstats.geometry.transform.lanes.vectors import BLOCK, LANES

VECTOR, HALF = (ir.VectorType(ir.FloatType(), size) for size in (BLOCK, LANES))
INDEX = ir.IntType(32)
FLAT = types.float32[::1]

SWAPPED = [*range(LANES, BLOCK), *range(LANES)]  # the imaginary parts, and then the real ones
CONJUGATE = VECTOR([1.0] * LANES + [-1.0] * LANES)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@extending.register_model(LanesType)
class LanesModel(extending.models.PrimitiveModel):
    """One vector. Where the processor's registers are narrower, LLVM divides it between several."""

    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, VECTOR)


Z = LanesType()


def instruction(function: Callable[..., Any], signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Define a function of vectors.py for numba.

    The decorated function emits the code. It gets arrays as pointers, and lanes as vectors.
    """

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
            return context.get_dummy_value() if result is None else result

        extending.type_callable(function)(typing)
        extending.lower_builtin(function, *signature.args)(lower)
        return emit

    return register


def _opened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == FLAT:
        return context.make_array(kind)(context, builder, value).data
    if kind == types.complex64:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    return value


def _address(builder: Any, values: Any, offset: Any, kind: Any = VECTOR) -> Any:
    return builder.bitcast(builder.gep(values, [offset]), kind.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INDEX, len(order))(order))


@instruction(vectors.load, Z(FLAT, types.intp))
def _load(builder: Any, values: Any, start: Any) -> Any:
    return builder.load(_address(builder, values, start), align=4)


@instruction(vectors.store, types.void(FLAT, types.intp, Z))
def _store(builder: Any, values: Any, start: Any, z: Any) -> None:
    builder.store(z, _address(builder, values, start), align=4)


@instruction(vectors.same, Z(types.float32))
def _same(builder: Any, value: Any) -> Any:
    first = builder.insert_element(VECTOR(ir.Undefined), value, INDEX(0))
    return _shuffled(builder, first, first, [0] * BLOCK)


@instruction(vectors.turned, Z(Z))
def _turned(builder: Any, z: Any) -> Any:
    return _each_times(builder, _shuffled(builder, z, z, SWAPPED), CONJUGATE)


@instruction(vectors.each_times, Z(Z, Z))
def _each_times(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b)


@instruction(operator.add, Z(Z, Z))
def _add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b)


@instruction(operator.sub, Z(Z, Z))
def _subtract(builder: Any, a: Any, b: Any) -> Any:
    return builder.fsub(a, b)


@instruction(operator.mul, Z(Z, types.float32))
def _times_real(builder: Any, z: Any, number: Any) -> Any:
    return builder.fmul(z, _same(builder, number))


@instruction(operator.mul, Z(Z, types.complex64))
def _times_complex(builder: Any, z: Any, number: tuple[Any, Any]) -> Any:
    """z (a + ib) = a z - b (-i z). The signs go with b, which a loop then prepares once."""
    signed = _times_real(builder, CONJUGATE, number[1])
    crossed = builder.fmul(_shuffled(builder, z, z, SWAPPED), signed)
    return builder.fsub(_times_real(builder, z, number[0]), crossed)


@instruction(vectors.transpose, types.void(FLAT, types.intp, FLAT, types.intp))
def _transpose(builder: Any, source: Any, start: Any, values: Any, place: Any) -> None:
    tile, target = builder.gep(source, [start]), builder.gep(values, [place])
    for top, left in product((0, LANES), repeat=2):
        places = [_address(builder, tile, INDEX((top + n) * BLOCK + left), HALF) for n in range(LANES)]
        for n, column in enumerate(_columns(builder, [builder.load(row, align=4) for row in places])):
            builder.store(column, _address(builder, target, INDEX((left + n) * BLOCK + top), HALF), align=4)


def _columns(builder: Any, rows: list[Any]) -> list[Any]:
    """The columns of 8x8 values.

    Rows are interleaved twice within their halves, and then the halves are exchanged.
    """
    within = [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]
    halves = [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]
    for _ in range(2):
        rows = [_shuffled(builder, rows[n], rows[n + 2], order) for n in (0, 1, 4, 5) for order in within]
    return [_shuffled(builder, rows[n], rows[n + 4], order) for order in halves for n in range(4)]
