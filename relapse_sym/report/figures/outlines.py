"""The outline of a region that is known on a grid, moved on to its true boundary by bisection."""

from collections.abc import Callable
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.path import Path

_BISECTIONS = 9


def outline(
    xs: np.ndarray, ys: np.ndarray, inside: np.ndarray, test: Callable[[np.ndarray], np.ndarray]
) -> tuple[Path, list[np.ndarray]]:
    """The region as a path, and the curves that bound it within the grid.

    ``xs`` and ``ys`` ascend, ``inside[i, j]`` is the answer on the grid, and ``test`` gives it at (x, y).
    Marching squares puts a vertex half way along each edge that the boundary crosses.
    """
    contours: Any = contour_generator(z=inside.T.astype(float), fill_type="OuterCode", line_type="Separate")
    (polygons, codes), curves = contours.filled(0.5, 2.0), contours.lines(0.5)
    if not polygons:
        return Path(np.zeros((0, 2))), []
    pieces = [*polygons, *curves]
    vertices, which = np.unique(np.round(2 * np.concatenate(pieces)).astype(int), axis=0, return_inverse=True)
    (i, j), (k, m) = (vertices // 2).T, ((vertices + 1) // 2).T
    first, second = np.column_stack([xs[i], ys[j]]), np.column_stack([xs[k], ys[m]])
    crossed = np.flatnonzero(inside[i, j] != inside[k, m])
    for _ in range(_BISECTIONS if len(crossed) else 0):
        middle = (first[crossed] + second[crossed]) / 2
        like_first = test(middle) == inside[i, j][crossed]
        first[crossed[like_first]], second[crossed[~like_first]] = middle[like_first], middle[~like_first]
    moved = np.split(((first + second) / 2)[which.ravel()], np.cumsum([len(piece) for piece in pieces])[:-1])
    return Path(np.concatenate(moved[: len(polygons)]), np.concatenate(codes)), moved[len(polygons) :]
