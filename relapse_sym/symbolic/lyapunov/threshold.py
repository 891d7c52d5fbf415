"""What R0 gives: weights at the disease-free state, and an endemic equilibrium above the threshold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp
from sympy import Expr, Symbol

from ...model.core import Form
from ...model.errors import ModelError
from ...model.symbols import star
from ..algebra import is_zero
from ..disease_free_state import disease_free_states
from ..equilibria import solutions
from ..graphs import irreducible_blocks
from ..next_generation import inverse_between, unit_columns
from ..positivity import NEGATIVE, POSITIVE, ZERO, Positivity, Sign
from ..printing import text
from ..specialising import typed_sums
from ..spectral_radius import spectral_radius
from ..steps import Step
from ..tidy import tidy
from .facts import Facts, NotShown, never_negative, never_positive, put
from .region import at_rest, drains, inward, listed, reached, relaxing
from .system import System

Matrix = tuple[tuple[Expr, ...], ...]


@dataclass(frozen=True)
class Block:
    """Classes that all infect each other. F - V is irreducible, F >= 0, and V is a nonsingular M-matrix."""

    carriers: tuple[Symbol, ...]
    F: Matrix
    V: Matrix
    R0: Expr


def _solves(system: System, values: Mapping[Symbol, Expr], facts: Facts) -> bool:
    """Whether the formulas are defined, on the level set, and a constant solution."""
    residuals = [*system.field.values(), *(total.quantity - total.level for total in system.totals)]
    residuals += [formula - x for x, formula in system.integrals.items()]
    at_state = (put(system.lags.present(residual), values) for residual in residuals)
    return all(facts.undefined_part(value) is None for value in values.values()) and all(
        not residual.has(sp.nan, sp.zoo) and facts.is_zero(residual) for residual in at_state
    )


def _with_shares(system: System, formulas: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    return {**formulas, **{share: put(bracket, formulas) for share, bracket in system.lifted.items()}}


def disease_free_values(system: System, facts: Facts) -> dict[Symbol, Expr]:
    """The model's disease-free state, checked against the equations. Each value is positive or exactly 0."""
    try:
        states = disease_free_states(system.form)
    except ModelError as error:
        raise NotShown(error.problem) from None
    if states[0].family or states[0].branch.unknowns:
        kind = "is one of a family" if states[0].family else "has no closed form"
        raise NotShown(f"the disease-free state {kind}", 1)
    values = _with_shares(system, dict(states[0].formulas))
    for x in system.field:
        if values[x] != 0 and facts.sign(values[x]) != POSITIVE:
            raise NotShown(f"the disease-free value {text(values[x])} of {x} is not shown to be positive", 1)
    if not _solves(system, values, facts):
        raise NotShown("the disease-free state is not defined for all these values", 1)
    return values


@lru_cache(maxsize=256)
def _radius(form: Form, F: Matrix, V: Matrix) -> Expr:
    sums, receiving = typed_sums(form), [i for i, row in enumerate(F) if any(entry != 0 for entry in row)]
    solved = inverse_between(
        [list(row) for row in V], unit_columns(len(V), receiving), [list(F[i]) for i in receiving]
    )
    return spectral_radius(
        [[tidy(entry, sums) for entry in row] for row in solved], Positivity.of_form(form), sums
    )


def _is_m_matrix(V: Matrix, facts: Facts) -> bool:
    """No positive entry off the diagonal, and V x = 1 has a positive solution in each irreducible block."""
    size = range(len(V))
    if not all(never_positive(facts.sign(V[i][j])) for i in size for j in size if i != j):
        return False
    for block in irreducible_blocks([[entry != 0 for entry in row] for row in V]):
        if len(block) == 1 and facts.sign(V[block[0]][block[0]]) == POSITIVE:
            continue
        part = [[facts.expanded(V[i][j]) for j in block] for i in block]
        try:
            stays = inverse_between(part, [[sp.S.One]] * len(block))
        except ModelError:
            return False
        if not all(facts.sign(x) == POSITIVE and facts.undefined_part(x) is None for (x,) in stays):
            return False
    return True


def blocks(system: System, state: Mapping[Symbol, Expr], facts: Facts) -> list[Block]:
    """The groups of classes that sustain an infection, with the linearisation at the disease-free state."""
    small = [x for x in system.field if state[x] == 0]
    gains, moves = ({(x, y): sp.S.Zero for x in small for y in small} for _ in range(2))
    for x in small:
        for flow in system.flows[x]:
            shape = system.lags.present(flow.shape)
            is_new = not shape.is_Symbol and never_negative(facts.sign(flow.rate))
            is_new = is_new and any(state.get(y, 0) != 0 for y in shape.free_symbols)
            for y in shape.free_symbols & set(small):
                (gains if is_new else moves)[x, y] += flow.rate * put(shape.diff(y), state)
    if any(entry.has(sp.nan, sp.zoo) for entry in (*gains.values(), *moves.values())):
        raise NotShown("the equations have no derivative at the disease-free state", 1)
    linked = [[POSITIVE in (facts.sign(gains[x, y]), facts.sign(moves[x, y])) for y in small] for x in small]
    found, sums = [], typed_sums(system.form)
    for numbers in irreducible_blocks(linked):
        names = tuple(small[number] for number in numbers)
        F = tuple(tuple(gains[x, y] for y in names) for x in names)
        V = tuple(tuple(-moves[x, y] for y in names) for x in names)
        signs = {facts.sign(entry) for row in F for entry in row}
        if POSITIVE not in signs:
            continue
        if not all(map(never_negative, signs)) or not _is_m_matrix(V, facts):
            raise NotShown(
                f"the classes {listed(names)} do not meet the hypotheses of the next-generation method", 1
            )
        whole = (tuple(tuple(tidy(facts.expanded(e), sums) for e in row) for row in rows) for rows in (F, V))
        found.append(Block(names, F, V, _radius(system.form, *whole)))
    return found


