"""Cut a formula in the age into smooth pieces and jumps."""

from collections.abc import Callable
from functools import cmp_to_key
from itertools import pairwise

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from .deadline import attempt
from .errors import ModelError
from .functions import Stieltjes, branches
from .kernels import Kernel, Piece, PointMass, integrate
from .symbols import AGE, ARGUMENT, BOUND_AGE, RUNNING_AGE
from .tables import Tabulated

# The sign of a formula in the parameters: -1, 0 or 1. It is 0 only if the formula is identically zero.
SignOf = Callable[[Expr], int]


def sign_of_number(number: Expr) -> int:
    """The SignOf for formulas without parameters."""
    return 0 if number == 0 else 1 if number > 0 else -1


def _line(expr: Expr) -> tuple[Expr, Expr]:
    """The slope and the zero of a formula that must be linear in the age."""
    slope = expr.diff(AGE)
    if slope.has_free(AGE) or slope == 0:
        raise ModelError(
            f"cannot tell at which age {expr} changes sign",
            "Write the cases with piecewise and conditions such as s < w.",
        )
    return slope, sp.expand(-expr.xreplace({AGE: 0}) / slope)


def _switch(expr: Expr) -> Expr | None:
    """An innermost comparison or table look-up that depends on the age."""
    for part in sp.postorder_traversal(expr):
        if isinstance(part, Relational | Tabulated) and part.has_free(AGE):
            return part
    return None


def _compare(left: Expr, right: Expr, sign_of: SignOf) -> int:
    if sp.oo in (left, right):
        return (left is sp.oo) - (right is sp.oo)
    return sign_of(left - right)


def split(density: Expr, start: Expr, end: Expr, sign_of: SignOf) -> list[Piece]:
    """Pieces without case distinctions that cover ``start < s < end``, zero ones included."""
    if _switch(density) is None and not density.has(sp.Abs, sp.Min, sp.Max, sp.Heaviside):
        return [Piece(start, end, density)]
    pending, done = [Piece(start, end, branches(density))], []
    while pending:
        piece = pending.pop()
        switch = _switch(piece.density)
        if switch is None:
            done.append(piece)
        else:
            pending += reversed(_resolve(piece, switch, sign_of))
    return done


def _resolve(piece: Piece, switch: Expr, sign_of: SignOf) -> list[Piece]:
    if isinstance(switch, Tabulated):
        table, argument = switch.args
        slope, origin = _line(argument)
        if sign_of(slope) < 0:
            raise ModelError("a table is read backwards in the age", 'Write table("file.csv", s).')
        ages = sorted(set(table.ages))
        cuts = [origin + age / slope for age in ages]
        cases = [sp.S.Zero, *(table.segment(age, argument) for age in ages)]
    else:
        slope, cut = _line(switch.lhs - switch.rhs)
        cuts = [cut]
        cases = [switch.func(side * sign_of(slope), 0) for side in (-1, 1)]
    pieces, start = [], piece.start
    for cut, case in zip([*cuts, sp.oo], cases, strict=True):
        if _compare(cut, start, sign_of) <= 0:
            continue
        last = _compare(cut, piece.end, sign_of) >= 0
        pieces.append(Piece(start, piece.end if last else cut, piece.density.xreplace({switch: case})))
        if last:
            break
        start = cut
    return pieces


def kernel_of(density: Expr, start: Expr, end: Expr, sign_of: SignOf) -> Kernel:
    """The kernel with this density on ``start <= s <= end``. A Stieltjes factor adds point masses."""
    slopes = density.atoms(Stieltjes)
    if not slopes:
        return Kernel((), _nonzero(split(density, start, end, sign_of)), density)
    slope = slopes.pop()
    weight = density / slope
    function, argument = slope.args
    if weight.has(Stieltjes) or argument.diff(AGE) != 1:
        raise ModelError(
            "a derivative inside an integral must be one factor P'(s)", "Write one integral a term."
        )
    parts = split(function(argument), start, sp.oo, sign_of)
    before = function(argument.xreplace({AGE: start})) if start == 0 else None
    jumps = [(a.end, _value(b.density, a.end) - _value(a.density, a.end)) for a, b in pairwise(parts)]
    if before is not None and function.expr.has(sp.Piecewise):
        # Decided as the pieces were cut, so that a jump at w is not counted again when w may be 0.
        tests = {test: test.func(sign_of(test.lhs - test.rhs), 0) for test in before.atoms(Relational)}
        at_once = _value(parts[0].density, start) - before.xreplace(tests)
        if not at_once.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            jumps.insert(0, (start, at_once))
    sized = [(age, sp.cancel(jump)) for age, jump in jumps if jump != 0 and _compare(age, end, sign_of) <= 0]
    points = tuple(PointMass(age, weight.subs(AGE, age) * jump) for age, jump in sized if jump != 0)
    pieces = [
        piece
        for part in parts
        if _compare(part.start, end, sign_of) < 0
        for piece in split(
            weight * _derivative(part.density),
            part.start,
            min(part.end, end, key=cmp_to_key(lambda a, b: _compare(a, b, sign_of))),
            sign_of,
        )
    ]
    return Kernel(points, _nonzero(pieces), density)


