"""The other two witnesses of a stability verdict: mpmath's roots and counts, and a simulation."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import mpmath
from flint import ctx

from ..model.deadline import attempt
from ..model.errors import ModelError
from ..simulation.rates import observed_rate
from ..spectrum.contours import Blocked, Budget
from ..spectrum.floating import float_function_of
from ..spectrum.system import PRECISION, system_of
from ..spectrum.witness import Sampler, mpmath_count, sampled_determinant
from ..symbolic.characteristic import Characteristic

_SECONDS_TO_COUNT = 1.0
_SECONDS_TO_SIMULATE = 3.0


@dataclass(frozen=True)
class Testimony:
    """What one witness saw. ``stable`` is None if it could not tell."""

    stable: bool | None
    text: str


def by_counting(chi: Characteristic) -> Testimony:
    count = mpmath_count(chi, seconds=_SECONDS_TO_COUNT)
    if count is None:
        return Testimony(None, "mpmath's count did not finish")
    return Testimony(count == 0, f"mpmath counts {count} right of the axis by the argument principle")


def rightmost_root(chi: Characteristic) -> complex | None:
    """The rightmost root that Newton's method finds, as mpmath finds it again from its own determinant."""
    start = float_function_of(chi).rightmost()
    if start is None or start == 0:
        return None
    with ctx.workprec(PRECISION), mpmath.workdps(30):
        system = system_of(chi)
        sampler = Sampler(system, start.real, Budget(_SECONDS_TO_COUNT))
        for members in system.components:
            try:
                function = partial(_block, sampler, sampler.terms(members), len(members))
                near = [mpmath.mpc(start) * (1 + shift) for shift in (1e-7, 1e-8, -1e-7)]
                root = complex(mpmath.findroot(function, near, solver="muller", verify=False, maxsteps=12))
            except (Blocked, ArithmeticError, ValueError, TypeError):
                continue
            if abs(root - start) < 1e-5 * abs(start) and abs(function(root)) < 1e-3 * abs(function(near[0])):
                return root
    return None


def _block(sampler: Sampler, terms: list[Any], size: int, z: Any) -> Any:
    known = {
        None: 1,
        **{symbol: sampler.transforms[symbol](z) for *_, symbol, _ in terms if symbol is not None},
    }
    rows: list[dict[int, Any]] = [{} for _ in range(size)]
    for i, j, power, symbol, coefficient in terms:
        rows[i][j] = rows[i].get(j, 0) + coefficient * z**power * known[symbol]
    return sampled_determinant(rows)


def by_root(root: complex | None) -> Testimony:
    if root is None:
        return Testimony(None, "mpmath confirmed no root near the axis")
    wave = f" ± {abs(root.imag):.6g}i" if abs(root.imag) > 1e-9 * abs(root) else ""
    clear = abs(root.real) > 1e-9 * abs(root)
    return Testimony(root.real < 0 if clear else None, f"mpmath's rightmost root is {root.real:.6g}{wave}")


def by_simulation(chi: Characteristic, root: complex | None) -> Testimony:
    state = chi.equilibrium
    assert state is not None
    work = partial(observed_rate, state.model, state.values, 1 / abs(root) if root else None)
    try:
        seen = attempt(_SECONDS_TO_SIMULATE, work)
    except ModelError as error:
        return Testimony(None, f"the simulation is inconclusive: {error.problem}")
    if seen is None or seen.sign is None:
        reason = "it ran out of time" if seen is None else seen.reason or "the rate is too near zero"
        return Testimony(None, f"the simulation is inconclusive: {reason}")
    if seen.sign < 0 and root is not None and 0 < root.real * seen.horizon < math.log(2):
        return Testimony(None, "the simulation is inconclusive: it ends before so slow a growth would show")
    if root is not None and root.real > 0 and abs(seen.rate + root) < 0.3 * abs(root):
        # Just past a threshold a second equilibrium lies close by, and attracts at the opposite rate.
        return Testimony(None, "the simulation is inconclusive: it settles on an equilibrium close by")
    pace = f"at {seen}" if seen.conclusive else "at no single rate"
    return Testimony(
        seen.sign < 0, f"a simulated disturbance {'decays' if seen.sign < 0 else 'grows'} {pace}"
    )


def testimonies(chi: Characteristic, simulate: bool = True) -> list[Testimony]:
    """What each witness says of an equilibrium at given values. Conserved quantities are set aside."""
    reduced = chi.reduced
    root = rightmost_root(reduced)
    found = [by_counting(reduced), by_root(root)]
    if found[1].stable and found[0].stable is False:
        found[1] = Testimony(None, "Newton's method missed the rightmost root")
    return [*found, by_simulation(chi, root)] if simulate else found
