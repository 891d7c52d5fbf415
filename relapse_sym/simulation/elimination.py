"""Gaussian elimination inside compiled code, in LAPACK's layout: ``matrix[column, row]``, pivots from 1."""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.extending import get_cython_function_address, intrinsic

from .._compiled import inner
from .polynomials import Floats, Integers

# From this size on, LAPACK's speed outweighs the time that SciPy takes to import.
LARGE = 130


class Factors(NamedTuple):
    matrix: Floats
    pivots: Any
    vector: Floats
    sizes: Any  # LAPACK's order and status
    routine: Integers  # the address of dgetrf, or zero


def new_factors(size: int) -> Factors:
    routine = get_cython_function_address("scipy.linalg.cython_lapack", "dgetrf") if size >= LARGE else 0
    return Factors(
        np.zeros((size, size)),
        np.zeros(size, dtype=ctypes.c_int),
        np.zeros(size),
        np.array([size, 0], dtype=ctypes.c_int),
        np.array([routine], dtype=np.int64),
    )


@intrinsic
def _call_dgetrf(typing: Any, address: Any, sizes: Any, matrix: Any, pivots: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size, entries, rows = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[1:], arguments[1:], strict=True)
        )
        pointers = [size, size, entries, size, rows, builder.gep(size, [ir.IntType(32)(1)])]
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.none(address, sizes, matrix, pivots), emit


@inner
def _subtract(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target) if factor else 0):
        target[i] -= factor * source[i]


@inner
def factorise(factors: Any) -> None:
    matrix, pivots, _, sizes, routine = factors
    if routine[0]:
        _call_dgetrf(routine[0], sizes, matrix, pivots)
        return
    size = len(pivots)
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[k, i]) > abs(matrix[k, best]):
                best = i
        pivots[k] = best + 1
        for j in range(size if best != k else 0):
            matrix[j, k], matrix[j, best] = matrix[j, best], matrix[j, k]
        inverse = 1 / matrix[k, k]
        for i in range(k + 1, size):
            matrix[k, i] *= inverse
        for j in range(k + 1, size):
            _subtract(matrix[j, k + 1 :], matrix[j, k], matrix[k, k + 1 :])


@inner
def solve(matrix: Floats, pivots: Any, vector: Floats) -> None:
    size = len(pivots)
    for k in range(size):
        vector[k], vector[pivots[k] - 1] = vector[pivots[k] - 1], vector[k]
    for k in range(size):
        _subtract(vector[k + 1 :], vector[k], matrix[k, k + 1 :])
    for k in range(size - 1, -1, -1):
        vector[k] /= matrix[k, k]
        _subtract(vector[:k], vector[k], matrix[k, :k])