def _value(density: Expr, age: Expr) -> Expr:
    return density.subs(AGE, age) if density.has(sp.Derivative) else density.xreplace({AGE: age})


def _derivative(density: Expr) -> Expr:
    """Read off for a straight line, of which a table has thousands."""
    slope, rest = density.as_coeff_Add()[1].as_coeff_Mul()
    return slope if rest == AGE else density.diff(AGE)


def _nonzero(pieces: list[Piece]) -> tuple[Piece, ...]:
    return tuple(piece for piece in pieces if piece.density != 0)


def pieces_of_integral(integral: sp.Integral, sign_of: SignOf = sign_of_number) -> Kernel:
    """The integrand of a one-dimensional Integral as a kernel, whose mass the integral is."""
    variable, start, end = integral.limits[-1]
    inner = (
        sp.Integral(integral.function, *integral.limits[:-1])
        if len(integral.limits) > 1
        else integral.function
    )
    return kernel_of(inner.subs(variable, AGE), start, end, sign_of)


def _is_age(symbol: sp.Symbol) -> bool:
    return isinstance(symbol, sp.Dummy) or symbol in (AGE, ARGUMENT)


def closed_integral(integral: sp.Integral, sign_of: SignOf) -> Expr:
    """An integral of a known function, such as a cumulative hazard, in closed form where one is found."""
    variable, start, end = integral.limits[0]
    running = any(map(_is_age, end.free_symbols))
    outer = (integral.function.free_symbols | start.free_symbols) - {variable}
    if len(integral.limits) > 1 or any(map(_is_age, outer)):
        return integral
    if not running:
        if _compare(start, end, sign_of) > 0:
            return -closed_integral(sp.Integral(integral.function, (variable, end, start)), sign_of)
        if start is -sp.oo or sign_of(start) < 0:
            return integral
        kernel = pieces_of_integral(integral, sign_of)
        return integral if any(_may_diverge(piece, sign_of) for piece in kernel.pieces) else kernel.mass
    so_far, cases, upper = sp.S.Zero, [], sp.Dummy("upper", positive=True)
    for piece in split(integral.function.xreplace({variable: AGE}), start, sp.oo, sign_of):
        primitive = _primitive(Piece(piece.start, upper, piece.density))
        cases.append(
            (so_far + primitive.xreplace({upper: end}), True if piece.end is sp.oo else end < piece.end)
        )
        so_far += 0 if piece.end is sp.oo else primitive.xreplace({upper: piece.end})
    return sp.Piecewise(*cases)


def _may_diverge(piece: Piece, sign_of: SignOf) -> bool:
    elementary = [term for term in piece.terms if term.rest == 1 or isinstance(term.rest, sp.sin | sp.cos)]
    at_infinity = piece.end is sp.oo and any(sign_of(term.rate) <= 0 for term in elementary)
    return at_infinity or (piece.start == 0 and any(sign_of(term.power + 1) <= 0 for term in elementary))


def _primitive(piece: Piece) -> Expr:
    def solved(integral: sp.Integral) -> Expr:
        unsolved = integral.xreplace({BOUND_AGE: RUNNING_AGE})
        if integral.has(AppliedUndef):
            return unsolved
        positive = {symbol: sp.Dummy(positive=True) for symbol in integral.free_symbols}
        found = attempt(2, lambda: sp.integrate(*integral.xreplace(positive).args, meijerg=False))
        if found is None or not _is_elementary(found):
            return unsolved
        return found.xreplace({dummy: symbol for symbol, dummy in positive.items()})

    return integrate(piece).replace(lambda part: isinstance(part, sp.Integral), solved)


def _is_elementary(expr: Expr) -> bool:
    allowed = (sp.exp, sp.log, sp.sin, sp.cos, sp.tanh, sp.atan, sp.erf, sp.erfc)
    return not expr.has(sp.Integral, sp.I, sp.RootSum) and all(
        isinstance(f, allowed) for f in expr.atoms(sp.Function)
    )
