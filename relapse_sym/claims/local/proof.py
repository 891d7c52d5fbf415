"""Proofs of local stability and instability for all admissible parameter values."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ...model.core import Form, Model
from ...model.errors import ModelError
from ...symbolic.conservation import level_set
from ...symbolic.disease_free_state import DiseaseFree, disease_free_state, free_symbol
from ...symbolic.elimination import faces
from ...symbolic.equilibria import solutions
from ...symbolic.infection import infected_variables
from ...symbolic.next_generation import Split, split
from ...symbolic.positivity import Positivity
from ...symbolic.printing import text
from ...symbolic.signs.prover import Region, prove
from ...symbolic.specialising import specialised
from ...symbolic.steps import Step
from .faces import Attempts
from .linear import Face
from .transforms import NotShown, survival_functions

_MOST_FACES = 16


def _transmitting(found: Split) -> Split:
    """Without the infected classes that act on no other, which add only zeros to the spectrum of F V^-1."""
    kept = list(range(len(found.infected)))
    while idle := [
        j for j in kept if all(found.F[i, j] == 0 and (i == j or found.V[i, j] == 0) for i in kept)
    ]:
        kept = [j for j in kept if j not in idle]
    F, V = (matrix.extract(kept, kept) for matrix in (found.F, found.V))
    return replace(found, infected=tuple(found.infected[j] for j in kept), F=F, V=V) if kept else found


@dataclass(frozen=True)
class Question:
    """A model without values, and the region of its parameters that a claim is about."""

    model: Model
    region: Region

    @cached_property
    def infected(self) -> tuple[Symbol, ...]:
        return infected_variables(self.model.form)

    @cached_property
    def disease_free(self) -> DiseaseFree:
        return disease_free_state(self.model)

    @cached_property
    def _sized_region(self) -> Region:
        """The region, with sizes such as N_0 that the disease-free state brings in as positive."""
        symbols = set().union(*(formula.free_symbols for _, formula in self.disease_free.formulas))
        return self.region.given(positive=tuple(sp.ordered(symbols - self.model.form.signs.keys())))

    def threshold(self, below: bool) -> tuple[Split, list[Step]] | None:
        """The next-generation split, if the hypotheses put R0 on this side of 1."""
        try:
            found = _transmitting(split(self.model))
        except ModelError:
            return None
        low, high = (found.R0, 1) if below else (1, found.R0)
        stated = (part for condition in self.region.conditions for part in sp.And.make_args(condition))
        if any(getattr(c, "rel_op", "") in ("<", ">") and (c.lts, c.gts) == (low, high) for c in stated):
            return found, []
        proof = prove(sp.Lt(low, high), self._sized_region, seconds=1)
        return (
            (found, [Step(f"The hypotheses give R0 {'<' if below else '>'} 1."), *proof.steps])
            if proof
            else None
        )

    def disease_free_face(self, part: "Part") -> Face:
        state, form = self.disease_free, part.level_form
        present = tuple(
            (x, part.put(formula)) for x, formula in state.formulas if x not in state.branch.zeros
        )
        radicals = any(not p.exp.is_Integer for _, formula in present for p in formula.atoms(sp.Pow))
        if any(free_symbol(self.model.form, x) not in self.region.signs for x in state.branch.unknowns):
            raise NotShown("the disease-free state has no closed form, and is not known to exist")
        pinned = state.family or not (radicals or state.branch.unknowns)
        for x, formula in state.formulas:
            condition = sp.Ge(formula, 0) if pinned or x in state.branch.zeros else sp.Gt(formula, 0)
            if condition != sp.true and not prove(condition, self._sized_region, seconds=1):
                raise NotShown(f"the disease-free value of {x} is not shown to be defined and feasible")
        return Face(form, part.hypotheses, self.infected, state.branch.zeros, present, pinned)


@dataclass(frozen=True)
class Part:
    """The part of a region in which some of the parameters that may be zero are zero, and some are not."""

    form: Form
    hypotheses: tuple[Boolean, ...]
    zeros: tuple[Symbol, ...] = ()

    def put(self, expr: Expr) -> Expr:
        return sp.S.One * expr.xreplace(dict.fromkeys(self.zeros, sp.S.Zero))

    @cached_property
    def level_form(self) -> Form:
        level = level_set(self.form)
        signs = Positivity.of_form(level.form)
        typed = set().union(*(equation.rhs.atoms(sp.Pow) for equation in self.form.equations))
        derived = [*(law.quantity for law in level.laws), *(law.level for law in level.laws)]
        derived += [
            p.density for m in level.form.memories[len(self.form.memories) :] for p in m.kernel.pieces
        ]
        for power in set().union(*(formula.atoms(sp.Pow) for formula in derived)) - typed:
            if power.exp.is_negative and not getattr(signs.sign(power.base), "strict", False):
                raise NotShown(f"a conservation law divides by {text(power.base)}, which may be zero")
        return level.form

    def positive(self, symbols: Sequence[Symbol]) -> "Part":
        signs = tuple((x, "positive" if x in symbols else sign) for x, sign in self.form.parameter_signs)
        return replace(self, form=replace(self.form, parameter_signs=signs))

    def zero(self, symbol: Symbol) -> "Part | None":
        """None if a hypothesis rules it out. A hypothesis that becomes undefined is dropped."""
        kept = []
        for condition in self.hypotheses:
            try:
                kept.append(condition.xreplace({symbol: sp.S.Zero}))
            except TypeError:
                continue
        if sp.false in kept:
            return None
        form = specialised(self.form, {symbol: sp.S.Zero})
        return Part(form, tuple(c for c in kept if c != sp.true), (*self.zeros, symbol))

    def of_split(self, found: Split) -> Split:
        form = specialised(found.form, dict.fromkeys(self.zeros, sp.S.Zero)) if self.zeros else found.form
        return replace(
            found, form=form, new_infections={x: self.put(f) for x, f in found.new_infections.items()}
        )


def with_boundary(part: Part, method: Callable[[Part], list[Step]]) -> list[Step]:
    """Apply a method to all values at once; failing that, to the interior and to each boundary apart."""
    closed = [symbol for symbol, sign in part.form.parameter_signs if sign == "nonnegative"]
    try:
        return method(part)
    except NotShown:
        if not closed:
            raise
    steps = [Step(f"First let {', '.join(map(str, closed))} be positive."), *method(part.positive(closed))]
    for number, symbol in enumerate(closed):
        if (edge := part.positive(closed[:number]).zero(symbol)) is not None:
            try:
                steps += [
                    Step(f"Now let {' = '.join(map(str, edge.zeros))} = 0."),
                    *with_boundary(edge, method),
                ]
            except (NotShown, ModelError) as reason:
                raise NotShown(f"it holds for {symbol} > 0, but at {symbol} = 0 {reason}") from None
    return steps


def whole(question: Question) -> Part:
    return Part(question.model.form, tuple(question.region.conditions))


def prove_disease_free(question: Question, stable: bool, patience: float = 0.0) -> list[Step]:
    """Steps for the stability or instability of the disease-free state. Raises NotShown."""
    found, reasons = question.threshold(below=stable) or (None, [])

    def method(part: Part) -> list[Step]:
        attempts = Attempts(question.disease_free_face(part), patience)
        steps = (attempts.stable if stable else attempts.unstable)(found and part.of_split(found))
        return list(dict.fromkeys(steps))

    steps = with_boundary(whole(question), method)
    values = tuple(
        sp.Eq(x, value, evaluate=False) for x, value in question.disease_free.formulas if value != 0
    )
    start = "At the disease-free state " + ("the infected are 0, and" if values else "every variable is 0.")
    return [Step(start, values[:12]), *reasons, *steps]


def _endemic_faces(question: Question, part: Part) -> Iterator[Face]:
    form = part.level_form
    whole_face = Face(form, part.hypotheses, question.infected)
    linear = next(Attempts(whole_face).linearisations())
    # Unspecified functions count as positive, so the masses come from the view, where they may be zero.
    zero_sets = list(islice(faces(linear.steady, linear.signs), _MOST_FACES + 1))
    if len(zero_sets) > _MOST_FACES:
        raise NotShown("too many patterns of empty classes may occur at an equilibrium")
    for zeros in sorted(zero_sets, key=len):
        if not set(question.infected) <= zeros:
            yield replace(whole_face, zeros=zeros)


def _is_outranked(question: Question, zeros: frozenset[Symbol]) -> bool:
    """Whether an equilibrium with more classes present exists throughout the region."""
    found = solutions(question.model.form) if zeros else None
    for branch in found.branches if found else ():
        if branch.zeros < zeros and not branch.unknowns:
            values = [formula for x, formula in branch.formulas.items() if x not in branch.zeros]
            if all(prove(sp.Gt(value, 0), question.region, seconds=1) for value in values):
                return True
    return False


def prove_endemic(question: Question, stable: bool, patience: float = 0.0) -> list[Step]:
    """Steps for the (in)stability of every endemic equilibrium, not its existence. Raises NotShown."""

    def method(part: Part) -> list[Step]:
        steps: list[Step] = []
        for face in _endemic_faces(question, part):
            attempts = Attempts(face, patience)
            absent = " = ".join(x.name for x in face.form.variables if x in face.zeros)
            if face.zeros and attempts.is_empty():
                steps.append(Step(f"No endemic equilibrium has {absent} = 0."))
            elif _is_outranked(question, face.zeros):
                steps.append(
                    Step(
                        f"One with {absent} = 0 is not the endemic equilibrium: another has more classes "
                        "present."
                    )
                )
            else:
                which = f"{absent} = 0 and the other variables" if absent else "all variables"
                steps.append(Step(f"Take any equilibrium with {which} positive. Its values carry a star."))
                steps += dict.fromkeys(attempts.stable_endemic() if stable else attempts.unstable())
        return steps

    return with_boundary(whole(question), method)


def conventions(form: Form) -> list[Step]:
    """What a proof takes the model to mean."""
    steps = [Step(f"Stability is meant on a level set. {law.note}") for law in level_set(form).laws]
    survival = survival_functions(form)
    densities = [piece.density for memory in form.memories for piece in memory.kernel.pieces]
    kernels = {call.func for density in densities for call in density.atoms(AppliedUndef)}
    formulas = [*(equation.rhs for equation in form.equations), *(m.integrand for m in form.memories)]
    others = {call.func for formula in formulas for call in formula.atoms(AppliedUndef)} - kernels
    for functions, meaning in (
        (
            survival,
            "any survival function, as it stands under a Stieltjes integral: 1 at age 0, non-increasing, "
            "non-negative, and not zero at all positive ages. It may have jumps",
        ),
        (
            kernels - survival,
            "any non-negative function of age that gives its kernel a positive, finite mass",
        ),
        (others, "any positive function with a continuous derivative"),
    ):
        steps += [Step(f"{name} is {meaning}.") for name in sorted(map(str, functions))]
    pieces = [piece for memory in form.memories for piece in memory.kernel.pieces]
    if any(not piece.is_exponential_polynomial and not piece.density.has(AppliedUndef) for piece in pieces):
        steps.append(Step("Each kernel is taken to have a finite mass, as a constant solution requires."))
    if any(memory.since_start for memory in form.memories):
        steps.append(
            Step("Integrals over [0, t] are taken over the whole past: this is the limiting system.")
        )
    return steps


def conclusion(form: Form, stable: bool) -> Step:
    if any(piece.end is sp.oo for memory in form.memories for piece in memory.kernel.pieces):
        theorem = (
            "principle of linearised stability, with the Paley-Wiener theorem for kernels of unbounded range"
        )
    else:
        theorem = "principle of linearised stability"
    if stable:
        sentence = (
            "The characteristic function is the product of the determinants of these blocks, so it has "
            "no root with "
            "a non-negative real part. The equations are smooth there, so the equilibrium is locally "
            "asymptotically stable."
        )
    else:
        sentence = (
            "A root with positive real part makes the equilibrium unstable, as the equations are "
            "smooth there."
        )
    return Step(sentence, (), theorem)
