"""Local stability from the roots of the characteristic function."""

import math
from dataclasses import dataclass, replace
from typing import Any

from flint import acb, arb, ctx

from .._late import Displayed
from .blocks import Disc
from .contours import Budget
from .counting import SECONDS, Count, tally
from .divisors import removed_zeros
from .isolation import Accuracy
from .results import Root, Spectrum, roots_of, table
from .roots import NOT_RIGOROUS, rightmost_roots
from .system import PRECISION, characteristic_of, system_of
from .witness import sampled_count

_WITNESS_SECONDS = 10.0


@dataclass(frozen=True, repr=False)
class Stability(Displayed):
    """Where the roots lie, with the evidence.

    Attributes
    ----------
    status : {"stable", "unstable", "marginal", "undecided"}
        "marginal" means no root on the right, and some on the imaginary axis or within their radius of it.
    unstable_roots : int
        The number with Re z > 0, with multiplicity and without the marginal ones; -1 if undecided.
    abscissa : float
        The largest real part of a root. If no root lies right of the abscissa of convergence, it is that
        abscissa, which is ``-inf`` where the transforms converge everywhere. ``nan`` if it was not found.
    certified : bool
        Whether ball arithmetic proved the count and that the status is "stable" or "unstable".
    marginal_roots : tuple of Root
    rightmost : Spectrum
        A few roots. If ``rightmost.certified``, no other root lies right of them.
    conserved : int
        How many of the roots at 0 come from conservation laws.
    bound : float
        Every root with Re z >= 0 has ``|z| < bound``; derived from the coefficients.
    contour : tuple of complex
        The corners of the rectangle round which the roots were counted; its left side is the imaginary
        axis unless a root lies on or very near that.
    contour_count, mpmath_count : int or None
        The roots inside the contour, by ball arithmetic and by mpmath. None if it did not finish.
    notes : tuple of str
    """

    status: str
    unstable_roots: int
    abscissa: float
    certified: bool
    marginal_roots: tuple[Root, ...]
    rightmost: Spectrum
    conserved: int
    bound: float
    contour: tuple[complex, ...]
    contour_count: int | None
    mpmath_count: int | None
    notes: tuple[str, ...] = ()

    def plot(self, ax: Any = None) -> Any:
        """Draw the rightmost roots in the complex plane, on ``ax`` if it is given."""
        return self.rightmost.plot(ax=ax)

    def __str__(self) -> str:
        lines = [self.status]
        if self.status != "undecided":
            number = {0: "no root", 1: "1 root"}.get(self.unstable_roots, f"{self.unstable_roots} roots")
            on_axis = sum(root.multiplicity for root in self.marginal_roots)
            lines[0] += f"{' (certified)' if self.certified else ''}: {number} with Re z > 0"
            lines[0] += f", {on_axis} on the imaginary axis" if on_axis else ""
        if not math.isnan(self.abscissa):
            lines.append(f"abscissa {self.abscissa:.12g}")
        if self.contour:
            second = "did not finish" if self.mpmath_count is None else f"counts {self.mpmath_count}"
            lines.append(
                f"Any root with Re z >= 0 has |z| < {self.bound:.3g}. "
                f"Right of Re z = {self.contour[0].real:.3g}, "
                f"ball arithmetic counts {self.contour_count} and mpmath {second}."
            )
        return "\n".join([*lines, *table(self.rightmost), *self.notes])


