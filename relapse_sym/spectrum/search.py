"""Find the roots that a count promises. Floating point proposes; only enclosures are kept."""

import math
from collections.abc import Iterator

import numpy as np
from flint import acb, arb

from .blocks import Block, Disc
from .contours import Blocked, Box, Budget, OutOfTime, count_in
from .isolation import Accuracy, isolated, sharpened

# Where a box is cut: off its middle, where the roots of hand-made examples like to be.
_CUTS = (0.4871, 0.5613, 0.3917, 0.6529)


def newton(
    block: Block, points: np.ndarray, longest: float, rounds: int = 35
) -> tuple[np.ndarray, np.ndarray]:
    """Where Newton's method takes the points, folded into the upper half-plane, and the last step of each."""
    points, last = points.astype(complex), np.full(len(points), np.inf)
    active = np.arange(len(points))
    floor = 1e-15 * min(block.scale, 1 / (block.reach or 1e-300))
    with np.errstate(all="ignore"):
        for done in range(rounds):
            if not len(active):
                break
            z = points[active]
            step = block.newton_steps(z)
            size = abs(step)
            points[active] = z - step * np.minimum(1, longest / size)
            # After a while, a point whose steps do not shrink is lost.
            hopeful = size < (np.inf if done < rounds // 5 else last[active])
            last[active] = size
            active = active[(size > 1e-9 * abs(z) + floor) & hopeful]
        good = last < 1e-3 * np.minimum(abs(points) + 1e-3 * block.scale, longest)
    points, last = points[good], np.maximum(last[good], floor)
    return points.real + 1j * np.where(abs(points.imag) < 1e-12 * abs(points), 0, abs(points.imag)), last


def distinct(points: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One of each run of points that agree within their errors."""
    order = np.argsort(points.imag + 0.6180339887 * points.real)
    points, errors = points[order], errors[order]
    new = np.ones(len(points), bool)
    new[1:] = abs(np.diff(points)) > 1e-10 * abs(points[1:]) + 4 * np.minimum(errors[1:], errors[:-1])
    return points[new], errors[new]


class Finder:
    """Gathers disjoint discs round the roots of one block in the upper half-plane."""

    def __init__(self, block: Block, accuracy: Accuracy, abscissa: float) -> None:
        self.block, self.accuracy, self.abscissa = block, accuracy, abscissa
        self.discs: list[Disc] = []
        self.centers = np.zeros(0, complex)
        self.longest = 2 / block.reach if block.reach else math.inf

    def shares(self, box: Box) -> np.ndarray:
        """For each disc, the roots that it and its mirror image have in the box, going by its centre."""
        x, y = self.centers.real, self.centers.imag
        copies = ((box.bottom < y) & (y < box.top)).astype(int) + (
            (box.bottom < -y) & (-y < box.top) & (y > 0)
        )
        return (
            copies * ((box.left < x) & (x < box.right)) * np.array([d.multiplicity for d in self.discs], int)
        )

    def held(self, box: Box) -> int:
        return int(self.shares(box).sum())

    def inside(self, box: Box) -> list[Disc]:
        return [disc for disc, share in zip(self.discs, self.shares(box), strict=True) if share]

    def accounts_for(self, box: Box, count: int) -> bool:
        """Whether the discs lie clear of the edges and hold ``count`` roots: then they hold all."""
        for disc, center, share in zip(self.discs, self.centers.tolist(), self.shares(box), strict=True):
            x, y = center.real, center.imag
            gap = min(x - box.left, box.right - x, abs(box.top - y), abs(y - abs(box.bottom)))
            if share and not float(disc.radius) + 1e-15 * abs(center) < gap:
                return False
        return self.held(box) == count

    def _add(self, found: list[Disc]) -> None:
        """Keep the discs that meet no other, so that no root is counted twice."""
        discs = self.discs + found
        centers = np.concatenate([self.centers, [complex(disc.center) for disc in found]])
        radii = np.array([float(disc.radius) for disc in discs]) * 1.01 + 1e-15 * abs(centers) + 1e-300
        along = centers.imag + 0.5 * centers.real
        order = np.argsort(along)
        reach = np.searchsorted(along[order], (along + 4 * radii)[order], "right")
        back = np.searchsorted(along[order], (along - 4 * radii)[order], "left")
        keep = np.ones(len(discs), bool)
        for rank in np.flatnonzero(reach - back > 1):
            for other in order[back[rank] : reach[rank]]:
                first, second = sorted((order[rank], other), key=lambda k: (-discs[k].multiplicity, k))
                if first != second and keep[first] and discs[first].meets(discs[second]):
                    keep[second] = False
        self.discs, self.centers = (
            [disc for disc, kept in zip(discs, keep, strict=True) if kept],
            centers[keep],
        )

    def candidates(self, seeds: np.ndarray, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Approximate roots in the box that are not yet known, with their errors."""
        longest = min(self.longest, box.right - box.left + box.top - box.bottom)
        points, errors = distinct(*newton(self.block, seeds, longest))
        x, y = points.real, points.imag
        new = (box.left < x) & (x < box.right) & (box.bottom < y) & (y < box.top)
        if len(self.discs):
            known = np.sort_complex(self.centers.imag + 1j * self.centers.real)
            turned = y + 1j * x
            rank = np.searchsorted(known, turned)
            for neighbour in (np.maximum(rank - 1, 0), np.minimum(rank, len(known) - 1)):
                new &= abs(known[neighbour] - turned) > 1e-11 * abs(points) + 4 * errors
        return points[new], errors[new]

    def enclose(self, points: np.ndarray, errors: np.ndarray, budget: Budget) -> None:
        found: list[Disc] = []
        clusters = [disc for disc in self.discs if disc.multiplicity > 1]
        try:
            for k in np.argsort(errors):
                point = complex(points[k])
                largest = min(
                    self.longest / 4, (point.real - self.abscissa) / 2, abs(point) + self.block.scale
                )
                # Floats blur a root of multiplicity m by the m-th root of their precision.
                if any(
                    abs(complex(d.center) - point) < largest * 1e-12 ** (1 / d.multiplicity) for d in clusters
                ):
                    continue
                budget.check()
                discs = isolated(self.block, point, largest, self.accuracy)
                clusters += [disc for disc in discs if disc.multiplicity > 1]
                found += discs
        finally:
            self._add(found)

    def _seeds(self, box: Box, count: int) -> Iterator[np.ndarray]:
        """Ever more thorough sets of starting points."""
        bottom, width = max(box.bottom, 0), box.right - box.left
        height, reach = box.top - bottom, self.block.reach
        guesses = self.block.guesses() if bottom == 0 else np.zeros(0, complex)
        if self.block.is_polynomial:
            yield guesses
        wavelength = math.pi / reach if reach else math.inf
        rows = int(min(height / wavelength, 2 * count + 8)) + 2
        for density in (1, 2) if self.block.effort == 1 else (1,):
            xs = box.left + width * (np.arange(3 * density) + 0.5) / (3 * density)
            if width > 3 * wavelength:  # delays put most roots near the left edge
                xs = box.left + np.geomspace(wavelength / 3, 0.8 * width, 5 * density)
            top = height if density == 2 else min(height, rows * wavelength)
            grid = xs + 1j * (bottom + top * (np.arange(density * rows) + 0.3) / (density * rows))[:, None]
            with np.errstate(all="ignore"):
                steps = self.block.newton_steps(grid.ravel()).reshape(grid.shape)
            seeds = grid - steps
            if density == 1:  # the shortest step of each row is nearest to the chain of roots
                seeds = seeds[np.arange(rows), np.fmin(abs(steps), np.inf).argmin(axis=1)]
            seeds = np.concatenate([seeds.ravel(), xs if bottom == 0 else [], guesses])
            yield seeds[np.isfinite(seeds)]

    def _halves(self, box: Box, cut: float) -> tuple[Box, Box, int]:
        """Two boxes, and how many copies of the second make up the rest of ``box``."""
        width, height = box.right - box.left, box.top - box.bottom
        if width >= height:
            x = box.left + cut * width
            return Box(x, box.right, box.bottom, box.top), Box(box.left, x, box.bottom, box.top), 1
        if box.is_symmetric:
            y = cut * box.top
            return Box(box.left, box.right, -y, y), Box(box.left, box.right, y, box.top), 2
        y = box.bottom + cut * height
        return Box(box.left, box.right, box.bottom, y), Box(box.left, box.right, y, box.top), 1

    def _split(self, box: Box, count: int, budget: Budget) -> list[tuple[Box, int]]:
        for cut in _CUTS:
            first, second, copies = self._halves(box, cut)
            try:
                share = count_in(self.block, first, budget)
            except OutOfTime:
                raise
            except Blocked:
                continue
            return [(first, share), (second, (count - share) // copies)]
        return []

    def _cluster(self, box: Box, count: int) -> None:
        """Report a box that cannot be cut as one disc."""
        center = acb(box.corners[0] / 2 + box.corners[2] / 2)
        radius = arb(0)
        for corner in box.corners:
            radius = radius.max(abs(center - acb(corner)))
        if box.is_symmetric or center.imag > radius:
            self._add(sharpened(self.block, Disc(center, radius.upper(), count), self.accuracy))

    def complete(self, box: Box, count: int, budget: Budget) -> bool:
        """Search a box that is symmetric or above the real axis. True if its ``count`` roots are found."""
        pending = [(box, count, 0)]
        try:
            while pending:
                part, number, depth = pending.pop()
                size = max(part.right - part.left, part.top - part.bottom)
                center = part.corners[0] / 2 + part.corners[2] / 2
                if self.held(part) >= number:
                    continue
                for seeds in self._seeds(part, number):
                    self.enclose(*self.candidates(seeds, part), budget)
                    if self.held(part) >= number:
                        break
                else:
                    if depth % 2 and size < min(self.longest, center.real - self.abscissa):
                        self._add(isolated(self.block, center, size, self.accuracy))
                    if self.held(part) < number:
                        tiny = size < 1e-11 * abs(center) or depth > 400
                        halves = [] if tiny else self._split(part, number, budget)
                        pending += [(half, share, depth + 1) for half, share in halves]
                        if not halves and size < 0.05 * (abs(center) + self.block.scale):
                            self._cluster(part, number)
        except OutOfTime:
            return False
        return self.accounts_for(box, count)
