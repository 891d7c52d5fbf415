"""The one polynomial degree that steps, histories and kernels share, and its nodes and matrices.

A polynomial lives on [-1, 1] and is stored by its monomial coefficients. They are always found through
the Legendre coefficients, which keeps the rounding error near that of the values.
"""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from .._compiled import compiled_from

compiled_from(__name__)

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

SIZE = 12  # coefficients of a polynomial, and points of a step: its start and the Radau nodes
STAGES = SIZE - 1


def _radau_nodes() -> Floats:
    series = legendre.Legendre.basis(STAGES) - legendre.Legendre.basis(STAGES - 1)
    nodes = np.sort(series.roots().real)
    nodes -= series(nodes) / series.deriv()(nodes)
    return np.concatenate([[-1.0], nodes[:-1], [1.0]])


def _differentiation(nodes: Floats) -> Floats:
    gaps = nodes[:, None] - nodes + np.eye(SIZE)
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps - np.eye(SIZE)
    return matrix - np.diag(matrix.sum(axis=1))


NODES = _radau_nodes()
FRACTIONS = (NODES + 1) / 2
GAUSS_NODES, GAUSS_WEIGHTS = legendre.leggauss(SIZE)

# Each matrix multiplies a row of values from the right. Slopes are by the fraction of a step.
DIFFERENTIATION = np.ascontiguousarray(2 * _differentiation(NODES).T)
# The Butcher matrix of Radau IIA, with zeros for the start of the step.
INTEGRATION = np.pad(np.linalg.inv(DIFFERENTIATION[1:, 1:]), (1, 0))
NODES_TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, STAGES).T)
MOMENTS_TO_WEIGHTS = np.ascontiguousarray(NODES_TO_LEGENDRE.T)
GAUSS_TO_LEGENDRE = np.linalg.inv(legendre.legvander(GAUSS_NODES, STAGES).T)
LEGENDRE_TO_MONOMIAL = np.array(
    [np.pad(legendre.leg2poly(np.eye(SIZE)[k, : k + 1]), (0, STAGES - k)) for k in range(SIZE)]
)
MOMENTS_TO_MONOMIAL = (2 * np.arange(SIZE)[:, None] + 1) * LEGENDRE_TO_MONOMIAL
GAUSS_RULE = np.array([(GAUSS_NODES + 1) / 2, GAUSS_WEIGHTS / 2])  # on [0, 1]

# P[k + 1] = RISE[k] * x * P[k] - FALL[k] * P[k - 1]
RISE = (2 * np.arange(SIZE) + 1) / (np.arange(SIZE) + 1)
FALL = np.arange(SIZE) / (np.arange(SIZE) + 1)