def stability(chi: Any) -> Stability:
    """Count the roots right of the imaginary axis, and find the rightmost ones.

    Parameters
    ----------
    chi : Characteristic or Equilibrium

    Returns
    -------
    Stability
        The count is by the argument principle in ball arithmetic, on a contour that a derived bound shows
        to hold every unstable root. It covers the exact parameter values and every point of the
        equilibrium's enclosure. mpmath counts again; if the two disagree, the status is "undecided".
        A root on the axis is "marginal" and never certified: the linearisation does not decide it.
        The work is limited in time, and gives "undecided" when that runs out.
    """
    chi = characteristic_of(chi)
    conserved = int(chi.conserved)
    with ctx.workprec(PRECISION):
        system = system_of(chi.reduced if conserved else chi)
        removed = removed_zeros(system)
        count = tally(system, removed, Budget(SECONDS))
        rightmost = rightmost_roots(system, removed, 3, Accuracy())
        exact_zeros = [Disc(acb(0), arb(0), conserved)] if conserved else []
        marginal = tuple(roots_of([*exact_zeros, *count.marginal]))
        bound = max(block.bound(0.0) if block.degree or block.reach else 0.0 for block in system.blocks)
        contour: tuple[complex, ...] = ()
        inside = witness = None
        if count.loops:
            box = max((loop.box for loop in count.loops), key=lambda box: box.top)
            cancelled = sum(zero.weight for zero in removed.discs if zero.center.real > box.left)
            contour = replace(box, right=max(loop.box.right for loop in count.loops)).corners
            inside = sum(loop.count for loop in count.loops) - cancelled
            witness = sampled_count(system, box.left, count.loops, Budget(_WITNESS_SECONDS))
            witness = None if witness is None else witness - cancelled
    if conserved:
        rightmost = _with_zeros(rightmost, conserved)
    status, notes = _verdict(count, bool(marginal), inside, witness, rightmost)
    abscissa, remarks = _abscissa(rightmost)
    if status == "marginal":
        abscissa, remarks = 0.0, []
    if conserved:
        remarks.append(_conservation_note(count, conserved, status))
    return Stability(
        status,
        -1 if status == "undecided" else count.unstable,
        abscissa,
        status in ("stable", "unstable") and count.is_exact,
        marginal,
        rightmost,
        conserved,
        bound,
        contour,
        inside,
        witness,
        tuple(dict.fromkeys([*notes, *rightmost.notes, *remarks])),
    )


def _with_zeros(rightmost: Spectrum, conserved: int) -> Spectrum:
    if rightmost.re[0] > 0:
        return rightmost
    zero = next((root for root in rightmost if root.value == 0), Root(0j, 0, 0.0))
    listed = [
        replace(zero, multiplicity=zero.multiplicity + conserved),
        *(r for r in rightmost if r is not zero),
    ]
    return replace(rightmost, roots=tuple(sorted(listed, key=lambda root: -root.value.real)))


def _verdict(
    count: Count, marginal: bool, inside: int | None, witness: int | None, rightmost: Spectrum
) -> tuple[str, list[str]]:
    if witness is not None and witness != inside:
        return "undecided", [
            f"No verdict: ball arithmetic counts {inside} roots, but mpmath counts {witness}."
        ]
    enclosed = sum(root.multiplicity for root in rightmost if root.value.real > root.radius)
    if count.certified and enclosed > count.unstable:
        return "undecided", [
            f"No verdict: the count is {count.unstable}, but {enclosed} unstable roots were found."
        ]
    notes = [] if count.rigorous else [NOT_RIGOROUS]
    if count.decided:
        return "unstable" if count.unstable else "marginal" if marginal else "stable", notes
    if count.unstable:
        return "unstable", [f"There may be more unstable roots: {count.reason}.", *notes]
    found = f" At least {enclosed} unstable roots were enclosed." if enclosed else ""
    return "undecided", [f"The count was not completed: {count.reason}.{found}", *notes]


def _abscissa(rightmost: Spectrum) -> tuple[float, list[str]]:
    if rightmost:
        return rightmost[0].value.real, []
    line, limit = rightmost.re[0], rightmost.converges_right_of
    if line == -math.inf:
        return line, ["The function has no roots."]
    if limit > -math.inf and line <= 0.89 * limit:
        return limit, [
            f"No root lies right of Re z = {line:.9g}. The abscissa given is that of a kernel's transform, "
            "whose tail sets the rate of decay."
        ]
    return math.nan, [f"No root lies right of Re z = {line:.9g}; the rightmost one was not found."]


def _conservation_note(count: Count, conserved: int, status: str) -> str:
    laws = (
        "A conserved quantity gives a root at 0"
        if conserved == 1
        else f"{conserved} conserved quantities give roots at 0"
    )
    stable = status == "marginal" and count.certified
    among = " Among the states with the same conserved values, the equilibrium is stable."
    return f"{laws}.{among if stable else ''}"
