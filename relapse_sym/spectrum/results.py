"""Roots, and lists of them, as users see them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mpmath
from flint import arb

from .._late import Displayed, late
from .blocks import Disc

_MOST_ROWS = 60


@dataclass(frozen=True, repr=False)
class Root(Displayed):
    """A root, or a cluster of roots that could not be told apart.

    Attributes
    ----------
    value : complex
        Its imaginary part is exactly 0 for a real root.
    multiplicity : int
        The number of roots within ``radius`` of ``value``, counted with multiplicity.
    radius : float
        A rigorous enclosure, which covers the rounding of ``value`` too.
    precise : mpmath.mpc or None
        The root to the number of digits that was asked for, if any was.
    """

    value: complex
    multiplicity: int
    radius: float
    precise: Any = None

    def __complex__(self) -> complex:
        return self.value

    def __str__(self) -> str:
        times = f", multiplicity {self.multiplicity}" if self.multiplicity > 1 else ""
        return f"{written(self)} (within {self.radius:.1e}{times})"


def written(root: Root) -> str:
    real, imag = f"{root.value.real:.12g}", f"{abs(root.value.imag):.12g}"
    if root.precise is not None:
        bits = max(part.bc for part in (root.precise.real, root.precise.imag))
        digits = max(int(bits * math.log10(2)) - 3, 12)
        real, imag = (
            mpmath.nstr(part, digits).lstrip(sign)
            for part, sign in ((root.precise.real, ""), (root.precise.imag, "-"))
        )
    return f"{real} {'+' if root.value.imag > 0 else '-'} {imag}i" if root.value.imag else real


@dataclass(frozen=True, repr=False)
class Spectrum(Displayed, Sequence[Root]):
    """A sequence of Roots, rightmost first, conjugates included.

    Attributes
    ----------
    roots : tuple of Root
    re, im : tuple of float
        The box that was searched. Its edges may be infinite.
    certified : bool
        Whether ball arithmetic proved that the list holds every root in that box.
    converges_right_of : float
        The abscissa of convergence of the kernels' transforms; ``-inf`` if they converge everywhere.
    clipped : bool
        Whether the box that was asked for reached left of that abscissa, and was cut off there.
    notes : tuple of str
    """

    roots: tuple[Root, ...]
    re: tuple[float, float]
    im: tuple[float, float]
    certified: bool
    converges_right_of: float = -math.inf
    clipped: bool = False
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.roots)

    def __getitem__(self, index: Any) -> Any:
        return self.roots[index]

    def __iter__(self) -> Iterator[Root]:
        return iter(self.roots)

    def plot(self, ax: Any = None) -> Any:
        """Draw the roots in the complex plane, on ``ax`` if it is given."""
        return late("plot_spectrum")(self, ax=ax)

    def as_json(self) -> dict[str, Any]:
        """The roots, whether they are certified complete, and the notes, as plain data."""
        rows = [
            {
                "re": root.value.real,
                "im": root.value.imag,
                "multiplicity": root.multiplicity,
                "radius": root.radius,
            }
            | ({} if root.precise is None else {"precise": written(root)})
            for root in self
        ]
        return {"roots": rows, "certified": self.certified, "notes": list(self.notes)}

    def listing(self) -> str:
        """The printed table with every row, however many there are."""
        return self._text(len(self))

    def __str__(self) -> str:
        return self._text(_MOST_ROWS)

    def _text(self, rows: int) -> str:
        total = sum(root.multiplicity for root in self)
        ranges = [_range(name, *edges) for name, edges in (("Re z", self.re), ("Im z", self.im))]
        where = " and ".join(filter(None, ranges))
        head = f"{total} root{'' if total == 1 else 's'}{where and ' with '}{where}"
        return "\n".join(
            [
                f"{head}: {'certified complete' if self.certified else 'not certified'}",
                *table(self.roots, rows),
                *self.notes,
            ]
        )


def _range(name: str, low: float, high: float) -> str:
    if high == math.inf:
        return "" if low == -math.inf else f"{name} > {low:.6g}"
    return f"{name} <= {high:.6g}" if low == -math.inf else f"{low:.6g} <= {name} <= {high:.6g}"


def table(roots: Sequence[Root], most: int = _MOST_ROWS) -> list[str]:
    if not roots:
        return []
    shown = roots[:most]
    values = [written(root) if root.value.real < 0 else f" {written(root)}" for root in shown]
    width = max(5, *map(len, values))
    rows = [f"  {' root':<{width}}  multiplicity  radius"]
    rows += [
        f"  {v:<{width}}  {r.multiplicity:>12}  {r.radius:.1e}" for v, r in zip(values, shown, strict=True)
    ]
    return rows + ([f"  and {len(roots) - len(shown)} more"] if len(roots) > len(shown) else [])


def _precise(part: arb, radius: arb, bits: int) -> mpmath.mpf:
    if not abs(part) > radius:
        return mpmath.mpf(0)
    mantissa, exponent = part.mid().man_exp()
    known = bits if radius.is_zero() else int(float((abs(part) / radius).log()) / math.log(2)) + 10
    return mpmath.mpf((int(mantissa), int(exponent)), prec=min(bits, known))


def _root(disc: Disc, bits: int | None) -> Root:
    value, radius = complex(disc.center), float(disc.radius)
    if abs(value.real) <= radius:  # its sign and digits would be noise
        value, radius = complex(0, value.imag), radius + abs(value.real)
    radius = (radius + math.hypot(math.ulp(value.real), math.ulp(value.imag))) * (1 + 1e-12)
    if bits is None:
        return Root(value, disc.multiplicity, radius)
    with mpmath.workprec(bits):
        parts = (_precise(part, disc.radius, bits) for part in (disc.center.real, disc.center.imag))
        return Root(value, disc.multiplicity, radius, mpmath.mpc(*parts))


def _merged(discs: list[Disc]) -> list[Disc]:
    """Discs of different blocks that meet hold the same root, or roots too close to tell apart."""
    merged: list[tuple[complex, float, Disc]] = []
    for disc in sorted(discs, key=lambda disc: float(disc.center.imag)):
        center, radius = complex(disc.center), float(disc.radius)
        for k in range(len(merged) - 1, max(len(merged) - 200, -1), -1):
            place, size, other = merged[k]
            if abs(place - center) <= 2 * (size + radius) + 1e-15 * abs(center) and other.meets(disc):
                kept, joined = (other, disc) if other.is_real or not disc.is_real else (disc, other)
                covering = (abs(kept.center - joined.center) + joined.radius).max(kept.radius).upper()
                total = kept.multiplicity + (joined.weight if kept.is_real else joined.multiplicity)
                merged[k] = (complex(kept.center), float(covering), Disc(kept.center, covering, total))
                break
        else:
            merged.append((center, radius, disc))
    return [disc for _, _, disc in merged]


def roots_of(discs: list[Disc], bits: int | None = None, disjoint: bool = False) -> list[Root]:
    """Roots with their conjugates, rightmost first; of a pair, the upper one first."""
    upper = [_root(disc, bits) for disc in (discs if disjoint else _merged(discs))]
    roots = []
    for root in sorted(upper, key=lambda root: (-root.value.real, root.value.imag)):
        roots.append(root)
        if root.value.imag:
            roots.append(_conjugate(root, bits))
    return roots


def _conjugate(root: Root, bits: int | None) -> Root:
    if bits is None:
        return Root(root.value.conjugate(), root.multiplicity, root.radius)
    with mpmath.workprec(bits):
        return replace(root, value=root.value.conjugate(), precise=root.precise.conjugate())
