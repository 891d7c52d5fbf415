"""Concrete instances of a claim whose model leaves functions or a conserved total open."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from sympy.core.function import AppliedUndef

from ...model.core import Form
from ...model.errors import ModelError
from ...model.symbols import unused_name
from ...symbolic.conservation import level_set, starting_values
from ...symbolic.disease_free_state import disease_free_states
from ..setting import Setting
from .transforms import survival_functions

# {x} is the argument and {c} a new positive parameter.
_SURVIVALS = (
    "gamma_survival({x}, 3, 3/{c})",
    "fixed_survival({x}, {c})",
    "(fixed_survival({x}, {c}) + exp(-{x}/{c}))/2",
    "exp(-{x}/{c})",
)
_KERNELS = (
    "gamma_survival({x}, 3, 3/{c})",
    "fixed_survival({x}, {c})",
    "piecewise(0, {x} < {c}, 1, {x} < 1.25*{c}, 0)",
    "exp(-{x}/{c})",
)
_RATES = ("{c}*{x}/(1 + {x})", "{c}*{x}", "{c}/(1 + {x}^4)", "{c}*(1 + {x}^3)")


@dataclass(frozen=True)
class Instance:
    """``choices`` says in the model language what was put in; empty if the setting is the claim's own."""

    setting: Setting
    choices: str = ""


def _unspecified(form: Form) -> list[tuple[str, int, tuple[str, ...]]]:
    """Each function's name, its number of arguments, and formulas that it might be."""
    in_kernels = {c for m in form.memories for p in m.kernel.pieces for c in p.density.atoms(AppliedUndef)}
    formulas = [*(equation.rhs for equation in form.equations), *(m.integrand for m in form.memories)]
    others = {call for formula in formulas for call in formula.atoms(AppliedUndef)}
    survival, of_age = survival_functions(form), {call.func for call in in_kernels}
    found = {
        call.name: (
            len(call.args),
            _SURVIVALS if call.func in survival else _KERNELS if call.func in of_age else _RATES,
        )
        for call in in_kernels | others
    }
    return [(name, *found[name]) for name in sorted(found)]


def _needs_start(form: Form) -> bool:
    sizes = [law.level for law in level_set(form).laws]
    try:
        state = disease_free_states(form)[0]
        sizes += [formula for _, formula in state.formulas if state.family]
    except ModelError:
        pass
    return any(not size.free_symbols <= form.signs.keys() for size in sizes)


def instances(setting: Setting) -> Iterator[Instance]:
    """The claim itself if it can be evaluated; else the claim with some concrete choices."""
    model, form, started = setting.model, setting.model.form, []
    if _needs_start(form):
        starts = starting_values(form)
        initial = {e.variable.name: 1 for e in form.equations if e.differential and e.variable not in starts}
        model, started = model.starting(initial), [f"{name}(0) = 1" for name in initial]
    functions = _unspecified(form)
    if not functions:
        yield Instance(replace(setting, model=model), ", ".join(started)) if started else Instance(setting)
        return
    taken = form.names | {name for name, _, _ in functions}
    for number in range(len(_SURVIVALS)):
        lines = []
        for name, count, formulas in functions:
            arguments = [unused_name(f"x{k or ''}", taken) for k in range(count)]
            formula = formulas[number].format(x=arguments[-1], c=unused_name(f"{name}_scale", taken))
            lines.append(f"{name}({', '.join(arguments)}) = {formula}")
        try:
            concrete = replace(setting, model=model.define("\n".join(lines)))
            _ = concrete.region
        except ModelError:
            continue
        yield Instance(concrete, ", ".join([*lines, *started]))
