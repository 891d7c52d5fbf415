"""Infer who is infected, and which terms infect, from the shape of the flows.

The inference is shown to the user, who can override it. ``next_generation`` checks its hypotheses.
"""

from collections.abc import Collection

import sympy as sp
from sympy import Expr, Symbol

from ..model.core import Form, per_form
from ..model.errors import ModelError, Place
from .algebra import is_zero
from .flows import Flow, flows, vanishing
from .graphs import reachable
from .positivity import Positivity


def _never_empty(form: Form, seeds: set[Symbol], spared: Collection[Symbol]) -> set[Symbol]:
    """The seeds, and each variable but the spared that is fed while all outside this set are zero."""
    found, signs = set(seeds), Positivity.of_form(form)
    while True:
        zeros = [x for x in form.variables if x not in found]
        fed = {
            x
            for x in zeros
            for flow in flows(form)[x]
            if x not in spared
            and flow.factors <= found
            and vanishing(flow.shape, zeros, signs) not in (0, sp.nan)
        }
        if not fed:
            return found
        found |= fed


def _uninfected(form: Form, imports: bool = False) -> set[Symbol]:
    """With ``imports``, a class that transmits is infected even if it is never empty."""
    terms = flows(form)
    gained = {(x, flow.shape) for x in terms for flow in terms[x] if flow.gain and len(flow.factors) > 1}
    # S' = -B with B = S*W loses the shape S*W.
    inlined = {
        e.variable: [flow for flow in terms[e.variable] if flow.gain]
        for e in form.equations
        if not e.differential
    }
    # The -I*R of I*(1 - I - R) goes to no one.
    shares = {
        (x, flow.whole)
        for x in terms
        for flow in terms[x]
        if flow.gain and flow.whole and len(flow.factors) == 1
    }
    lost = {
        (x, inner.shape)
        for x in terms
        for flow in terms[x]
        for inner in inlined.get(flow.shape, [flow])
        if not flow.gain and x in inner.factors and (x, flow.whole) not in shares
    }
    pairs = {
        (donor, taker)
        for donor, shape in lost
        for taker, other in gained
        if shape == other and donor != taker
    }
    takers = {taker for _, taker in pairs}
    feeds = {
        y: [x for x in terms for flow in terms[x] if flow.gain and flow.shape == y and x != y] for y in terms
    }
    # A donor is susceptible, unless it also turns infectious by itself, as the recovered do by relapse.
    donors = {donor for donor, _ in pairs if not reachable(feeds, [donor]) & takers}
    # Nor is a pathogen that the infected shed and that infection uses up along with the susceptibles.
    shed = reachable(feeds, takers)
    donors -= {x for x, shape in lost for y, other in lost if shape == other and x in shed and y not in shed}
    transmitters = {
        y for x in takers for flow in terms[x] if (x, flow.shape) in gained for y in flow.factors
    } - donors
    spared = {x for x in shed - donors if imports and reachable(feeds, [x]) & transmitters}
    uninfected = _never_empty(form, donors, spared)
    affects = {y: [x for x in terms if form.steady[x].has(y)] for y in terms}
    # Hosts that the disease does not act on, or that breed by themselves, as N does in I' = b*I*(N - I).
    breeding = {
        y for y in terms for flow in terms[y] if flow.gain and flow.factors == {y} and flow.shape != y**2
    } - shed
    upstream = {
        y
        for x in terms
        for flow in terms[x]
        if flow.gain and len(flow.factors - uninfected) > 1
        for y in flow.factors - takers - {x}
        if y not in reachable(affects, [x]) or (x in flow.factors and y in breeding and x not in feeds[y])
    }
    return _never_empty(form, uninfected | upstream, spared)


@per_form
def inferred_infected(form: Form) -> tuple[Symbol, ...]:
    return _infected(form, _uninfected(form)) or _infected(form, _uninfected(form, imports=True))


