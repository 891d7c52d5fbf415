"""The argument principle in ball arithmetic: the number of a block's roots in a box."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

from flint import acb, arb

from .blocks import Block
from .taylor import ZERO, Region

_HIGHEST_ORDER = 14


class Blocked(ArithmeticError):
    """The contour runs through a root, or too near one for the accuracy at hand."""


class OutOfTime(Blocked):
    """The work would take too long."""


class Budget:
    """A limit on processor time, checked between steps."""

    def __init__(self, seconds: float) -> None:
        self.end = time.thread_time() + seconds

    def check(self) -> None:
        if time.thread_time() > self.end:
            raise OutOfTime

    def share(self, fraction: float) -> "Budget":
        return Budget(fraction * (self.end - time.thread_time()))


@dataclass(frozen=True)
class Box:
    left: float
    right: float
    bottom: float
    top: float

    @property
    def is_symmetric(self) -> bool:
        return self.bottom == -self.top

    @property
    def corners(self) -> tuple[complex, ...]:
        """Counter-clockwise from the lower left."""
        xs, ys = (
            (self.left, self.right, self.right, self.left),
            (self.bottom, self.bottom, self.top, self.top),
        )
        return tuple(map(complex, xs, ys))


class Step(NamedTuple):
    """A stretch of contour without a root, and the argument at its ends to within a right angle."""

    start: complex
    end: complex
    first: float
    last: float


def walk(block: Block, start: complex, end: complex, budget: Budget) -> list[Step]:
    """Cover a horizontal or vertical segment with steps, each as long as can be proved."""
    vertical = start.real == end.real
    position, goal = (start.imag, end.imag) if vertical else (start.real, end.real)
    direction = math.copysign(1, goal - position)
    length, order, steps = abs(goal - position), 3, []
    shortest = 1e-14 * min(length, block.scale, 1 / (block.reach or 1e-300), abs(start) or math.inf)
    while position != goal:
        budget.check()
        ahead = goal if length >= abs(goal - position) else position + direction * length
        middle = (position + ahead) / 2
        # Next to 0 the half is exact: the region must not cross the axis, where a heavy tail diverges.
        radius = arb(
            max(abs(middle - position), abs(ahead - middle)) * (1 + 1e-15 if position and ahead else 1)
        )
        if vertical:
            here, center, there = (complex(start.real, y) for y in (position, middle, ahead))
        else:
            here, center, there = (complex(x, start.imag) for x in (position, middle, ahead))
        stride = block.stride(Region(acb(center), radius, ZERO if vertical else radius), order)
        length = abs(ahead - position)
        if stride.load < 1:
            first, last = (stride.phase + (stride.slope * (z - center)).imag for z in (here, there))
            steps.append(Step(here, there, first, last))
            position = ahead
            length *= min(max(0.75 / max(stride.load, 1e-3), 0.9), 4)
        else:
            length *= min(max(0.6 / stride.load, 0.2), 0.5)
            if length < max(shortest, 1e-14 * abs(position)):
                raise Blocked
        if stride.starved and order < _HIGHEST_ORDER:
            order += 1
    return steps


def trace(block: Block, box: Box, budget: Budget) -> list[Step]:
    """Steps round the box, clockwise from its left side; of a symmetric box, round the upper half."""
    low_left, low_right, top_right, top_left = box.corners
    path = [low_left, top_left, top_right, low_right, low_left]
    if box.is_symmetric:
        path = [complex(box.left), top_left, top_right, complex(box.right)]
    return [step for a, b in zip(path, path[1:], strict=False) for step in walk(block, a, b, budget)]


def winding(steps: list[Step], symmetric: bool) -> int:
    """The number of roots inside. Two estimates of one argument differ by under pi, so join up."""
    turn, previous = 0.0, steps[0].first
    for step in steps:
        turn += math.remainder(step.first - previous, math.tau) + step.last - step.first
        previous = step.last
    if symmetric:
        # On the real axis the function is real, so its argument is the nearest multiple of pi.
        turn += math.remainder(steps[0].first, math.pi) - math.remainder(previous, math.pi)
        return round(-turn / math.pi)
    return round(-(turn + math.remainder(steps[0].first - previous, math.tau)) / math.tau)


def count_in(block: Block, box: Box, budget: Budget) -> int:
    """The number of roots in the box, with multiplicity. None lies on its edge, or Blocked is raised."""
    return winding(trace(block, box, budget), box.is_symmetric)


def half_plane(block: Block, left: float) -> Box:
    """A box that holds every root with ``Re z > left``."""
    reach = 2 * max(block.bound(left), block.bound(0.0), block.scale, left)
    if not math.isfinite(reach):
        raise Blocked
    return Box(left, 2 * max(block.scale, left), -reach, reach)
