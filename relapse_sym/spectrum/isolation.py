"""From an approximate root of a small block to a disc that provably holds it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from flint import acb, acb_poly, arb, ctx

from .blocks import Block, Disc
from .expanded import ExpandedBlock
from .taylor import UNIT, Region, dominates, log_of, magnitudes

# A root counts as lying on the imaginary axis once it is within 2**-_AXIS_BITS of it, relative to the rates.
_AXIS_BITS = 280
_SEARCH_ORDER = 9


@dataclass(frozen=True)
class Accuracy:
    """The wanted radius: ``2**-bits`` of the real part, so that a tiny one keeps its sign and digits."""

    bits: int = 54

    def radius(self, block: Block, center: acb) -> arb:
        floor = abs(center).max(arb(block.scale)) * arb(2) ** -_AXIS_BITS
        return (abs(center.real).max(floor) * arb(2) ** -self.bits).mid()

    def is_met(self, block: Block, disc: Disc) -> bool:
        if self.bits == 54 and (disc.radius * 2.0**54 < abs(disc.center.real)):
            return True
        if not block.exact and self.bits == 54:
            return disc.multiplicity == 1 and bool(disc.radius * 2.0**20 < abs(disc.center.real))
        return bool(disc.radius <= self.radius(block, disc.center))

    def precisions(self, block: Block, multiplicity: int) -> Iterator[int]:
        """Doubling precisions, up to one that resolves a root of this multiplicity on the axis."""
        precision, highest = block.precision, multiplicity * (self.bits + _AXIS_BITS + 30)
        while block.exact and precision < multiplicity * self.bits + 20:
            precision *= 2
        yield precision
        while precision < (highest if block.exact else 2 * block.precision):
            precision *= 2
            yield precision


def simple_disc(block: ExpandedBlock, point: complex) -> Disc | None:
    """One interval Newton step from a point that is right to nearly all its digits."""
    center = acb(point)
    radius = arb((1e-12 if block.exact else 1e-9) * abs(point))
    model = block.model(Region(center, radius), 2)
    # f = a + h*g(h): by Rouché there is one root in the disc, and it solves h = -a/g(h).
    step = model[0] / model.right_shift(1)(UNIT * radius)
    if not abs(step) < radius:
        return None
    root = center - step
    return Disc(root.mid() if point.imag else acb(root.real.mid()), root.rad(), 1)


def _hull(model: acb_poly, largest: arb) -> Iterator[tuple[int, arb]]:
    """Counts and radii for which Pellet's test should pass, from the smallest radius up."""
    if not all(coefficient.is_finite() for coefficient in model.coeffs()):
        return
    top = log_of(largest)
    logs = np.array([log_of(size) for size in magnitudes(model)])
    shrink = np.arange(-160, 1) * (math.log(2) / 2)
    weights = logs[:, None] + np.arange(len(logs))[:, None] * (top + shrink)
    with np.errstate(invalid="ignore"):
        shares = np.exp(weights - weights.max(axis=0)).sum(axis=0)
    leaders, passing = weights.argmax(axis=0), shares < 1.8
    for count in np.unique(leaders[passing & (leaders > 0)]):
        yield int(count), largest * math.exp(shrink[passing & (leaders == count)][0])


def disc_near(block: ExpandedBlock, center: acb, largest: arb, order: int = _SEARCH_ORDER) -> Disc | None:
    """The smallest disc round ``center``, or round its real part, that provably holds some roots."""
    model = block.model(Region(center, largest), order)
    for count, radius in _hull(model, largest):
        if not center.imag.is_zero() and not abs(center.imag) > radius:
            return disc_near(block, acb(center.real), largest, order)
        if radius <= largest and dominates(model, count, radius):
            return Disc(center, radius.mid(), count)
    return None


