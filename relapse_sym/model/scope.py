"""What names mean, and whether a name before a bracket calls or multiplies."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import sympy as sp
from sympy import Expr

from .errors import ModelError, Place
from .functions import CALLS
from .syntax import Node
from .tokens import squeezed

FUNCTION_LETTERS = re.compile(r"([CFGHMPQfgh]|phi|psi|Phi|Psi)(_?\w)?")
NOT_PROVIDED = {
    **dict.fromkeys(("tan", "sinh", "cosh", "atan", "arctan", "log10", "log2", "floor", "ceil"), ""),
    **dict.fromkeys(("sign", "sgn", "heaviside", "Heaviside", "step", "if"), "Use piecewise(...). "),
    **dict.fromkeys(("dirac", "DiracDelta"), "Write a point mass as a delay, X(t - tau). "),
    **dict.fromkeys(("diff", "Derivative"), "Write X' on the left of its own line. "),
    **dict.fromkeys(("sum", "Sum"), "Write the terms out. "),
    **{"pow": "Write x^y. ", "int": "Did you mean integral? ", "factorial": "Use gamma_function. "},
}


@dataclass(frozen=True)
class Scope:
    """What names mean. Any name not listed is a parameter."""

    variables: Collection[str] = ()  # functions of time
    densities: Mapping[str, str] = field(default_factory=dict)  # functions of time and of the age named
    functions: Mapping[str, int] = field(default_factory=dict)  # with the number of arguments
    constants: Collection[str] = ()  # known to be parameters: `mu(1 - S)` is a product, `pi` is theirs
    local: Mapping[str, Expr] = field(default_factory=dict)  # arguments and integration variables
    special: Mapping[str, Callable[[Node, "Scope"], Expr]] = field(default_factory=dict)  # calls of a caller
    folder: Path = Path()  # where tables are
    places: dict[Expr, Place] = field(default_factory=dict)  # filled in: where each name or call first stood

    def binding(self, names: Mapping[str, Expr]) -> "Scope":
        return replace(self, local={**self.local, **names})

    def owns(self, name: str) -> bool:
        return any(name in names for names in (self.local, self.variables, self.densities, self.constants))

    def spelling(self, name: str) -> str:
        """The model's own spelling of a name: ``beta_1`` for ``beta1``, where only the first is known."""
        if self.owns(name) or name in self.functions or name in CALLS or len(name) == 1 or name == "R0":
            return name
        known = {*self.variables, *self.constants, *self.functions}
        alike = [other for other in known if squeezed(other) == squeezed(name)]
        return alike[0] if len(alike) == 1 else name


def mentions_time(node: Node, scope: Scope) -> bool:
    """Whether time or an integration variable stands in the formula, outside any variable's bracket."""
    if node.kind == "name":
        return node.text == "t" or isinstance(scope.local.get(node.text), sp.Dummy)
    if node.kind == "call" and node.text in (*scope.variables, *scope.densities):
        return False
    return node.text != "integral" and any(mentions_time(child, scope) for child in node.children)


def is_product(node: Node, scope: Scope) -> bool:
    """Whether ``name(...)`` multiplies, as in ``mu (1 - S)``, rather than calls."""
    if node.kind != "call" or len(node.children) > 1 or node.text.endswith("'"):
        return False
    name, argument = scope.spelling(node.text), node.children[0]
    if name in scope.local:
        return True
    if name in scope.variables:
        return argument.kind != "number" and not mentions_time(argument, scope)
    if name in scope.functions or name in scope.special or is_gamma_function(node, scope):
        return False
    if (name in CALLS or name in NOT_PROVIDED) and name not in scope.constants:
        return False
    compound = argument.kind != "name"
    return (name in scope.constants and (compound or node.spaced)) or (
        compound and (node.spaced or name == "pi")
    )


def is_gamma_function(node: Node, scope: Scope) -> bool:
    """Whether this is Gamma(k) of constants, where the model has no Gamma of its own."""
    if node.text != "Gamma" or scope.owns("Gamma") or "Gamma" in scope.functions:
        return False
    return not any(part.text in (*scope.variables, *scope.local, "t") for part in node.walk())


def is_differential_sign(left: Node, right: Node, scope: Scope) -> bool:
    """Whether the two factors have the shape ``d_x P(... x ...)``."""
    return (
        left.kind == "name"
        and left.text.startswith("d_")
        and right.kind == "call"
        and right.text not in (*scope.variables, *scope.densities, *CALLS)
        and any(part.kind == "name" and part.text == left.text[2:] for part in right.walk())
    )


def product_or_function(call: Node) -> ModelError:
    remedy = f"Write {call.text}*(...) for the product, or add the line {call.text}(x) = unspecified."
    return ModelError(f"{call.text}(...) may be a product or a function", remedy, call.place)
