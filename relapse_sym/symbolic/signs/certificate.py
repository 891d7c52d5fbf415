"""The cheap certificate: solve the hypotheses for one variable each, until no coefficient has the wrong sign.

A hypothesis that is linear in x gives x = bound + u or x = bound/(1 + u) with u > 0. Each such step maps
onto the whole set where the hypothesis holds, and unused hypotheses are dropped, so success is a proof.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import sympy as sp
from sympy import Expr, Symbol

from ...model.symbols import unused_name
from ..algebra import Field, Poly, TooLarge, coefficients, factors, substitute, times
from ..positivity import NONNEGATIVE, POSITIVE, ZERO, Sign
from ..steps import Step
from .conditions import compare, satisfies
from .relaxation import Atom

Signs = tuple[Sign | None, ...]
_MOST_TERMS_SHOWN = 24
_OPPOSITE = {">": ">=", ">=": ">", "==": "!=", "!=": "=="}


@dataclass(frozen=True)
class Move:
    """Generator ``index`` becomes ``top/bottom``. With a ``sign`` its slot then holds a new variable."""

    index: int
    top: Poly
    bottom: Poly
    sign: Sign | None


@dataclass(frozen=True)
class State:
    goal: Atom
    known: tuple[Atom, ...]
    signs: Signs
    moves: tuple[Move, ...] = ()
    shown: tuple[Poly, ...] = ()  # the goal's factors before those of known sign were dropped


def plain_sign(poly: Poly, signs: Signs) -> Sign | None:
    """The sign that shows in the coefficients."""
    if poly.is_zero():
        return ZERO
    weights = poly.coeffs()
    direction = 1 if weights[0] > 0 else -1
    if any((weight > 0) != (direction > 0) for weight in weights):
        return None
    loose = [n for n, degree in enumerate(poly.degrees()) if degree > 0 and signs[n] != POSITIVE]
    if not loose:
        return Sign(direction, True)
    monomials = poly.monoms()
    if any(powers[n] % 2 for n in loose if signs[n] is None for powers in monomials):
        return None
    return Sign(direction, any(not any(powers[n] for n in loose) for powers in monomials))


def _used(atom: Atom) -> set[int]:
    return {n for poly in atom.polys for n, degree in enumerate(poly.degrees()) if degree > 0}


def simplified(atom: Atom, signs: Signs) -> Atom | bool:
    """The atom without its factors of strict sign, or its truth where the signs of the factors decide it."""
    direction, rest, total = 1, [], POSITIVE
    undetermined = False
    for poly in atom.polys:
        whole = plain_sign(poly, signs)
        if whole == ZERO:
            return satisfies(0, atom.operator)
        if whole is not None and whole.strict:
            direction *= whole.direction
            continue
        try:
            content, parts = factors(poly)
        except TooLarge:
            content, parts = 1, [(poly, 1)]
        direction *= 1 if content > 0 else -1
        for factor, multiplicity in parts:
            sign, odd = plain_sign(factor, signs), multiplicity % 2 == 1
            if sign is not None and sign.strict:
                direction *= sign.direction if odd else 1
                continue
            rest += [factor] * (1 if odd or atom.operator in ("==", "!=") else 2)
            undetermined |= odd and sign is None
            total *= sign if odd and sign is not None else NONNEGATIVE
    if not undetermined:
        side = direction * total.direction
        answers = {satisfies(sign, atom.operator) for sign in ((side, 0) if rest else (side,))}
        if len(answers) == 1:
            return answers.pop()
    return Atom((rest[0] * direction, *rest[1:]), atom.operator, atom.rank)


def _follows(goal: Atom, known: Sequence[Atom], signs: Signs) -> bool:
    """Whether the goal's factors are, up to sign, the hypotheses themselves."""
    possible = {1}
    for poly in {str(poly): poly for poly in goal.polys}.values():
        own = plain_sign(poly, signs)
        options = {-1, 0, 1} if own is None else {own.direction, 0}
        for other in known:
            for side in (1, -1):
                if len(other.polys) == 1 and other.polys[0] == side * poly:
                    options = {sign for sign in options if satisfies(side * sign, other.operator)}
        repeats = goal.polys.count(poly)
        possible = {a * b**repeats for a in possible for b in options}
    return all(satisfies(sign, goal.operator) for sign in possible) or any(
        other.polys == goal.polys and other.operator in (goal.operator, goal.operator[0]) for other in known
    )


