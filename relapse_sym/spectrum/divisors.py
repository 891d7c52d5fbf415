"""The zeros that a typed function's numerator shares with its denominator: they are not roots."""

import math
from dataclasses import dataclass
from functools import partial

import sympy as sp
from flint import ctx

from ..model.deadline import attempt
from ..symbolic.linearisation import CharacteristicMatrix, Z
from .blocks import Disc
from .contours import Budget, half_plane
from .expanded import ExpandedBlock
from .isolation import Accuracy
from .search import Finder
from .system import PRECISION, System
from .taylor import UNIT, Region, float_above


@dataclass(frozen=True)
class Removed:
    """Discs round the shared zeros, each with the multiplicity that cancels.

    Right of ``doubtful`` every cancellation is proved exactly.
    """

    discs: tuple[Disc, ...] = ()
    doubtful: float = -math.inf

    def applied_to(self, discs: list[Disc]) -> list[Disc]:
        """``discs`` without the zeros that cancel."""
        discs = list(discs)
        for zero in self.discs:
            left = zero.multiplicity
            for k, disc in enumerate(discs):
                if disc.meets(zero):
                    taken = min(left, disc.multiplicity)
                    discs[k], left = disc._replace(multiplicity=disc.multiplicity - taken), left - taken
        return [disc for disc in discs if disc.multiplicity]


def removed_zeros(system: System) -> Removed:
    divisor = system.matrix.divisor
    if not divisor.has(Z):
        return Removed()
    degree = int(sp.degree(divisor, Z))
    matrix = CharacteristicMatrix(sp.ImmutableMatrix([[divisor]]), (), (degree,))
    (block,) = System(matrix, system.values, system.balls).blocks
    finder = Finder(block, Accuracy(bits=340), -math.inf)
    complete = finder.complete(half_plane(block, -2 * block.scale), degree, Budget(20))
    discs = []
    for zero in finder.discs:
        order = min(_order(system, zero), zero.multiplicity)
        if order:
            discs.append(zero._replace(multiplicity=order))
    doubtful = (disc for disc in discs if not attempt(3, partial(_cancels_exactly, system, disc)))
    rightmost = max((float_above(disc.center.real + disc.radius) for disc in doubtful), default=-math.inf)
    return Removed(tuple(discs), rightmost if complete else math.inf)


def _order(system: System, zero: Disc) -> int:
    """How many derivatives of the numerator, from the zeroth, cannot be told from 0 in the disc."""
    order = 0
    with ctx.workprec(4 * PRECISION):
        region = Region(zero.center + UNIT * zero.radius, zero.radius)
        for number in range(len(system.blocks)):
            block = system.block(number, ctx.prec)
            assert isinstance(block, ExpandedBlock)
            model = block.model(region, zero.multiplicity)
            if model[0].is_finite():
                order += next(
                    (k for k in range(zero.multiplicity) if not model[k].contains(0)), zero.multiplicity
                )
    return order


def _cancels_exactly(system: System, disc: Disc) -> bool:
    values, center = system.values, complex(disc.center)
    transforms = {symbol: kernel.at(values).transform(Z) for symbol, kernel in system.matrix.transforms}
    numerator = system.matrix.matrix.det().xreplace(values).xreplace(transforms)
    zeros = sp.roots(sp.Poly(system.matrix.divisor.xreplace(values), Z))
    near = [zero for zero in zeros if abs(complex(zero) - center) <= 1e-14 * abs(center) + 1e-90]
    if len(near) != 1 or zeros[near[0]] < disc.multiplicity:
        return False
    derivatives = (numerator.diff(Z, k).xreplace({Z: near[0]}) for k in range(disc.multiplicity))
    return all(sp.expand(sp.together(value).as_numer_denom()[0]) == 0 for value in derivatives)
