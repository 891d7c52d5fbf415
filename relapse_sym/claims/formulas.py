"""Decide an identity, an inequality or a logical mix of them, for all the values of a setting."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ..symbolic.algebra import Field, is_zero
from ..symbolic.printing import text
from ..symbolic.signs.conditions import (
    compare,
    comparisons,
    conjuncts,
    guards,
    has_heavy_power,
    negation,
    rewritten,
    truth_at,
)
from ..symbolic.signs.prover import Proof, Region, prove
from ..symbolic.specialising import typed_sums
from ..symbolic.steps import Step
from .concrete import Question, questions
from .differences import failing_part, sides_at, where_they_differ
from .operations import with_value
from .setting import Setting
from .space import Exact
from .verdict import Status, Verdict, conjunction, listed_values
from .violations import Findings, glance, hunt, in_decimals

_FEWEST_POINTS = 100  # below this a search has not tried enough to support a claim
_NO_VALUES = (
    "No values satisfy the hypotheses, so they prove nothing. "
    "A parameter is positive unless `assume` says otherwise."
)


def unsatisfied(setting: Setting) -> Verdict | None:
    """The verdict if no values are found that satisfy the hypotheses, which would prove anything."""
    if any(question.space.witness is not None for question in questions(setting)):
        return None
    if setting.fixed and not setting.space.free:
        failing = [part for part in setting.hypotheses if truth_at(part, setting.space.fixed) is False]
        if failing:
            step = Step("This is false at the values.", (failing[0],))
            return Verdict(
                "undecided", "The values do not satisfy the hypotheses, so nothing follows.", (step,)
            )
    if empty := prove(sp.false, setting.region, min(3.0, setting.remaining() / 2)):
        return Verdict("undecided", _NO_VALUES, empty.steps)
    if any(question.space.plausible for question in questions(setting)):
        return None
    return Verdict("undecided", "No values were found that satisfy the hypotheses; there may be none.")


def check_condition(setting: Setting, claim: Boolean, domain: Sequence[Boolean] = ()) -> Verdict:
    """The verdict on a resolved condition. ``domain`` is what its formulas need, as they were typed."""
    setting = setting.ranging_over(claim, *domain)
    return unsatisfied(setting) or _Decision(setting, claim, domain).verdict()


class _Decision:
    def __init__(self, setting: Setting, claim: Boolean, domain: Sequence[Boolean]) -> None:
        self.setting, self.claim = setting, claim
        typed = ((sp.Or(*map(negation, case), guard)) for case, guard in guards(claim))
        self.domain = conjuncts(*typed, *domain)
        self.is_identity = all(isinstance(part, sp.Eq) for part in comparisons(claim))
        self.first = next(questions(setting, claim))

    def seconds(self, share: float, most: float) -> float:
        return max(min(most, share * self.setting.remaining()), 0.01)

    def verdict(self) -> Verdict:
        setting, first = self.setting, self.first
        witness = first.space.witness
        truth = None if witness is None else truth_at(first.claim, witness)
        if witness is not None and truth is False:
            return self.refuted(first, witness)
        is_one_point = not (first.space.free or first.space.solved or first.choice)
        if is_one_point and truth and witness is not None:
            return self.at_one_point(witness)
        found = (
            Findings() if self.is_identity or is_one_point else glance(first.space, first.claim, setting.seed)
        )
        if found.values is not None:
            return self.refuted(first, found.values)
        proof = self.proof(cheap=True)
        if not proof and not is_one_point:
            for question in questions(setting, self.claim):
                found += glance(question.space, question.claim, setting.seed + 1)
                if found.values is not None:
                    return self.refuted(question, found.values)
        proof = proof or self.proof(cheap=False)
        if proof:
            return self.proved(proof)
        for question in () if is_one_point else questions(setting, self.claim):
            islands = 1 if question.choice else 3
            found += hunt(
                question.space, question.claim, setting.seed, setting.executor, proof.candidate, islands
            )
            if found.values is not None:
                return self.refuted(question, found.values)
        return self.unproved(proof, found)

    def proof(self, cheap: bool, condition: Boolean | None = None) -> Proof:
        """A proof that holds wherever the formulas are defined."""
        region, goal = self.setting.region, self.claim if condition is None else condition
        seconds = self.seconds(0.2, 4) if cheap else self.seconds(0.3, 5)
        if not self.setting.fixed:
            return prove(goal, region, seconds, cheap, where_defined=True)
        exact = self.setting.stated
        if any(has_heavy_power(part, exact) for part in (goal, *region.conditions)):
            return prove(goal, region, seconds, cheap, where_defined=True)

        def put(part: Boolean) -> Boolean:
            return rewritten(part, lambda side: side.xreplace(exact))

        # What holds for all values holds at these; with numbers put in, powers may not be recognised.
        general = prove(goal, region, seconds / 2, cheap=True, where_defined=True) if cheap else None
        special = Region(region.signs, tuple(map(put, region.conditions)))
        return general or prove(put(goal), special, seconds, cheap, where_defined=True)

    def at_one_point(self, values: Exact) -> Verdict:
        gaps = [guard for guard in self.domain if truth_at(guard, values) is not True]
        if gaps and not isinstance(self.claim, sp.Or):
            return Verdict(
                "undecided", f"The statement needs {text(gaps[0]):.200}, which does not hold here."
            )
        steps = [
            Step(f"At the values this reads {f' {part.rel_op} '.join(sides_at(part, values))}.", (part,))
            for part in comparisons(self.claim)
        ]
        status: Status = "certified" if self.setting.fixed else "proved"
        return Verdict(status, "It holds at the stated values, by exact or ball arithmetic.", tuple(steps))

    def proved(self, proof: Proof) -> Verdict:
        setting = self.setting
        gaps = [x for x in self.domain if not (self.proof(True, x) or self.proof(False, x))]
        if not self.is_somewhere_defined(bool(gaps)):
            return Verdict(
                "undecided",
                "No admissible values were found at which the statement is defined.",
            )
        # An identity between fractions is meant where they are defined.
        serious = [x for x in gaps if not (self.is_identity and isinstance(x, sp.Ne))]
        if serious:
            return self.undefined(serious[0]) or Verdict(
                "undecided",
                f"It holds wherever it is defined; add {text(serious[0]):.200} to `given`.",
                proof.steps,
            )
        scope = "at the stated values" if setting.fixed else "for all admissible values"
        if "endemic" in setting.implicit and not setting.fixed:
            scope += ", at every endemic equilibrium"
        if gaps:
            scope += f" at which it is defined: {' and '.join(f'{text(x):.120}' for x in gaps[:3])}"
        steps = list(proof.steps)
        if any(part.has(AppliedUndef) for part in (self.claim, *setting.hypotheses)):
            steps.insert(0, Step("Unspecified functions are any positive ones whose integrals are finite."))
        if setting.model.form.conditions and not setting.fixed:
            steps.insert(
                0, Step("The kernels keep the order of their break points.", setting.model.form.conditions)
            )
        what = "The identity" if self.is_identity else "It"
        return Verdict("certified" if setting.fixed else "proved", f"{what} holds {scope}.", tuple(steps))

    def is_somewhere_defined(self, doubtful: bool) -> bool:
        found = questions(self.setting, sp.true, *(self.domain if doubtful else ()))
        return any(x.space.witness is not None or x.space.plausible for x in found)

    def undefined(self, guard: Boolean) -> Verdict | None:
        """The verdict if values are found at which the statement has no meaning."""
        question = next(questions(self.setting, guard))
        found = glance(question.space, question.claim, self.setting.seed)
        if found.values is None:
            found = hunt(question.space, question.claim, self.setting.seed, None, islands=1)
        if found.values is None:
            return None
        values = listed_values(self.setting.counterexample(found.values))
        reason = f"The statement is not defined at all admissible values: add {text(guard):.200} to `given`."
        return Verdict("undecided", reason, (*question.steps, Step(f"This fails at {values}.", (guard,))))

    def unproved(self, proof: Proof, found: Findings) -> Verdict:
        missing = Step(f"Not shown: {proof.missing or text(self.claim)[:300]}.")
        if found.doubt is not None:
            values = listed_values(self.setting.counterexample(found.doubt))
            reason = "It seems to fail in floating point, but ball arithmetic could not confirm that."
            return Verdict("undecided", reason, (missing, Step(f"The values are {values}.")))
        for guard in (x for x in self.domain if not (self.is_identity and isinstance(x, sp.Ne))):
            if not self.proof(True, guard) and (verdict := self.undefined(guard)):
                return verdict
        if found.tried < _FEWEST_POINTS:
            return Verdict(
                "undecided", "It was neither proved, nor evaluated precisely enough to tell.", (missing,)
            )
        sampled = (
            f"Tried {found.tried} seeded points: over up to 80 decades, by the edges of the hypotheses, "
            "and along the steepest fall of the margin."
        )
        functions = [Step("Four choices were tried for the unspecified functions.")] * bool(self.first.choice)
        reason = "No counterexample was found. This is not a proof."
        return Verdict("supported", reason, (Step(sampled), *functions, missing))

    def refuted(self, question: Question, values: Exact) -> Verdict:
        setting, remark = self.setting, ""
        feasible = setting.quantities.endemic_conditions()
        if truth_at(rewritten(feasible, question.concrete), values) is False:
            # A counterexample with an endemic state says more than one with a negative formula.
            inner = next(questions(setting, self.claim, feasible))
            better = glance(inner.space, inner.claim, setting.seed).values
            if better is not None:
                question, values = inner, better
            else:
                remark = " There is no endemic equilibrium there; a hypothesis such as R0 > 1 excludes that."
        values = in_decimals(question.space, question.claim, values)
        part = failing_part(self.claim, values, question.concrete)
        steps, reason = list(question.steps), "It is false at the counterexample."
        if unknowns := {x: float(values[x]) for x in setting.unknowns}:
            steps.append(Step(f"The equilibrium there has {listed_values(unknowns)}."))
        if part is not None:
            left, right = sides_at(rewritten(part, question.concrete), values)
            reason = f"At the counterexample it would need {left} {part.rel_op} {right}."
            steps.append(Step("This is false there, in exact or ball arithmetic.", (part,)))
        if isinstance(part, sp.Eq) and not isinstance(self.claim, sp.Or):
            reason = f"The two sides differ: at the counterexample they are {left} and {right}."
            steps[-1:] = [
                *where_they_differ(part, typed_sums(setting.model.form), setting.quantities.r0_if_used),
                Step("The values at the counterexample were compared in exact or ball arithmetic."),
            ]
        return Verdict("refuted", reason + remark, tuple(steps), setting.counterexample(values))


def check_proportional(setting: Setting, left: Expr, right: Expr) -> Verdict:
    """Whether ``left`` is ``right`` times a non-zero factor that is free of z."""
    z, other = Symbol("z"), Symbol("z_other")
    field = Field([left, right])
    if is_zero(left) or is_zero(right):
        return check_condition(setting, sp.And(compare(left, "=="), compare(right, "==")))
    factor = field.factored(field.of(left) / field.of(right))
    if not factor.has(z):
        verdict = check_condition(setting, compare(factor, "!="))
        shown = Step("The quotient of the two is free of z.", (factor,))
        return replace(verdict, steps=(shown, *verdict.steps))
    crossed = compare(left * with_value(right, z, other), "==", right * with_value(left, z, other))
    verdicts = [check_condition(setting, crossed)]
    if verdicts[0].status == "refuted":
        steps = (Step("The quotient of the two depends on z.", (factor,)),)
        return replace(verdicts[0], reason="The two are not proportional.", steps=steps)
    nonzero = check_condition(setting, compare(with_value(factor, z, sp.S.One), "!="))
    return conjunction([*verdicts, nonzero])
