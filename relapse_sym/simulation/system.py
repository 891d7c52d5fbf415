"""A model form as the stepper's channels, memory terms and tape. Nothing here depends on the values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from sympy import Dummy, Expr, Symbol

from ..model.core import Form, Memory, per_form
from ..model.kernels import Kernel, Piece
from .polynomials import Integers
from .tape import TapeWriter

_LONGEST_CHAIN = 8


@dataclass(frozen=True)
class Stage:
    """A differential variable that equals a signal, ``delay`` ago, averaged with an Erlang density."""

    symbol: Symbol
    signal: Expr
    delay: Expr
    rate: Expr
    order: int  # the density's shape less one
    since_start: bool


@dataclass(frozen=True, eq=False)
class System:
    channels: tuple[Expr, ...]  # see collocation.py
    variables: list[int]  # the channel of each variable of the model
    differential: int
    unknown: int
    terms: tuple[Memory, ...]
    signals: tuple[Expr, ...]
    stages: tuple[Stage, ...]
    code: Any
    prelude: int  # the instructions that read memory terms only
    results: Integers
    registers: int
    constants: dict[Expr, int]


class _Reduction:
    """The linear chain trick, for exponential-polynomial tails.

    A chain decays at the kernel's own rate, so it cannot drift from the integral. That of a finite window
    would gain a mode that need not decay; such windows stay integrals.
    """

    def __init__(self) -> None:
        self.terms: dict[tuple[Expr, Kernel, bool], Memory] = {}
        self.stages: dict[tuple[Any, ...], Stage] = {}
        self.equations: dict[Symbol, Expr] = {}

    def reduced(self, memory: Memory) -> Expr:
        kernel, total = memory.kernel, sp.S.Zero
        if kernel.pieces and _has_chain(kernel.pieces[-1]):
            total = self._tail(memory, kernel.pieces[-1])
            kernel = Kernel(kernel.points, kernel.pieces[:-1], kernel.density)
        return total + self._term(memory, kernel) if kernel.points or kernel.pieces else total

    def _term(self, memory: Memory, kernel: Kernel) -> Symbol:
        key = (memory.integrand, kernel, memory.since_start)
        return self.terms.setdefault(key, Memory(Dummy(), *key)).symbol

    def _tail(self, memory: Memory, piece: Piece) -> Expr:
        start, total = piece.start, sp.S.Zero
        for term in piece.terms:
            feed = memory.integrand if start == 0 else self._term(memory, Kernel.delay(start))
            for order in range(term.power + 1):
                key = (memory.integrand, start, term.rate, order, memory.since_start)
                stage = self.stages.setdefault(key, Stage(Dummy(), *key)).symbol
                # A rate that is not positive goes with a coefficient of zero; the stage then rests at zero.
                self.equations[stage], feed = sp.Max(term.rate, 0, evaluate=False) * (feed - stage), stage
                share = sp.ff(term.power, order) * start ** (term.power - order) / term.rate ** (order + 1)
                weight = term.coefficient * sp.exp(-term.rate * start) * share
                total += weight * stage
        return total


def _has_chain(piece: Piece) -> bool:
    return (
        piece.end is sp.oo
        and piece.is_exponential_polynomial
        and all(term.power < _LONGEST_CHAIN and term.rate != 0 for term in piece.terms)
    )


@per_form
def system_of(form: Form) -> System:
    reduction = _Reduction()
    memories = {memory.symbol: reduction.reduced(memory) for memory in form.memories}
    terms = tuple(reduction.terms.values())
    rates = {eq.variable: eq.rhs for eq in form.equations if eq.differential} | reduction.equations
    renewal = {eq.variable: eq.rhs for eq in form.equations if not eq.differential}
    signals = tuple(dict.fromkeys(term.integrand for term in terms))
    fed_back = tuple(dict.fromkeys([*rates, *signals]))
    shown = [symbol for symbol in memories if any(formula.has(symbol) for _, formula in form.definitions)]
    channels = tuple(dict.fromkeys([*fed_back, *renewal, *shown]))

    inputs = [channel if channel in rates else Dummy() for channel in channels]
    writer = TapeWriter([*inputs, *(term.symbol for term in terms)], [*memories, *renewal])
    for symbol, formula in memories.items():
        writer.define(symbol, formula)
    for symbol in form.renewal_order:
        writer.define(symbol, renewal[symbol])
    results = np.array([writer.register(rates.get(channel, channel)) for channel in channels], dtype=np.int64)
    return System(
        channels,
        [channels.index(x) for x in form.variables],
        len(rates),
        len(fed_back),
        terms,
        signals,
        tuple(reduction.stages.values()),
        *writer.code(len(channels)),
        results,
        writer.size,
        writer.constants,
    )
