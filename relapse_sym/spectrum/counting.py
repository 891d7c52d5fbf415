"""The number of roots right of the imaginary axis, in ball arithmetic."""

import math
from dataclasses import dataclass
from typing import Any

from flint import acb, ctx

from .blocks import Block, Disc
from .contours import Blocked, Box, Budget, OutOfTime, Step, count_in, half_plane, trace, winding
from .divisors import Removed, removed_zeros
from .expanded import ExpandedBlock
from .isolation import Accuracy
from .search import Finder
from .system import PRECISION, System, system_of
from .taylor import INFINITY, ZERO, Region

SECONDS = 30.0


@dataclass(frozen=True)
class Loop:
    """One block's count inside a box that holds all its roots right of the box's left edge."""

    box: Box
    steps: list[Step]
    count: int


@dataclass(frozen=True)
class Count:
    """``unstable`` roots have Re z > 0. Unless ``certified``, there may be more.

    ``marginal`` are the roots that no precision tells from the axis. ``decided`` says that every other root
    has been placed. ``rigorous`` is False where a kernel or coefficient has only an estimate.
    """

    unstable: int
    marginal: tuple[Disc, ...] = ()
    decided: bool = False
    rigorous: bool = True
    loops: tuple[Loop, ...] = ()
    reason: str = ""

    @property
    def is_exact(self) -> bool:
        """Whether ``unstable`` is proved to be all: any marginal root is proved to be on the axis."""
        return self.decided and self.rigorous and all(disc.radius.is_zero() for disc in self.marginal)

    @property
    def certified(self) -> bool:
        return self.decided and self.rigorous and not self.marginal


def count_unstable(chi: Any, seconds: float = SECONDS) -> Count:
    """The rigorous count for a Characteristic, with no second witness. Conserved quantities are marginal."""
    with ctx.workprec(PRECISION):
        system = system_of(chi)
        return tally(system, removed_zeros(system), Budget(seconds))


def loop_of(block: Block, left: float, budget: Budget) -> Loop:
    if not block.degree and block.is_polynomial:
        return Loop(Box(left, left, 0.0, 0.0), [], 0)
    box = half_plane(block, left)
    steps = trace(block, box, budget)
    return Loop(box, steps, winding(steps, symmetric=True))


def tally(system: System, removed: Removed, budget: Budget) -> Count:
    """Count along the axis; if a root is in the way, count beside it and enclose the roots between."""
    rigorous = system.rigorous and removed.doubtful < 0
    cancelled = sum(zero.weight for zero in removed.discs if zero.center.real > zero.radius)
    loops: list[Loop] = []
    try:
        try:
            for block in system.blocks:
                loops.append(loop_of(block, 0.0, budget))
            return Count(sum(loop.count for loop in loops) - cancelled, (), True, rigorous, tuple(loops))
        except OutOfTime:
            raise
        except Blocked:
            beside, near, decided = _beside_axis(system, system.blocks[len(loops)], budget)
    except Blocked as error:
        reason = (
            "the time ran out"
            if isinstance(error, OutOfTime)
            else "no contour near the axis is free of roots"
        )
        return Count(max(sum(loop.count for loop in loops) - cancelled, 0), rigorous=rigorous, reason=reason)
    unstable = sum(loop.count for loop in beside) + sum(d.weight for d in near if d.center.real > d.radius)
    marginal = removed.applied_to([disc for disc in near if disc.meets_axis])
    # A wide disc shows only that the accuracy ran out, not that its roots are on the axis.
    tight = system.abscissa >= 0 or all(
        disc.radius < 1e-9 * (abs(disc.center) + max(b.scale for b in system.blocks)) for disc in marginal
    )
    reason = "" if decided and tight else "a root is too near the axis to be placed"
    return Count(max(unstable - cancelled, 0), tuple(marginal), not reason, rigorous, tuple(beside), reason)


def _beside_axis(system: System, obstructed: Block, budget: Budget) -> tuple[list[Loop], list[Disc], bool]:
    """The counts right of a narrow strip round the axis, the roots in it, and whether these are all."""
    unit = min(obstructed.scale, 1 / (obstructed.reach or 1e-300), -system.abscissa or math.inf)
    for fraction in (1.37e-5, 2.9e-3, 4.3e-8, 0.11):
        margin = fraction * unit
        try:
            loops = [loop_of(block, margin, budget) for block in system.blocks]
            if system.abscissa >= 0:
                return loops, *_at_edge_of_convergence(system, loops, margin, budget)
            near, decided = [], True
            for block, loop in zip(system.blocks, loops, strict=True):
                if loop.steps:
                    box = half_plane(block, -margin)
                    finder, strip = (
                        Finder(block, Accuracy(), system.abscissa),
                        Box(-margin, margin, box.bottom, box.top),
                    )
                    decided &= finder.complete(strip, count_in(block, box, budget) - loop.count, budget)
                    near += [
                        _at_zero(block, d) for d in finder.inside(strip) if d.center.real + d.radius < margin
                    ]
            return loops, near, decided
        except OutOfTime:
            raise
        except Blocked:
            continue
    raise Blocked


def _at_zero(block: Block, disc: Disc) -> Disc:
    """The disc shrunk to the point 0, if its roots are exactly there."""
    zero = Disc(acb(0), ZERO, disc.multiplicity)
    if not (isinstance(block, ExpandedBlock) and disc.holds(zero)):
        return disc
    model = block.model(Region(zero.center, ZERO), disc.multiplicity)
    return zero if all(model[k].is_zero() for k in range(disc.multiplicity)) else disc


def _at_edge_of_convergence(
    system: System, loops: list[Loop], margin: float, budget: Budget
) -> tuple[list[Disc], bool]:
    """With a heavy tail no contour can pass left of the axis, so a root on it has no enclosure.

    A function that cannot be told from 0 at z = 0, and has no other root near the axis, is still marginal.
    """
    near = []
    for block, loop in zip(system.blocks, loops, strict=True):
        if loop.steps:
            vanishes = not block.stride(Region(acb(0), ZERO), 2).load < 1
            near += [Disc(acb(0), INFINITY, 1)] if vanishes else []
            top = half_plane(block, 0.0).top
            if count_in(block, Box(0.0, margin, margin if vanishes else -top, top), budget):
                return [], False
    return near, bool(near)