def _spread(sizes: list[arb], leading: arb) -> arb:
    """The size of the roots of a polynomial with these lower coefficients."""
    spread = arb(0)
    for k, size in enumerate(sizes):
        if not size.is_zero():
            spread = spread.max((size / leading).root(len(sizes) - k))
    return spread.mid()


def _recentred(block: ExpandedBlock, disc: Disc, accuracy: Accuracy) -> tuple[Disc, acb_poly]:
    """A smaller disc round the same roots, by Newton's method on the derivative with a simple root."""
    count, center, radius = disc.multiplicity, disc.center, disc.radius
    for _ in range(40):
        model = block.model(Region(center, radius), count + 1)
        step = model[count - 1] / (count * model[count])
        if not abs(step) < 2 * disc.radius:
            return disc, model
        if step.contains(0) or abs(step) * 64 < accuracy.radius(block, center):
            break
        center = (center - (step.real if disc.is_real else step)).mid()
        radius = radius.min(abs(step)).mid()
    lower = [model[k].abs_upper() for k in range(count)]
    radius = (3 * _spread(lower, model[count].abs_lower())).max(accuracy.radius(block, center) / 64).mid()
    smaller = Disc(center, radius, count)
    if disc.holds(smaller) and dominates(block.model(Region(center, radius), count + 1), count, radius):
        return smaller, model
    return disc, block.model(Region(disc.center, disc.radius), count + 1)


def _separated(block: ExpandedBlock, disc: Disc, model: acb_poly) -> list[Disc] | None:
    """Smaller discs that share out the roots of a cluster, if its members can be told apart."""
    count = disc.multiplicity
    if all(model[k].contains(0) for k in range(count)) or model[count].contains(0):
        return None
    scaled = [complex(model[k] / model[count] / disc.radius ** (count - k)) for k in range(count, -1, -1)]
    if not np.isfinite(scaled).all():
        return None
    found: list[Disc] = []
    for offset in np.roots(np.real(scaled) if disc.is_real else scaled):
        if disc.is_real and offset.imag < 0:
            continue
        center = (disc.center + acb(complex(offset)) * disc.radius).mid()
        part = disc_near(block, center, disc.radius, count + 2)
        if part and part.multiplicity < count and disc.holds(part) and not any(map(part.meets, found)):
            found.append(part)
    return found if sum(part.weight for part in found) == disc.weight else None


def sharpened(block: Block, disc: Disc, accuracy: Accuracy) -> list[Disc]:
    """Discs inside ``disc`` with the same roots, as small as asked or as can be had."""
    if accuracy.is_met(block, disc):
        return [disc]
    if not isinstance(block, ExpandedBlock):
        from .null_vectors import sharpened_by_null_vectors

        return sharpened_by_null_vectors(block, disc, accuracy)
    for precision in accuracy.precisions(block, disc.multiplicity):
        if precision < ctx.prec:
            continue
        finer = block.at(precision)
        assert isinstance(finer, ExpandedBlock)
        with ctx.workprec(precision):
            disc, model = _recentred(finer, disc, accuracy)
            if accuracy.is_met(block, disc):
                break
            parts = _separated(finer, disc, model) if disc.multiplicity > 1 else None
            if parts:
                return [piece for part in parts for piece in sharpened(block, part, accuracy)]
    return [disc]


def isolated(block: Block, point: complex, largest: float, accuracy: Accuracy) -> list[Disc]:
    """Discs round the roots that ``point`` approximates, sought no further away than ``largest``."""
    if not isinstance(block, ExpandedBlock):
        from .null_vectors import disc_by_null_vectors

        disc = disc_by_null_vectors(block, acb(point), largest)
    else:
        disc = simple_disc(block, point)
        if disc is not None and not (disc.is_real or disc.center.imag > disc.radius):
            disc = None
        for shrink in (1e-3, 1.0, 1e-7):
            disc = disc or disc_near(block, acb(point), arb(largest * shrink))
    return [] if disc is None else sharpened(block, disc, accuracy)
