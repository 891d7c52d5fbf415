"""A model as differential equations in non-negative variables, and the ways to present it.

A susceptible share such as 1 - I - R becomes a variable, and a total that is constant, or tends to a
constant, is put to use. Each presentation has the same solutions as the model, on the region it states.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from dataclasses import field as attribute
from functools import cached_property

import sympy as sp
from sympy import Expr, Symbol

from ...model.core import Form
from ...model.symbols import unused_name
from ..algebra import cancelled, is_zero
from ..conservation import level_set
from ..flows import additive_terms, vanishing
from ..graphs import reachable
from ..printing import text
from .facts import NotShown, put
from .lags import Flow, Lags


@dataclass(frozen=True)
class Total:
    """The members add up to ``level``, or only tend to it at the rate ``decay``. The first is susceptible."""

    members: tuple[Symbol, ...]
    level: Expr
    decay: Expr | None = None

    @property
    def quantity(self) -> Expr:
        return sp.Add(*self.members)

    def solved_for(self, member: Symbol) -> Expr:
        return self.level - (self.quantity - member)


@dataclass(frozen=True, eq=False)
class System:
    """``field`` has the derivatives. A variable of ``integrals`` also equals that memory term.

    ``outputs`` are the model's other variables, as formulas in these; ``lifted`` are ours, in the model's.
    """

    form: Form
    lags: Lags
    field: Mapping[Symbol, Expr]
    infected: tuple[Symbol, ...]
    integrals: Mapping[Symbol, Expr] = attribute(default_factory=dict)
    outputs: Mapping[Symbol, Expr] = attribute(default_factory=dict)
    lifted: Mapping[Symbol, Expr] = attribute(default_factory=dict)
    totals: tuple[Total, ...] = ()

    @cached_property
    def flows(self) -> dict[Symbol, list[Flow]]:
        return {x: self.lags.flows(rhs) for x, rhs in self.field.items()}

    @cached_property
    def needs(self) -> dict[Symbol, set[Symbol]]:
        """The variables that each equation reads, at any time."""
        shapes = {x: [self.lags.present(flow.shape) for flow in flows] for x, flows in self.flows.items()}
        return {x: {y for shape in shapes[x] for y in shape.free_symbols if y in self.field} for x in shapes}

    @property
    def is_limit(self) -> bool:
        return any(total.decay is not None for total in self.totals)

    @cached_property
    def names(self) -> set[str]:
        levels = (x.name for total in self.totals for x in total.level.free_symbols)
        return {*self.form.names, *(x.name for x in self.lifted), *levels, "t"}

    def sum_of(self, variables: Iterable[Symbol]) -> list[Flow]:
        return self.lags.flows(sp.Add(*(self.field[x] for x in variables)))

    def groups(self) -> list[tuple[Symbol, ...]]:
        """The sets of variables among which individuals move."""
        edges: dict[Symbol, set[Symbol]] = {x: set() for x in self.field}
        shapes = {x: {flow.shape for flow in flows} - {sp.S.One} for x, flows in self.flows.items()}
        for x in self.field:
            for y in self.field:
                if shapes[x] & shapes[y]:
                    edges[x].add(y)
        return list(dict.fromkeys(tuple(y for y in edges if y in reachable(edges, [x])) for x in edges))

    def replacing(self, expr: Expr, values: Mapping[Symbol, Expr]) -> Expr:
        """A formula with variables replaced, now and in the past."""
        copies = {
            copy: self.lags.past(values[x], lag)
            for copy, (x, lag) in list(self.lags.origin.items())
            if x in values and expr.has(copy)
        }
        return put(expr, {**values, **copies})


def with_sum_replaced(expr: Expr, total: Expr, value: Expr, lags: Lags) -> Expr:
    """Each bracket that is a constant multiple of ``total`` becomes that multiple of ``value``."""
    members, swaps = total.free_symbols & lags.symbols, {}
    for part in expr.atoms(sp.Add):
        now = lags.present(part)
        if len(lags.of(part)) == 1 and now.free_symbols & lags.symbols == members:
            multiple = cancelled(now / total)
            if not multiple.has(*members):
                swaps[part] = multiple * lags.past(value, *lags.of(part))
    return put(expr, swaps)


def susceptible_shares(form: Form, infected: Iterable[Symbol]) -> list[tuple[tuple[Symbol, ...], Expr]]:
    """The members and level of each bracket like 1 - I - R in the equation of an infected variable."""
    found: dict[tuple[Symbol, ...], Expr] = {}
    now = {memory.symbol: memory.integrand for memory in form.memories if memory.kernel.is_delay}
    averaged = [memory.symbol for memory in form.memories if memory.symbol not in now]
    formulas = [e.rhs for e in form.equations if e.variable in infected]
    for formula in [*formulas, *(memory.integrand for memory in form.memories)]:
        for part in sp.ordered(put(formula, now).atoms(sp.Add)):
            members = tuple(x for x in form.variables if part.has(x))
            if part == formula or not set(members) & set(infected) or part.has(*averaged):
                continue
            slope, constant = part.diff(members[0]), vanishing(part, members)
            if slope == 0 or slope.has(*members) or constant.has(sp.nan, sp.zoo):
                continue
            level = -constant / slope
            is_positive = level != 0 and not level.could_extract_minus_sign()
            if is_positive and is_zero(part + slope * (level - sp.Add(*members))):
                found.setdefault(members, level)
    widest = sorted(found, key=len, reverse=True)
    apart = [m for k, m in enumerate(widest) if not any(set(m) & set(other) for other in widest[:k])]
    return [(members, found[members]) for members in apart]


def averaged(expr: Expr, memories: Mapping[Symbol, Expr], lags: Lags) -> Expr:
    """The formula with its memory terms put in. It must be linear in the integrals, as an average is."""
    spread = [symbol for symbol, value in memories.items() if expr.has(symbol) and lags.is_averaged(value)]
    for term in additive_terms(expr) if spread else ():
        part = term.as_independent(*spread, as_Add=False)[1]
        if part != 1 and part not in spread:
            raise NotShown("an integral over the past enters a formula nonlinearly")
    return put(expr, memories)


def as_system(form: Form, infected: tuple[Symbol, ...], lift: bool) -> System:
    """The model's differential equations. With ``lift``, each susceptible share is a variable too."""
    lags = Lags(form.variables, [memory.kernel for memory in form.memories])
    shares = susceptible_shares(form, infected) if lift else []
    if lift and not shares:
        raise NotShown("there is no susceptible share", -1)
    rhs = {equation.variable: equation.rhs for equation in form.equations}
    members = {x for group, _ in shares for x in group}
    inlined: dict[Symbol, Expr] = {}
    for x in form.renewal_order:
        if x not in members:
            inlined[x] = put(rhs[x], inlined)
    for memory in form.memories:
        for x in memory.integrand.free_symbols & inlined.keys():
            raise NotShown(f"the past of the renewal variable {x} feeds back")
    values = {m.symbol: lags.integral(lags.parts(m.kernel), m.integrand) for m in form.memories}
    totals, lifted, taken = [], {}, set(form.names)
    for group, level in shares:
        share = Symbol(unused_name("S" if len(shares) == 1 else f"S_{group[0]}", taken))
        taken.add(share.name)
        lags.symbols.add(share)
        totals.append(Total((share, *group), level))
        lifted[share] = totals[-1].solved_for(share)

    def in_shares(expr: Expr) -> Expr:
        for share, bracket in lifted.items():
            expr = with_sum_replaced(expr, bracket, share, lags)
        return expr

    derivatives, integrals = {}, {}
    for equation in form.equations:
        x, whole = equation.variable, put(equation.rhs, inlined)
        if equation.differential:
            derivatives[x] = in_shares(averaged(whole, values, lags))
        elif x in members:
            integrals[x] = in_shares(averaged(whole, values, lags))
            slope = _differentiated(form, x, whole, lags)
            derivatives[x] = in_shares(slope)
            lags.balances += [flow.rate for flow in lags.flows(lags.present(slope))]
    derivatives = {x: recognising(rate, integrals, lags) for x, rate in derivatives.items()}
    own = {total.members[0]: -sp.Add(*(derivatives[x] for x in total.members[1:])) for total in totals}
    outputs = {x: averaged(formula, values, lags) for x, formula in inlined.items()}
    system = System(form, lags, {**own, **derivatives}, infected, integrals, outputs, lifted, tuple(totals))
    return _with_laws(system)


