"""All roots of a characteristic function in a box, or the rightmost few."""

import math
import numbers
from dataclasses import replace
from typing import Any

from flint import ctx

from ..model.errors import ModelError, Place
from .blocks import Block, Disc
from .contours import Blocked, Box, Budget, OutOfTime, count_in, half_plane
from .divisors import Removed, removed_zeros
from .isolation import Accuracy
from .results import Root, Spectrum, roots_of
from .rightmost import leftmost_lines, rightmost_discs
from .search import Finder
from .system import PRECISION, System, characteristic_of, system_of

Range = tuple[float, float]
EVERYWHERE: Range = (-math.inf, math.inf)

_SECONDS = 60.0
_MOST_ROOTS = 200_000
_MOST_DIGITS = 5000

NOT_RIGOROUS = "A kernel or coefficient has only an estimated error, so nothing here is a proof."


def roots(chi: Any, re: Any = None, im: Any = None, *, digits: int | None = None) -> Spectrum:
    """The roots of a characteristic function in a box, each with a rigorous enclosure.

    Parameters
    ----------
    chi : Characteristic or Equilibrium
    re, im : pair of numbers, optional
        The box, edges included. An edge may be infinite or None where a bound on the roots replaces it.
        Without ``re``, the result holds the few rightmost roots.
    digits : int, optional
        Also give each root to this many digits, as ``root.precise``.

    Returns
    -------
    Spectrum
        A sequence of Roots, rightmost first. If ``certified``, it holds every root in the box, for the
        exact parameter values and every point of the equilibrium's enclosure. Roots that cannot be told
        apart appear once, with their total multiplicity. No root left of the abscissa of convergence is
        reported. If the search runs out of time, ``certified`` is False and a note says so.
    """
    across, along = _range(re, "re"), _range(im, "im")
    bits = _bits(digits)
    accuracy = Accuracy() if bits is None else Accuracy(bits)
    chi = characteristic_of(chi)
    with ctx.workprec(PRECISION):
        system = system_of(chi)
        removed = removed_zeros(system)
        if re is not None:
            return _in_box(system, removed, across, along, accuracy, bits)
        few = rightmost_roots(system, removed, 6, accuracy, bits)
        if im is None:
            return few
        left = few.re[0]
        for _ in range(8):  # move left until the band holds a root
            band = _in_box(system, removed, (left, math.inf), along, accuracy, bits)
            if band or left <= system.abscissa or band.clipped:
                break
            left -= max(abs(left), *(1 / block.reach for block in system.blocks if block.reach), 0.0)
        return band