def _infected(form: Form, uninfected: set[Symbol]) -> tuple[Symbol, ...]:
    """The variables on a cycle of transmission, and those that new infections enter."""
    candidates = [x for x in form.variables if x not in uninfected]
    first_order = {
        x: [flow for flow in flows(form)[x] if flow.gain and len(flow.factors - uninfected) <= 1]
        for x in candidates
    }
    needs = {
        x: {
            y
            for flow in first_order[x]
            for y in flow.factors - uninfected or flow.shape.free_symbols & set(candidates)
        }
        for x in candidates
    }
    cyclic = [x for x in candidates if x in reachable(needs, needs[x])]
    if any(x.name[0] in "Ii" for x in cyclic):
        cyclic = [x for x in cyclic if not _is_predator(form, x, needs)]
    if hosts := _hosts(form, cyclic, needs, uninfected):
        return _infected(form, uninfected | hosts)
    carriers = reachable(needs, cyclic)
    shapes = {flow.shape for x in carriers for flow in first_order[x] if len(flow.factors) > 1}
    entered = {
        x
        for x in candidates
        if x.name[0] != "C" and any(flow.shape in shapes for flow in first_order[x]) and form.steady[x].has(x)
    }
    if not cyclic:  # incidence of second order, such as S*I^2
        entered = {x for x in candidates if any(flow.gain and x in flow.factors for flow in flows(form)[x])}
    return tuple(x for x in candidates if x in carriers | entered)


def _hosts(
    form: Form, cyclic: list[Symbol], needs: dict[Symbol, set[Symbol]], uninfected: set[Symbol]
) -> set[Symbol]:
    """Of several self-sustaining cycles, those that are populations which breed, and no infection."""
    terms = flows(form)
    losses = {flow.shape for x in uninfected for flow in terms[x] if not flow.gain and len(flow.factors) > 1}
    takers = {x for x in cyclic for flow in terms[x] if flow.gain and flow.shape in losses}

    def is_host(x: Symbol) -> bool:
        cycle = {y for y in reachable(needs, [x]) if x in reachable(needs, [y])}
        if takers:
            return not cycle & takers and not any(y.name[0] == "I" for y in cycle)
        others = set(cyclic) - cycle
        is_total = any(not flow.gain and flow.shape in others for flow in terms[x])  # N' = ... - a*I
        return is_total or (x.name[0] in "NS" and any(y.name[0] == "I" for y in others))

    return set(filter(is_host, cyclic))


def _is_predator(form: Form, variable: Symbol, needs: dict[Symbol, set[Symbol]]) -> bool:
    """Whether it sustains only itself, by converting what it takes at a rate of its own."""
    losses = {(-flow.weight, flow.shape) for x in form.variables if x != variable for flow in flows(form)[x]}
    gains = {(flow.weight, flow.shape) for flow in flows(form)[variable] if flow.gain}
    taken = {shape for _, shape in gains if not shape.is_Symbol} & {shape for _, shape in losses}
    return (
        variable.name[0] not in "Ii" and needs[variable] == {variable} and bool(taken) and not gains & losses
    )


def inflows(form: Form, infected: Collection[Symbol]) -> dict[Symbol, Expr]:
    """What still feeds each infected variable when all of them are zero."""
    signs = Positivity.of_form(form)
    found = {variable: vanishing(form.steady[variable], infected, signs) for variable in infected}
    return {x: inflow for x, inflow in found.items() if not inflow.has(sp.nan) and not is_zero(inflow)}


@per_form
def infected_variables(form: Form) -> tuple[Symbol, ...]:
    """The user's list or the inferred one. It may leave out no class that turns infectious."""
    infected = form.infected or inferred_infected(form)
    if not infected:
        remedy = "List them as infected = [...]. For any other model use equilibrium(model, near={...})."
        raise ModelError("no infected variables could be inferred", remedy)
    for variable, inflow in inflows(form, infected).items():
        uninfected = _uninfected(form)
        left_out = [x for x in form.variables if inflow.has(x) and x not in uninfected]
        if left_out and vanishing(inflow, left_out) == 0:
            names = ", ".join(map(str, left_out))
            problem = f"{names} feeds the infected variable {variable} but is not listed as infected"
            remedy = f"Add {names} to infected; without it R0 would come out too small."
            raise ModelError(problem, remedy, Place("infected"))
    return infected