def _differentiated(form: Form, variable: Symbol, rhs: Expr, lags: Lags) -> Expr:
    by_symbol, total = {memory.symbol: memory for memory in form.memories}, sp.S.Zero
    for term in additive_terms(rhs):
        weight, shape = term.as_independent(*by_symbol, *form.variables, as_Add=False)
        if shape not in by_symbol:
            raise NotShown(f"{variable} is not a plain integral over the past")
        total += weight * lags.integral(lags.slope(by_symbol[shape].kernel), by_symbol[shape].integrand)
    return total


def recognising(expr: Expr, integrals: Mapping[Symbol, Expr], lags: Lags) -> Expr:
    """A memory term that is a multiple of a renewal variable, written as that variable."""
    named = {
        flows[0].shape: (x, flows[0].rate) for x in integrals if len(flows := lags.flows(integrals[x])) == 1
    }
    if not named:
        return expr
    return sp.Add(
        *(
            cancelled(flow.rate / named[flow.shape][1]) * named[flow.shape][0]
            if flow.shape in named
            else flow.rate * flow.shape
            for flow in lags.flows(expr)
        )
    )


def _with_laws(system: System) -> System:
    for law in level_set(system.form).laws:
        parts = sp.Add.make_args(law.quantity)
        used = {x for total in system.totals for x in total.members}
        if all(x in system.field and x not in used for x in parts) and len(parts) > 1:
            others = (x for x in system.field if x in parts and x != law.variable)
            total = Total((law.variable, *others), law.level)
            if not system.sum_of(total.members):
                system = _on_level(system, total)
    return system