def below_threshold(block: Block, facts: Facts, named: Expr | None) -> Sign | None:
    """The sign of 1 - R0, if the hypotheses give one. ``named`` is the model's R0, which may be the same."""
    r0 = same_r0(block, named)
    for relation, strict in ((sp.Lt, True), (sp.Le, False)):
        if facts.states(relation(r0, 1, evaluate=False)):
            return Sign(1, strict)
    if not facts.holds(sp.Le(r0, 1, evaluate=False)):
        return None
    return Sign(1, facts.holds(sp.Lt(r0, 1, evaluate=False)))


def _same(first: Expr, second: Expr) -> bool:
    if first == second or is_zero(first - second):
        return True
    alike = first.func == second.func and len(first.args) == len(second.args) and bool(first.args)
    return alike and not first.is_Add and all(map(_same, first.args, second.args))


def same_r0(block: Block, named: Expr | None) -> Expr:
    """The model's own formula for R0, which the hypotheses speak of, if it is this block's."""
    return named if named is not None and _same(named, block.R0) else block.R0


def endemic_by_sources(system: System, core: Sequence[Symbol], facts: Facts) -> Step | None:
    """A positive equilibrium where every class is fed from outside, as when infectives immigrate."""
    rest = at_rest(system, core)
    if reached(rest, (), facts) != set(core) or not drains(rest, core, facts):
        return None
    sentence = (
        "Existence: with each kernel replaced by its mass, the non-negative states with a bounded sum are "
        f"invariant, so one is an equilibrium. In it {listed(core)} are positive, as each has a positive "
        "inflow."
    )
    return Step(sentence, theorem="Brouwer's fixed-point theorem")


def endemic_by_persistence(system: System, core: Sequence[Symbol], facts: Facts, named: Expr | None) -> Step:
    """An equilibrium with the core positive, from uniform persistence of the equations without delays."""
    state, rest = disease_free_values(system, facts), at_rest(system, core)
    found = blocks(rest, state, facts)
    if len(found) != 1:
        raise NotShown("the infected classes do not all infect each other", 1)
    (block,) = found
    zeros = dict.fromkeys(block.carriers, sp.S.Zero)
    r0 = same_r0(block, named)
    if not facts.holds(sp.Gt(r0, 1, evaluate=False)):
        raise NotShown(
            "R0 > 1 does not follow from the hypotheses, so there may be no endemic equilibrium", 3
        )
    known, face = dict(zeros), at_rest(system, core)
    while settled := relaxing(face, known, facts):
        known |= {x: state[x] for x in settled}
    fed = reached(rest, (), facts)
    checks = (
        all(inward(rest, x, facts) for x in core),
        all(put(flow.shape, zeros) == 0 for x in block.carriers for flow in rest.flows[x]),
        len(known) == len(core),
        all(reached(rest, [x, *fed], facts) == set(core) for x in block.carriers),
        drains(rest, core, facts) or _is_fed_by_losses(rest, block, facts),
    )
    if not all(checks):
        raise NotShown("an endemic equilibrium is not shown to exist", 1)
    sentence = (
        "Existence: with each kernel replaced by its mass, solutions are ultimately bounded, and without "
        f"infection they tend to the disease-free state. Infection spreads through {listed(block.carriers)}, "
        "and R0 > 1, so that state repels it. Hence there is an equilibrium with infection, and in it "
        f"{listed(core)} are positive, as each has a positive inflow."
    )
    return Step(sentence, theorem="uniform persistence gives a coexistence state (Zhao 1995)")


def _is_fed_by_losses(system: System, block: Block, facts: Facts) -> bool:
    """The uninfected drain, each nonlinear gain of a carrier is a loss of theirs, and the rest is -V.

    A large multiple of the uninfected, plus the carriers weighted by the column sums of V^-1, then drains.
    """
    others = [x for x in system.field if x not in block.carriers]
    if not drains(system, others, facts):
        return False
    lost = {flow.shape for flow in system.sum_of(others) if facts.sign(flow.rate) == NEGATIVE}
    signs = facts.positivity.given(dict.fromkeys(system.field, POSITIVE))
    linear = {(x, y): sp.S.Zero for x in block.carriers for y in block.carriers}
    for x in block.carriers:
        for flow in system.flows[x]:
            if flow.shape in block.carriers:
                linear[x, flow.shape] = -flow.rate
            elif flow.shape not in lost and not (
                never_positive(facts.sign(flow.rate)) and signs.is_nonnegative(flow.shape)
            ):
                return False
    return _is_m_matrix(tuple(tuple(linear[x, y] for y in block.carriers) for x in block.carriers), facts)


def endemic_by_formula(system: System, core: Sequence[Symbol], facts: Facts) -> Step:
    """A closed form that solves the equations and is positive under the hypotheses."""
    found = solutions(system.form)
    for branch in found.branches if found else ():
        if branch.unknowns or branch.zeros & set(core):
            continue
        values = _with_shares(system, branch.formulas)
        slow = replace(facts, thorough=True)
        members = (x for total in system.totals for x in total.members)
        feasible = all(slow.sign(values[x]) == POSITIVE for x in core)
        feasible = feasible and all(slow.sign(values[x]) in (POSITIVE, ZERO) for x in members)
        if feasible and _solves(system, values, slow):
            sums = typed_sums(system.form)
            shown = (sp.Eq(star(x), tidy(values[x], sums), evaluate=False) for x in core)
            return Step("Existence: these values solve the equations and are positive.", tuple(shown))
    raise NotShown("an endemic equilibrium is not shown to exist", 1)