def inferred_new_infections(form: Form, infected: Collection[Symbol]) -> dict[Symbol, Expr]:
    """For each infected variable, the terms of its equation that are new infections."""
    terms = flows(form)
    outside = [flow for x in terms if x not in infected for flow in terms[x] if not flow.gain]

    def moves_within(x: Symbol, flow: Flow) -> bool:
        """Whether another infected class loses what this term gains."""
        return any(
            other.shape == flow.shape
            and not other.gain
            and y in other.factors
            and (not flow.shape.is_Symbol or _share_a_rate(flow, other))
            for y in infected
            if y != x
            for other in terms[y]
        )

    def saturates(x: Symbol, flow: Flow) -> bool:
        """Whether the term is the 1 in a susceptible share such as 1 - I - R."""
        return any(
            not other.gain
            and other.shape != flow.shape
            and flow.factors
            and flow.factors <= other.factors
            and not other.shape.is_Symbol
            and (other.typed == flow.typed or flow.weight == -other.weight)
            for other in terms[x]
        )

    def infects(x: Symbol, flow: Flow) -> bool:
        if flow.shape.is_Symbol:
            givers = [y for y in terms if y != x and any(other.term == -flow.term for other in terms[y])]
            # Births to the parent's own class, taken from the susceptibles; not progression, and not relapse.
            susceptible = any(
                len(other.factors) > 1 and y not in infected for y in givers for other in terms[y]
            )
            vertical = flow.shape == x and not flow.is_delayed and susceptible
            return vertical or (saturates(x, flow) and flow.shape not in givers)
        if any(other.shape == flow.shape for other in outside):
            return True
        mixes = any(y in form.variables and y not in infected for y in flow.shape.free_symbols)
        return (mixes or saturates(x, flow)) and not moves_within(x, flow)

    for rule in (
        infects,
        lambda x, flow: not flow.shape.is_Symbol and not moves_within(x, flow),
        lambda x, flow: not moves_within(x, flow),
    ):
        chosen = {x: [flow for flow in terms[x] if flow.gain and rule(x, flow)] for x in infected}
        plain = all(
            flow.whole is None and flow.term == flow.weight * x for x in infected for flow in chosen[x]
        )
        merged = {x: _merged_incidence(x, terms[x]) for x in infected} if rule is infects and plain else {}
        if any(merged.values()):
            return merged
        if any(chosen.values()):
            break
    return {x: sp.Add(*(flow.term for flow in _with_siblings(terms[x], chosen[x]))) for x in infected}


def _merged_incidence(variable: Symbol, terms: list[Flow]) -> Expr:
    """With numbers for rates, SymPy adds the c*I of c*(I - I^2) to other terms. This takes it back."""
    linear, square = (sp.Add(*(flow.weight for flow in terms if flow.shape == variable**k)) for k in (1, 2))
    merged = linear.is_Rational and square.is_Rational and max(linear, 0) < -square
    return -square * variable * (1 - variable) if merged else sp.S.Zero


def _share_a_rate(first: Flow, second: Flow) -> bool:
    rates = first.weight.free_symbols
    if rates or second.weight.free_symbols:
        return bool(rates & second.weight.free_symbols)
    return bool(first.weight <= -second.weight)


def _with_siblings(terms: list[Flow], chosen: list[Flow]) -> list[Flow]:
    """The chosen terms with what was typed to scale them down: the -p of 1 - p, the -I of 1 - I."""

    def scales(flow: Flow, main: Flow) -> bool:
        rates = main.weight.free_symbols
        if main.whole is not None and flow.whole is not None:
            group = (other for other in terms if (other.typed, other.whole) == (flow.typed, flow.whole))
            # The same product, or its delayed outflow.
            if any(
                other == main
                or (
                    other.is_delayed
                    and not other.gain
                    and other.shape == main.shape
                    and rates <= other.weight.free_symbols
                )
                for other in group
            ):
                return True
        together = (
            flow.typed == main.typed and main.factors <= flow.factors and rates <= flow.weight.free_symbols
        )
        if flow.shape.is_Symbol and not rates:
            return False
        return not flow.gain and (
            together
            or (flow.weight == -main.weight and main.factors <= flow.factors and not flow.shape.is_Symbol)
        )

    return [flow for flow in terms if flow in chosen or any(scales(flow, main) for main in chosen)]
