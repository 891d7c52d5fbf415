"""The dominant exponential in evenly sampled signals, by a matrix pencil (Hua and Sarkar, 1990)."""

import numpy as np

from .polynomials import Floats

_MOST_MODES = 48


def _spread(count: int, length: int) -> Floats:
    """Up to ``count`` indices below ``length``, unevenly spaced so that no frequency hides between them."""
    return np.unique((np.arange(count) * (5**0.5 - 1) / 2 % 1 * length).astype(int))


def dominant_exponent(signals: Floats, spacing: float, noise: float) -> complex | None:
    """The exponent with the greatest real part among those that stand out from the noise.

    ``signals`` has a row for each variable. A constant is ignored. None if nothing stands out.
    """
    variables, length = signals.shape
    offsets = _spread(max(6, 2 * _MOST_MODES // variables), length // 2)
    starts = _spread(400, length - length // 2 - 1)
    now, later = (signals[:, offsets[:, None] + starts + shift].reshape(-1, len(starts)) for shift in (0, 1))
    now, later = now - now.mean(axis=1, keepdims=True), later - later.mean(axis=1, keepdims=True)
    left, sizes, right = np.linalg.svd(now, full_matrices=False)
    floor = max(noise * now.size**0.5, 1e-7 * sizes[0])
    rank = min(int(np.sum(sizes > floor)), _MOST_MODES)
    if not rank:
        return None
    left, sizes, right = left[:, :rank], sizes[:rank], right[:rank]
    factors, shapes = np.linalg.eig(left.T @ later @ right.T / sizes)
    exponents = np.log(factors.astype(complex)) / spacing
    strengths = np.linalg.norm(np.linalg.pinv(shapes) @ (sizes[:, None] * right), axis=1)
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