def _range(edges: Any, name: str) -> Range:
    if edges is None:
        return EVERYWHERE
    try:
        low, high = (
            default if edge is None else float(edge) for edge, default in zip(edges, EVERYWHERE, strict=True)
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(edges, str) or not low <= high or low == math.inf or high == -math.inf:
        raise ModelError(
            f"got {edges!r:.60}", f"Give two numbers, the lower first, as in {name}=(-1, 1).", Place(name)
        )
    return low, high


def _bits(digits: Any) -> int | None:
    if digits is None:
        return None
    if (
        isinstance(digits, bool)
        or not isinstance(digits, numbers.Integral)
        or not 1 <= int(digits) <= _MOST_DIGITS
    ):
        raise ModelError(
            f"got {digits!r:.60}", f"Give a whole number from 1 to {_MOST_DIGITS}.", Place("digits")
        )
    return max(math.ceil((int(digits) + 3.5) * math.log2(10)), 60)


def _spectrum(
    system: System,
    removed: Removed,
    discs: list[Disc],
    listed: list[Root],
    box: tuple[Range, Range],
    bits: int | None,
    notes: list[str],
) -> Spectrum:
    """``notes`` are the reasons why the list may be incomplete."""
    if not system.rigorous:
        notes = [*notes, NOT_RIGOROUS]
    if removed.doubtful >= box[0][0] and removed.doubtful > -math.inf:
        notes = [*notes, "A zero of the denominator cancels to 100 digits, but that was not proved exactly."]
    certified = not notes
    if bits is not None:
        reached = [
            float((abs(d.center) / d.radius).log()) / math.log(2)
            for d in discs
            if abs(d.center) > d.radius > 0
        ]
        if min(reached, default=bits) < bits - 10:
            notes = [*notes, f"Only {min(reached) * math.log10(2):.0f} digits are certain for some roots."]
    return Spectrum(tuple(listed), *box, certified, system.abscissa, notes=tuple(notes))


def rightmost_roots(
    system: System, removed: Removed, wanted: int, accuracy: Accuracy, bits: int | None = None
) -> Spectrum:
    """About ``wanted`` roots or pairs; if certified, all that lie right of ``re[0]``."""
    found = rightmost_discs(system, wanted + len(removed.discs), accuracy, seconds=10)
    known = removed.applied_to(found.discs)
    discs = [disc for disc in known if disc.center.real > found.line]
    line, notes = found.line, []
    if not discs and known:
        notes.append(
            f"No root lies right of Re z = {line:.9g}; that none lies between there and these was not proved."
        )
        discs = sorted(known, key=lambda disc: -float(disc.center.real))[:wanted]
        line = min(float(disc.center.real) for disc in discs)
    return _spectrum(
        system, removed, discs, roots_of(discs, bits), ((line, math.inf), EVERYWHERE), bits, notes
    )


def _in_box(
    system: System, removed: Removed, re: Range, im: Range, accuracy: Accuracy, bits: int | None
) -> Spectrum:
    budget, left = Budget(_SECONDS), re[0]
    found: list[Disc] = []
    notes: list[str] = []
    clipped = re[0] <= system.abscissa > -math.inf and re[0] != 0
    for block in system.blocks:
        if (block.degree or not block.is_polynomial) and re[1] > system.abscissa:
            finder = Finder(block, accuracy, system.abscissa)
            edge, problem = _search(finder, re, im, budget)
            left, found = max(left, edge), found + finder.discs
            notes += [problem] if problem and problem not in notes else []
    left = min(max(left, system.abscissa), re[1])
    discs = removed.applied_to(found)
    listed = [
        root
        for root in roots_of(discs, bits, disjoint=len(system.blocks) == 1)
        if _within(root.value.real, root.radius, left, re[1]) and _within(root.value.imag, root.radius, *im)
        if root.value.real > system.abscissa
    ]
    spectrum = _spectrum(system, removed, discs, listed, ((left, re[1]), im), bits, notes)
    if not clipped:
        return spectrum
    note = f"The box was clipped: a kernel's transform converges only right of Re z = {system.abscissa:.9g}."
    return replace(spectrum, clipped=True, notes=(*spectrum.notes, note))


def _within(part: float, radius: float, low: float, high: float) -> bool:
    return low - radius <= part <= high + radius


def _contour(block: Block, re: Range, im: Range, limit: float, fraction: float) -> Box | None:
    """A slightly larger box, symmetric or above the real axis, cut to where roots can be; or None."""
    left = max(re[0], -2 * block.scale) if block.is_polynomial else max(re[0], limit)
    if left == -math.inf:
        raise ModelError("roots go on without end to the left", "Give a finite lower edge.", Place("re"))
    unit = min(
        1 / (block.reach or 1e-300), max(min(re[1] - left, im[1] - im[0]), 1e-3 * block.scale), block.scale
    )
    pad = fraction * unit + 1e-12 * abs(left)
    left = max(left - pad, limit)
    try:
        whole = half_plane(block, left)
    except Blocked:
        whole = Box(left, 2 * max(block.scale, left), -math.inf, math.inf)
    near, far = max(im[0], -im[1], 0), max(-im[0], im[1])
    top, right = min(far * (1 + 1e-12) + pad, whole.top), min(re[1] + pad + 1e-12 * abs(re[1]), whole.right)
    if top == math.inf or (top < far and top * block.reach > 1e11):
        raise ModelError("this range holds too many roots to list", "Give finite edges.", Place("im"))
    bottom = near * (1 - 1e-12) - pad if near > 2 * pad else -top
    return Box(left, right, bottom, top) if left < right and bottom < top else None


def _search(finder: Finder, re: Range, im: Range, budget: Budget) -> tuple[float, str]:
    """Gather one block's roots. Gives the left edge that was reached, and what went wrong, if anything."""
    block, limits, problem = finder.block, leftmost_lines(finder.abscissa), ""
    for attempt, fraction in enumerate((0.0317, 0.0779, 0.0113, 0.2141) * (1 if block.exact else 5)):
        limit = limits[min(attempt, len(limits) - 1)]
        limit = re[0] if finder.abscissa < re[0] < limit else limit
        if (
            attempt and not block.exact and re[0] < 0 and limit * block.reach < -0.5
        ):  # a quadrature loses its digits far to the left
            limit = max(re[0], limits[0], -200 / block.reach) * 0.7**attempt
            problem = f"Left of Re z = {limit:.6g} a kernel's transform is not known well enough to search."
        box = _contour(block, re, im, limit, fraction)
        if box is None:
            return limit, problem
        try:
            count = count_in(block, box, budget if block.exact else budget.share(0.4))
        except Blocked as error:
            if block.exact and isinstance(error, OutOfTime):
                return limit, "The time ran out before the roots were counted. Try a smaller box."
            continue
        if count > _MOST_ROOTS:
            raise ModelError(f"the box holds about {count} roots", "Give a smaller box.", Place("re, im"))
        budget.end += 0.02 * count * finder.block.effort
        if finder.complete(box, count, budget):
            return limit, problem
        return limit, f"Only {finder.held(box)} of {count} counted roots were enclosed. Try a smaller box."
    return (
        limit,
        "The function is not known accurately enough on this box's edge. Move its left edge to the right.",
    )
