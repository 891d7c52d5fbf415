"""The rightmost roots, with a line right of which there is no other."""

import math
from dataclasses import dataclass

import numpy as np

from .blocks import Block, Disc
from .contours import Blocked, Box, Budget, count_in, half_plane
from .isolation import Accuracy
from .search import Finder
from .system import System

# More roots than this right of a line, and the line moves right before they are sought.
_CROWD = 60


@dataclass(frozen=True)
class Rightmost:
    """``discs`` hold every root with ``Re z > line``, and perhaps some others."""

    discs: list[Disc]
    line: float


def leftmost_lines(abscissa: float) -> list[float]:
    """Lines ever further right of the abscissa of convergence, on which the transforms are defined."""
    return [abscissa * (1 - gap) for gap in (1e-6, 1e-3, 0.1)] if abscissa else [0.0]


def seeds_near_axis(block: Block) -> np.ndarray:
    """Starting points for the rightmost roots: along the imaginary axis, and at every scale."""
    guesses, scale = block.guesses(), block.scale
    if block.is_polynomial:
        return guesses
    spacing, many = math.pi / block.reach if block.reach else scale / 8, 80 // block.effort
    chain = spacing * (np.arange(int(min(max(2 * scale / spacing, 12), many))) + 0.4)
    scales = np.geomspace(1e-3 * min(scale, spacing), scale, many // 6 + 2)
    resonances = np.add.outer(abs(guesses.imag[guesses.imag > spacing]), spacing * np.arange(-2, 3)).ravel()
    behind = -min(scale, spacing) * np.array([0.1, 0.4, 1.1])
    if block.reach and block.exact:  # a chain of roots bends left like a logarithm
        behind = np.concatenate([behind, 1j * chain[:12] - (1 + np.log1p(chain[:12] / scale)) / block.reach])
    return np.concatenate([guesses, 1j * chain, scales, behind, (0.1 + 1j) * scales, 1j * resonances[:many]])


def _first_line(finder: Finder, wanted: int, floor: float, budget: Budget) -> float:
    """Enclose the rightmost roots that floating point finds, and choose a line just left of them."""
    block = finder.block
    unit = 1 / block.reach if block.reach else block.scale
    window = Box(max(floor, finder.abscissa), math.inf, -math.inf, math.inf)
    points, errors = finder.candidates(seeds_near_axis(block), window)
    order = np.argsort(-points.real)
    points, errors, taken = points[order], errors[order], 0
    while taken < len(points) and len(finder.discs) < wanted and taken < 80 * wanted // block.effort:
        more = taken + wanted - len(finder.discs)
        finder.enclose(points[taken:more], errors[taken:more], budget)
        taken = more
    if not finder.discs:
        return -min(unit, block.scale)
    lines = []
    for last, disc in sorted(
        zip(finder.centers.real.tolist(), finder.discs, strict=True), key=lambda p: -p[0]
    ):
        blur = unit * 1e-13 ** (1 / disc.multiplicity) if disc.multiplicity > 1 else _tiny(block, last)
        gaps = (last - points.real)[last - points.real > blur + 100 * errors]
        if block.is_polynomial and not len(gaps):
            return -2 * block.scale
        lines.append(last - 0.47 * float(min([*gaps[:1], unit, last - finder.abscissa])))
    # The contour grows as the line moves left; a root far behind the first is not worth a long one.
    longest = 8 * block.bound(lines[0]) + 100 * unit
    return next(line for line in reversed(lines) if line == lines[0] or block.bound(line) < longest)


def _tiny(block: Block, real_part: float) -> float:
    """Real parts that differ by less than this are not worth a line between them."""
    return 1e-10 * (abs(real_part) + 1e-2 * min(block.scale, 1 / (block.reach or 1e-300)))


def _of_block(finder: Finder, wanted: int, floor: float, budget: Budget) -> float:
    """The line right of which the finder then has all roots of its block."""
    block, limits = finder.block, leftmost_lines(finder.abscissa)
    crowded, clear = -math.inf, block.scale
    try:
        line = _first_line(finder, wanted, floor, budget)
        for _ in range(60):
            budget.check()
            line = max(line, floor, limits[0])
            try:
                box = half_plane(block, line)
                count = count_in(block, box, budget.share(0.4))
                found = count <= finder.held(box) + _CROWD and finder.complete(box, count, budget.share(0.6))
            except Blocked:
                found = False
            if found:
                if block.is_polynomial and count == block.degree:
                    return -math.inf
                if count or line <= max(floor, limits[0]) or block.reach * line < -300:
                    return line
                clear = line
            elif line == limits[0] and len(limits) > 1:
                limits = limits[1:]
                continue
            else:
                crowded = line
            line = _next_line(finder, crowded, clear)
            if not crowded < line < clear or clear - crowded < 1e5 * _tiny(block, 0.0):
                break
    except Blocked:
        pass
    return clear


def _next_line(finder: Finder, crowded: float, clear: float) -> float:
    """Further left while no root is met; then between a line with too many roots and one with none."""
    if crowded == -math.inf:
        return 2.1 * clear
    best = float(finder.centers.real.max(initial=-math.inf))
    if crowded < best < clear:
        tiny = _tiny(finder.block, best)
        return crowded + 0.77 * (best - crowded) if best - crowded > 10 * tiny else best + 1e4 * tiny
    reach = finder.block.reach
    return crowded + min(0.47 * (clear - crowded), max(abs(crowded) / 2, 0.5 / reach) if reach else math.inf)


def rightmost_discs(system: System, wanted: int, accuracy: Accuracy, seconds: float) -> Rightmost:
    """About ``wanted`` roots or conjugate pairs. If time runs out, the line may lie right of them all."""
    slow = any(block.effort > 1 or not block.exact for block in system.blocks)
    budget = Budget(3 * seconds if slow else seconds)
    discs: list[Disc] = []
    line = floor = -math.inf
    for block in sorted(system.blocks, key=lambda block: not block.is_polynomial):
        if block.is_polynomial and not block.degree:
            continue
        finder = Finder(block, accuracy, system.abscissa)
        line = max(line, _of_block(finder, wanted, floor, budget))
        discs += [disc for disc in finder.discs if disc.center.real > system.abscissa]
        parts = sorted({float(disc.center.real) for disc in discs}, reverse=True)
        if len(parts) > wanted:  # other blocks need no search further left
            floor = max(floor, 0.53 * parts[wanted - 1] + 0.47 * parts[wanted])
    return Rightmost(discs, max(line, floor, system.abscissa))
