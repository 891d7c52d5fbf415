"""A claim's setting in the terms of the Lyapunov prover."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sympy import Expr, Symbol

from ...model.core import Model
from ...model.errors import ModelError, ModelWarning
from ...symbolic.equilibria import endemic
from ...symbolic.lyapunov.asking import Reader, balls_of, r0_or_none
from ...symbolic.lyapunov.question import Question
from ..setting import Setting
from ..vocabulary import Pending


def reader_of(setting: Setting, special: dict[str, Callable[..., Expr]] | None = None) -> Reader:
    """Reads formulas with the claim's ``let`` lines, and with further calls."""
    scope, quantities = setting.vocabulary.scope, setting.quantities

    def resolve(expr: Expr) -> Expr:
        pending = {call: quantities.resolve(quantities.lowered(call)) for call in expr.atoms(Pending)}
        timed = {
            Symbol(name): setting.vocabulary.formula(setting.vocabulary.parse(name, "let"))
            for name in setting.model.variables
        }
        return (
            expr.xreplace({call: value.xreplace(timed) for call, value in pending.items()})
            if pending
            else expr
        )

    return Reader(setting.model, replace(scope, special={**scope.special, **(special or {})}), resolve)


def endemic_balls(model: Model) -> dict[Symbol, Any] | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            return balls_of(endemic(model))
    except ModelError:
        return None


def question_of(setting: Setting, kind: str) -> Question:
    balls = endemic_balls(setting.model) if setting.fixed and kind == "endemic" else None
    r0 = r0_or_none(setting.generic)
    return Question(setting.model.form, kind, setting.region, r0, values=setting.values, balls=balls)