class Search:
    """Best-first over the choices of hypothesis and variable."""

    def __init__(self, field: Field, effort: int) -> None:
        self.field, self.effort = field, effort
        self.leanest: State | None = None  # of the states met, the one with the fewest hypotheses left

    def settled(self, state: State) -> State | bool:
        """The state with its atoms simplified; True if that proves the goal or empties the region."""
        goal = simplified(state.goal, state.signs)
        if goal is True:
            return True
        known = []
        for atom in state.known:
            found = simplified(atom, state.signs)
            if found is False:
                return True
            if isinstance(found, Atom):
                known.append(found)
        if isinstance(goal, Atom) and _follows(goal, known, state.signs):
            return True
        goal = goal if isinstance(goal, Atom) else Atom((-self.field.one,), ">")
        return replace(state, goal=goal, known=tuple(known))

    def run(self, start: State) -> State | None:
        """A state in which the goal is evident, before its last simplification."""
        order = count()
        pending: list[tuple[float, int, State, Atom | None, Move | None]] = [(0, 0, start, None, None)]
        while pending and self.effort > 0:
            self.effort -= 1
            _, _, state, used, move = heapq.heappop(pending)
            try:
                if used is not None and move is not None:
                    state = self.applied(state, used, move)
                reached = self.settled(state)
                if not isinstance(reached, State):
                    return state
                self.leanest = min(self.leanest or reached, reached, key=_bulk)
                wrong = _wrong_share(reached.goal)
                for place, (atom, option) in enumerate(self.options(reached)):
                    cost = wrong + 0.02 * len(state.moves) + 0.05 * place + 0.1 * max(atom.rank - 1, 0)
                    heapq.heappush(pending, (cost, next(order) + 1, reached, atom, option))
            except TooLarge:
                continue
        return None

    def applied(self, state: State, used: Atom, move: Move) -> State:
        if move.index < 0:  # reduce the goal modulo the equation
            goal = Atom(
                tuple(_remainder(p, move.top, ~move.index) for p in state.goal.polys), state.goal.operator
            )
            return replace(state, goal=goal, known=tuple(a for a in state.known if a is not used) + (used,))

        def put(atom: Atom) -> Atom:
            return replace(
                atom, polys=tuple(substitute(poly, move.index, move.top, move.bottom) for poly in atom.polys)
            )

        known = []
        for atom in state.known:
            try:
                known += [put(atom)] if atom is not used else []
            except TooLarge:
                continue
        old = state.signs[move.index]
        if old is not None:
            known.append(Atom((move.top,), ">" if old.strict else ">="))
        known.append(Atom((move.bottom,), ">"))
        signs = (*state.signs[: move.index], move.sign, *state.signs[move.index + 1 :])
        return State(put(state.goal), tuple(known), signs, (*state.moves, move))

    def options(self, state: State) -> list[tuple[Atom, Move]]:
        wanted = _used(state.goal) or set(range(len(state.signs)))
        tangled = [atom for atom in state.known if atom.rank == 0 and _used(atom) & wanted]
        near = wanted.union(*map(_used, tangled))
        found: list[tuple[tuple[int, ...], int, Atom, Move]] = []
        for atom in state.known:
            used = _used(atom)
            if len(atom.polys) > 1 or atom.operator == "!=":
                continue
            if (
                state.goal.operator == "=="
                and atom.operator != "=="
                and not (len(used) == 1 and atom.rank < 2)
            ):
                continue
            for index in sorted(used & near):
                for move in self.moves(state, atom, index):
                    if len(used) == 1 and atom.rank < 2 and move.index >= 0:
                        return [(atom, move)]  # a constant bound loses nothing
                    if index not in wanted and atom.operator != "==":
                        continue
                    degree = sum(int(max(poly.degrees()[index], 0)) for poly in state.goal.polys)
                    others = sum(index in _used(other) for other in state.known if other.rank < 2)
                    key = (
                        move.index >= 0,
                        max(atom.rank, 1),
                        index not in wanted,
                        atom.operator != "==",
                        plain_sign(move.top, state.signs) is None,
                        others,
                        degree,
                        len(move.top) + len(move.bottom),
                    )
                    found.append((key, len(found), atom, move))
        return [(atom, move) for _, _, atom, move in sorted(found)[:12]]

    def moves(self, state: State, atom: Atom, index: int) -> Iterator[Move]:
        (poly,), own = atom.polys, state.signs[index]
        degree, u = poly.degrees()[index], self.field.context.gen(index)
        if degree > 1:
            if atom.operator == "==" and any(p.degrees()[index] >= degree for p in state.goal.polys):
                leading = plain_sign(coefficients(poly, index)[-1], state.signs)
                if leading is not None and leading.strict:
                    yield Move(~index, poly * leading.direction, self.field.one, None)
            return
        rest, slope = coefficients(poly, index)
        direction = plain_sign(slope, state.signs)
        if direction is None or not direction.strict:
            # With x >= 0, slope*x must outweigh a rest of strict sign, which shows the sign of the slope.
            other = plain_sign(rest, state.signs)
            if own is None or other is None or not other.strict:
                return
            if atom.operator != "==" and other.direction > 0:
                return
            direction = Sign(-other.direction, True)
        top, bottom = -rest * direction.direction, slope * direction.direction
        sign = POSITIVE if atom.operator == ">" else NONNEGATIVE
        if atom.operator == "==":
            yield Move(index, top, bottom, None)
        elif direction.direction > 0 or own is None:
            yield Move(index, top + direction.direction * u, bottom, sign)
        elif own.strict:
            yield Move(index, top, times(bottom, 1 + u), sign)
        elif (bound := plain_sign(top, state.signs)) == POSITIVE and atom.operator == ">":
            yield Move(index, top * u, times(bottom, 1 + u), NONNEGATIVE)
        elif bound == POSITIVE and self.holds_at_zero(state, atom, index):
            yield Move(index, top, times(bottom, 1 + u), NONNEGATIVE)

    def holds_at_zero(self, state: State, atom: Atom, index: int) -> bool:
        """Whether the goal holds where the variable is 0, which bound/(1 + u) does not reach."""
        if self.effort < 8:
            return False
        inner = Search(self.field, self.effort // 4)
        self.effort -= 2
        return (
            inner.run(self.applied(state, atom, Move(index, self.field.one * 0, self.field.one, None)))
            is not None
        )


def _remainder(poly: Poly, divisor: Poly, index: int) -> Poly:
    """A positive multiple of ``poly`` where ``divisor``, whose leading coefficient is positive, is zero."""
    x, degree = poly.context().gen(index), int(divisor.degrees()[index])
    leading = coefficients(divisor, index)[-1]
    while (own := int(poly.degrees()[index])) >= degree:
        poly = times(poly, leading) - times(coefficients(poly, index)[-1] * x ** (own - degree), divisor)
    return poly


def _bulk(state: State) -> tuple[int, int]:
    hypotheses = sum(atom.rank < 2 for atom in state.known)
    return hypotheses, sum(map(len, state.goal.polys))


def _wrong_share(goal: Atom) -> float:
    if goal.operator == "==":
        return 0.0
    weights = max(goal.polys, key=len).coeffs()
    negative = sum(weight < 0 for weight in weights) / len(weights)
    return min(negative, 1 - negative)


def described(field: Field, state: State, subject: Expr) -> tuple[Step, ...]:
    """The substitutions of a finished search, and the polynomial that they lead to."""
    names = list(field.generators)
    taken = {symbol.name for name in names for symbol in name.free_symbols}

    def written(poly: Poly) -> Expr:
        terms = (
            sp.Rational(int(weight.p), int(weight.q))
            * sp.Mul(*(name ** int(k) for name, k in zip(names, powers, strict=False) if k))
            for powers, weight in poly.terms()
        )
        return sp.Add(*terms) if len(poly) <= _MOST_TERMS_SHOWN else Symbol(f"({len(poly)} terms)")

    formulas = []
    for number, move in enumerate(state.moves, 1):
        old = names[move.index]
        if move.sign is not None:
            names[move.index] = Symbol(unused_name(f"u{number}", taken))
        formulas.append(compare(old, "==", written(move.top) / written(move.bottom)))
        if move.sign is not None:
            formulas.append(compare(names[move.index], ">" if move.sign.strict else ">="))
    steps = [Step("Solve the hypotheses and the known bounds, in this order.", tuple(formulas))] * bool(
        formulas
    )
    if simplified(state.goal, state.signs) is not True:
        return (
            *steps,
            Step("Up to factors of known sign this is a hypothesis, or else the case is empty.", (subject,)),
        )
    if any(poly.is_zero() for poly in state.goal.polys):
        return (*steps, Step("Over a common denominator the two sides cancel term by term.", (subject,)))
    product = sp.Mul(*map(written, state.goal.polys), evaluate=len(state.goal.polys) == 1)
    sentence = (
        "The sides then differ by a positive multiple of this: squares, and sums with terms of one sign."
    )
    return (*steps, Step(sentence, (subject, product)))


def opposite(atom: Atom) -> Atom:
    first, *rest = atom.polys
    return Atom((first if atom.operator in ("==", "!=") else -first, *rest), _OPPOSITE[atom.operator])
