"""The symbols that every model shares.

A user's names are plain SymPy symbols with no assumptions, so that ``expr.subs("d", 1)`` works and
no formula silently depends on a sign. What is known of their signs is in ``Model.signs``.
"""

from collections.abc import Collection

from sympy import Symbol

TIME = Symbol("t")

# How long ago, in a kernel. Its assumption keeps it apart from a user's own `s`.
AGE = Symbol("s", positive=True)

# Bound variables: of a definite integral over ages, and of a running one such as a cumulative hazard.
# They differ from AGE so that such an integral can stand inside a kernel.
BOUND_AGE = Symbol("s", nonnegative=True)
RUNNING_AGE = Symbol("u", nonnegative=True)

# The argument of the function under a Stieltjes integral, which may itself hold a running integral.
ARGUMENT = Symbol("x", nonnegative=True)


def star(name: str | Symbol) -> Symbol:
    """The symbol for a variable's value at an equilibrium, such as ``I_star``."""
    return Symbol(f"{name}_star")


def unused_name(wanted: str, taken: Collection[str]) -> str:
    """``wanted``, with a numeric suffix if it is taken."""
    name, count = wanted, 0
    while name in taken:
        count += 1
        name = f"{wanted}_{count}"
    return name
