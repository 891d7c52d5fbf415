"""An endemic equilibrium exists when R0 > 1: by its formulas, or by a fixed-point argument that needs none.

Let f be the right-hand side at rest. If f_i >= 0 wherever x_i = 0, and the non-negative solutions of
f(x) + e*(1 - x) = k*x are bounded for all e > 0 and k >= 0, then Schaefer's theorem gives one with k = 0.
As e falls to 0 these tend to an equilibrium. It is not the disease-free state: near that, R0 > 1 makes a
positive combination of the infected rows of f positive, and e*(1 - x) is positive too.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial

import sympy as sp
from sympy import Expr, Symbol

from ...model.deadline import attempt
from ...model.symbols import star
from ...symbolic.algebra import Ratio, determinant, row_reduce
from ...symbolic.elimination import solve
from ...symbolic.graphs import irreducible_blocks
from ...symbolic.linearisation import slope
from ...symbolic.next_generation import Split
from ...symbolic.steps import Step
from .cases import Case
from .faces import Attempts
from .gains import regular_splitting, terms_in
from .linear import Face
from .polynomials import direction, is_nonnegative, is_positive
from .proof import Part, Question, whole, with_boundary
from .transforms import NotShown

_MOST_SOLVED = 8


def prove_existence(question: Question) -> list[Step]:
    """Steps that show that an endemic equilibrium exists. Raises NotShown."""
    above = question.threshold(below=False)
    if above is None:
        raise NotShown("the hypotheses are not shown to give R0 > 1")
    found, reasons = above

    def method(part: Part) -> list[Step]:
        free, own = Attempts(question.disease_free_face(part)), part.of_split(found)
        with suppress(NotShown):
            return free.first(partial(_by_formulas, split=own), once=True)
        # Only what bounds the parameters is kept, since the variables range over the whole orthant here.
        plain = tuple(c for c in part.hypotheses if c.free_symbols <= part.form.signs.keys())
        steps = Attempts(Face(part.level_form, plain, question.infected, pinned=True)).first(_confined)
        steps += free.first(lambda case: [regular_splitting(case, own)[2]])
        sentence = (
            "So for e > 0 the equation f(x) + e*(1 - x) = 0 has a non-negative solution, and these tend to "
            "an equilibrium as e falls to 0. With R0 > 1, a left Perron vector of F - V gives a combination "
            "of the infected rows that is positive near the disease-free state. So the limit is endemic."
        )
        return [*dict.fromkeys(steps), Step(sentence, (), "Schaefer's fixed-point theorem")]

    return [*reasons, *with_boundary(whole(question), method)]


def _by_formulas(case: Case, split: Split) -> list[Step]:
    """Solve in closed form, with the masses of the kernels as symbols."""
    linear, variables = case.linear, case.linear.form.variables
    if len(variables) > _MOST_SOLVED:
        raise NotShown("the model is too large for a closed form")
    F, V, splitting = regular_splitting(case, split)
    if len(row_reduce(F)[1]) != 1:
        raise NotShown("F does not have rank one")
    margin = -determinant(
        case.field, [[v - f for v, f in zip(*rows, strict=True)] for rows in zip(V, F, strict=True)]
    )
    parts = case.assuming(margin)
    divisors = {
        p.base for formula in linear.steady.values() for p in formula.atoms(sp.Pow) if p.exp.is_negative
    }
    solutions = attempt(1, lambda: solve(linear.steady, linear.signs, (), split.infected))
    for branch in solutions.branches if solutions else ():
        formulas = branch.formulas
        if (
            branch.unknowns
            or branch.zeros
            or any(case.of(f.xreplace(formulas)) for f in linear.steady.values())
        ):
            continue
        if all(_is_endemic(part, formulas, divisors) for part in parts):
            values = {star(x): part.expr(part.of(formulas[x])) for x in variables for part in parts[:1]}
            shown = [sp.Eq(x, value, evaluate=False) for x, value in values.items() if value is not None]
            margins = [sp.Gt(value, 0, evaluate=False) for value in [case.expr(margin)] if value is not None]
            return [
                splitting,
                Step("F has rank one, so R0 > 1 says that det(V - F) is negative.", tuple(margins)),
                Step(
                    "Then the equilibrium equations have this non-negative solution, with infection.",
                    tuple(shown),
                ),
            ]
    raise NotShown("no closed form is shown to be positive")


def _is_endemic(case: Case, formulas: Mapping[Symbol, Expr], divisors: Iterable[Expr]) -> bool:
    return (
        all(is_nonnegative(case, case.of(formula)) for formula in formulas.values())
        and any(is_positive(case, case.of(formulas[x])) for x in case.linear.face.infected)
        and all(direction(case, case.of(base.xreplace(formulas))) for base in divisors)
    )


def _confined(case: Case) -> list[Step]:
    linear = case.linear
    variables = linear.form.variables
    stars = [case.field.index[linear.face.state[x]] for x in variables]
    if any(move.index in stars for move in case.coordinates.moves):
        raise NotShown("the hypotheses bound the variables")
    for x, formula in linear.steady.items():
        _require_smooth(case, formula, stars)
        if not is_nonnegative(case, case.of(linear.on_face(sp.S.One * formula.xreplace({x: 0})))):
            raise NotShown(f"{x} may turn negative")
    _require_one_disease_free_state(case)
    bounded: list[Symbol] = []
    groups = []
    while open_ones := [x for x in variables if x not in bounded]:
        found = next(
            filter(None, map(partial(_bounded_by, case, bounded), _groups(case, open_ones, bounded))), None
        )
        if found is None:
            raise NotShown(f"the equilibrium values of {open_ones[0]} are not shown to be bounded")
        bounded += found
        groups.append(", ".join(map(str, found)))
    sentence = (
        "Let f be the right-hand side on constant states. It is smooth on the orthant, each f_i is "
        "non-negative where "
        "x_i = 0, and without infection it is affine with one zero. Where sums of its rows are non-negative, "
        f"these variables are bounded, each group once the earlier ones are: {'; '.join(groups)}."
    )
    return [Step(sentence, (), "a priori bound")]


def _require_smooth(case: Case, formula: Expr, stars: Sequence[int]) -> None:
    """Only sums, products, exponentials and quotients by what is positive on the closed orthant."""
    variables = case.linear.form.variables
    for part in sp.preorder_traversal(formula):
        if (
            not part.args
            or not part.has(*variables)
            or part.is_Add
            or part.is_Mul
            or isinstance(part, sp.exp)
        ):
            continue
        if not (part.is_Pow and part.exp.is_Integer):
            raise NotShown("the equations are not shown to be smooth on the boundary of the orthant")
        if part.exp < 0:
            divisor = case.of(case.linear.on_face(part.base))
            corner = divisor.numerator.subs(dict.fromkeys(stars, 0))
            if part.base.has(sp.exp) and any(e.has(*variables) for e in part.base.atoms(sp.exp)):
                corner *= 0
            if not (case.coordinates.sign(divisor) and direction(case, corner)):
                raise NotShown("the equations divide by something that may vanish")


def _require_one_disease_free_state(case: Case) -> None:
    linear = case.linear
    absent = dict.fromkeys(linear.face.infected, sp.S.Zero)
    others = [x for x in linear.form.variables if x not in absent]
    slopes = [[slope(sp.S.One * linear.steady[x].xreplace(absent), y) for y in others] for x in others]
    if any(entry.has(*others) for row in slopes for entry in row):
        raise NotShown("the disease-free state is not shown to be the only equilibrium without infection")
    rows = [[case.of(entry) for entry in row] for row in slopes]
    for block in irreducible_blocks(rows):
        if not direction(case, determinant(case.field, [[rows[i][j] for j in block] for i in block])):
            raise NotShown("the disease-free state is not shown to be the only equilibrium without infection")


def _weights(case: Case, group: Sequence[Symbol]) -> dict[Expr, Ratio]:
    """The sum of some rows, as the weight of each product of variables."""
    variables, found = case.linear.form.variables, dict[Expr, Ratio]()
    for x in group:
        for term in terms_in(case.linear.steady[x], variables):
            weight, shape = term.as_independent(*variables, as_Add=False)
            found[shape] = found.get(shape, case.field.of(0)) + case.of(weight)
    return found


def _obstacles(case: Case, bounded: Sequence[Symbol], weights: dict[Expr, Ratio]) -> list[Expr]:
    """The products that may let the sum grow without bound."""
    variables = case.linear.form.variables
    losses = [shape.as_base_exp() for shape, weight in weights.items() if is_positive(case, -weight)]

    def is_harmless(shape: Expr, weight: Ratio) -> bool:
        base, power = shape.as_base_exp()
        if is_nonnegative(case, -weight) and is_nonnegative(case, case.of(case.linear.on_face(shape))):
            return True
        outgrown = base in variables and any(other == base and higher > power for other, higher in losses)
        return outgrown or not shape.has(*(x for x in variables if x not in bounded))

    return [shape for shape, weight in weights.items() if not is_harmless(shape, weight)]


def _groups(case: Case, open_ones: list[Symbol], bounded: Sequence[Symbol]) -> Iterator[list[Symbol]]:
    group = open_ones
    while group:
        yield group
        obstacles = _obstacles(case, bounded, _weights(case, group))
        own = {x: _weights(case, [x]) for x in group}
        kept = [
            x
            for x in group
            if not any(s in own[x] and not is_nonnegative(case, -own[x][s]) for s in obstacles)
        ]
        group = kept if len(kept) < len(group) else []
    yield from ([x] for x in open_ones)


def _bounded_by(case: Case, bounded: Sequence[Symbol], group: list[Symbol]) -> list[Symbol]:
    """The members that are bounded where the group's rows have a non-negative sum."""
    weights = _weights(case, group)
    if not _obstacles(case, bounded, weights):
        losses = {
            shape.as_base_exp()[0]
            for shape, weight in weights.items()
            if is_positive(case, -weight) and (shape.is_Symbol or (shape.is_Pow and shape.exp > 0))
        }
        return [x for x in group if x in losses]
    if len(group) == 1:  # a share, whose row is not positive beyond 1
        value = case.linear.face.state[group[0]]
        row = case.linear.on_face(case.linear.steady[group[0]])
        if not any(part.has(value) for part in row.atoms(sp.exp)):
            beyond = case.of(row).replacing(case.field.index[value], case.of(value) + case.field.of(1))
            return group if is_nonnegative(case, -beyond) else []
    return []