def _on_level(system: System, total: Total) -> System:
    derivatives = {
        x: with_sum_replaced(rhs, total.quantity, total.level, system.lags) for x, rhs in system.field.items()
    }
    return replace(system, field=derivatives, totals=(*system.totals, total))


def limiting(system: System) -> System | None:
    """The system on the levels that totals with N' = A - mu*N tend to; None if there is no such total."""
    used, result = {x for total in system.totals for x in total.members}, system
    brackets = {part for rhs in system.field.values() for part in rhs.atoms(sp.Add)}
    sums = [tuple(x for x in system.field if part.has(x)) for part in sp.ordered(brackets)]
    for members in dict.fromkeys([*system.groups(), *sums]):
        if len(members) < 2 or used & set(members):
            continue
        rates = {flow.shape: flow.rate for flow in system.sum_of(members)}
        if rates.keys() == {sp.S.One, *members} and all(
            is_zero(rates[x] - rates[members[0]]) for x in members
        ):
            ordered = tuple(sorted(members, key=lambda x: x in system.infected))
            decay = cancelled(-rates[members[0]])
            result = _on_level(result, Total(ordered, cancelled(rates[sp.S.One] / decay), decay))
            used |= set(members)
    return None if result is system else result


def with_births(system: System) -> System:
    """What returns to the susceptibles is rewritten through the total, as d*(I + R) = d - d*S."""
    derivatives = dict(system.field)
    for total in system.totals:
        first, others = total.members[0], total.members[1:]
        rates = [sp.S.Zero, *(flow.rate for flow in system.flows[first] if flow.shape in others)]
        options = [derivatives[first] + rate * (total.level - total.quantity) for rate in rates]
        derivatives[first] = min(
            options, key=lambda option: sum(flow.shape in others for flow in system.lags.flows(option))
        )
    return replace(system, field=derivatives)


def without_susceptibles(system: System) -> System:
    """The first member of each total is replaced by what the others leave."""
    known = {total.members[0]: total.solved_for(total.members[0]) for total in system.totals}
    derivatives = {x: system.replacing(rhs, known) for x, rhs in system.field.items() if x not in known}
    return replace(system, field=derivatives, outputs={**system.outputs, **known})


def readings(form: Form, infected: tuple[Symbol, ...], failures: list[NotShown]) -> Iterator[System]:
    """The model with its shares lifted, if it has any, and as it stands."""
    for lift in (True, False):
        try:
            yield as_system(form, infected, lift)
        except NotShown as failure:
            failures.append(failure)


def describe(total: Total) -> str:
    return f"{' + '.join(map(str, total.members))} = {text(total.level)}"
