"""A numba type for the values at all nodes of a step, held in the processor's vector registers.

LLVM does not vectorise loops this short by itself. Lanes take ``+ - * /`` with each other and with floats.
An ``index`` below is an integer or a tuple, and names a row of an array whose last axis has length SIZE.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .._compiled import compiled_from
from .polynomials import SIZE

compiled_from(__name__)

_VECTOR = ir.VectorType(ir.DoubleType(), SIZE)
_FUSED = ("contract",)

Lanes = Any


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), SIZE)([0] * SIZE))


def _define_arithmetic(operation: Any, instruction: str) -> None:
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    type_callable(operation)(lambda context: lambda a, b: _LANES if (a, b) in pairs else None)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, x) for x in arguments), flags=_FUSED)

    for pair in pairs:
        lower_builtin(operation, *pair)(emit)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of the row that the first two arguments name."""
    (array_type, index_type), (array, index) = signature.args[:2], arguments[:2]
    if isinstance(index_type, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, index), index_type, strict=True))
    else:
        parts = [(index, index_type)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    indices = [*indices, context.get_constant(types.intp, 0)]
    view = context.make_array(array_type)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, array_type, view, indices)


def _load(builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)


def _entries(builder: Any, address: Any) -> list[Any]:
    return [builder.load(builder.gep(address, [ir.IntType(32)(k)])) for k in range(SIZE)]


def _sum(builder: Any, terms: list[Any]) -> Any:
    while len(terms) > 1:
        terms = [*terms[2:], builder.fadd(terms[0], terms[1], flags=_FUSED)]
    return terms[0]


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """A row as Lanes."""
    return _LANES(array, index), lambda *call: _load(call[1], _row(*call))


@intrinsic
def put(typing: Any, array: Any, index: Any, values: Any) -> Any:
    """Set a row to Lanes, or to one float."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_row(context, builder, signature, arguments), _VECTOR.as_pointer())
        builder.store(_spread(builder, arguments[2]), address, align=8)
        return context.get_dummy_value()

    return types.none(array, index, values), emit


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """One float in each lane."""
    return _LANES(types.float64), lambda context, builder, _, arguments: _spread(builder, arguments[0])


@intrinsic
def total(typing: Any, values: Any) -> Any:
    """The sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _sum(builder, [builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in range(SIZE)])

    return types.float64(values), emit


@intrinsic
def magnitude(typing: Any, values: Any) -> Any:
    """The absolute value in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{SIZE}f64"), arguments
        )

    return _LANES(values), emit


@intrinsic
def combine(typing: Any, matrix: Any, values: Any) -> Any:
    """The sum of the rows of a square matrix, each times its lane of ``values``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        sums: list[Any] = []
        for k in range(SIZE):
            row = _load(builder, builder.gep(first, [ir.IntType(32)(k * SIZE)]))
            weight = _spread(builder, builder.extract_element(arguments[1], ir.IntType(32)(k)))
            term = builder.fmul(row, weight, flags=_FUSED)
            sums.append(term if k < 2 else builder.fadd(sums[k - 2], term, flags=_FUSED))
        return _sum(builder, sums[-2:])

    return (_LANES(matrix, values), emit) if matrix.layout == "C" else None


@intrinsic
def horner(typing: Any, array: Any, index: Any, x: Any) -> Any:
    """The polynomial whose monomial coefficients are a row, at a float or in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        point = arguments[2]
        terms = _entries(builder, _row(context, builder, signature, arguments))
        terms = [_spread(builder, term) for term in terms] if point.type == _VECTOR else terms
        square = builder.fmul(point, point)
        for k in range(SIZE - 3, -1, -1):  # the even and the odd part side by side
            terms[k] = builder.fadd(terms[k], builder.fmul(square, terms[k + 2], flags=_FUSED), flags=_FUSED)
        return builder.fadd(terms[0], builder.fmul(point, terms[1], flags=_FUSED), flags=_FUSED)

    return x(array, index, x), emit
