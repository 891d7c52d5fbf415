"""The dominant exponential in evenly sampled signals, by a matrix pencil (Hua and Sarkar, 1990)."""

from functools import partial, reduce

import numpy as np

from .polynomials import Floats, Integers

_MOST_MODES = 48


def _spread(count: int, length: int) -> Integers:
    """Up to ``count`` indices below ``length``, unevenly spaced so that no frequency hides between them."""
    return np.unique((np.arange(count) * (5**0.5 - 1) / 2 % 1 * length).astype(int))


def _product(*matrices: Floats) -> Floats:
    """Without BLAS, whose threads wait far longer than they work when the cores are busy."""
    return reduce(partial(np.einsum, "ij,jk->ik"), matrices)


def _row_basis(matrix: Floats, floor: float) -> Floats:
    """Orthonormal rows that span those of ``matrix`` to within ``floor``, by Gram-Schmidt with pivoting."""
    rest, basis = matrix.copy(), np.empty((0, matrix.shape[1]))
    while len(basis) < min(_MOST_MODES, *matrix.shape):
        squares = np.einsum("ij,ij->i", rest, rest)
        if squares.sum() <= floor**2:
            break
        row = rest[[np.argmax(squares)]]
        row -= _product(row, basis.T, basis)
        row /= np.sqrt(np.sum(row**2))
        rest -= _product(rest, row.T) * row
        basis = np.vstack([basis, row])
    return basis


def dominant_exponent(signals: Floats, spacing: float, noise: float) -> complex | None:
    """The exponent with the greatest real part among those that stand out from the noise.

    ``signals`` has a row for each variable. A constant is ignored. None if nothing stands out.
    """
    variables, length = signals.shape
    offsets = _spread(max(6, 2 * _MOST_MODES // variables), length // 2)
    starts = _spread(400, length - length // 2 - 1)
    now, later = (signals[:, offsets[:, None] + starts + shift].reshape(-1, len(starts)) for shift in (0, 1))
    now, later = now - now.mean(axis=1, keepdims=True), later - later.mean(axis=1, keepdims=True)
    floor = max(noise * now.size**0.5, 1e-7 * np.sqrt(np.sum(now**2)))
    in_time = _row_basis(now, floor / 30)
    across = _row_basis(_product(in_time, now.T), 0.0)
    if not len(across):
        return None
    left, sizes, right = np.linalg.svd(_product(across, now, in_time.T), full_matrices=False)
    rank = int(np.sum(sizes > floor))
    if not rank:
        return None
    left, sizes, right = _product(left[:, :rank].T, across), sizes[:rank], _product(right[:rank], in_time)
    factors, shapes = np.linalg.eig(_product(left, later, right.T) / sizes)
    exponents = np.log(factors.astype(complex)) / spacing
    strengths = np.linalg.norm(np.linalg.pinv(shapes) * sizes, axis=1)
    visible = strengths > max(30 * floor, 1e-4 * sizes[0])
    candidates = [
        complex(exponent.real, abs(exponent.imag))
        for exponent, strength in zip(exponents[visible], strengths[visible], strict=True)
        if not _is_harmonic(exponent, exponents[(strengths > 10 * strength) & (exponents.real > 0)])
    ]
    return max(candidates, key=lambda exponent: exponent.real, default=None)


def _is_harmonic(exponent: complex, stronger: Floats) -> bool:
    """Whether nonlinear terms make this mode from stronger ones that grow. It would outgrow them."""
    pairs = (stronger[:, None] + stronger).ravel()
    sums = np.concatenate([pairs, (pairs[:, None] + stronger).ravel()])
    return bool(np.any(np.abs(sums - exponent) < 0.25 * sums.real))
