"""Stability on one face: block by block, trying each view of the kernels and several coordinates."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ...model.deadline import TimeLimit, within
from ...symbolic.next_generation import Split
from ...symbolic.steps import Step
from .determinants import stable_by_determinant, unstable_by_determinant
from .gains import stable_by_gains, threshold
from .linear import Case, Face, Linearisation, Use
from .transforms import NotShown, View, views

Method = Callable[[Case], list[Step]]

_SECONDS_FOR_A_METHOD = 3.0
_COORDINATES: tuple[tuple[Use, int], ...] = (
    ("ignored", 0),
    ("last", 0),
    ("first", 0),
    ("ignored", 1),
    ("last", 2),
    ("last", 3),
)


class Attempts:
    """Tries methods on a face. ``patience`` is the time for a sign that the coefficients do not show."""

    def __init__(self, face: Face, patience: float = 0.0) -> None:
        self.face, self.patience = face, patience
        self._linear: dict[View, Linearisation | NotShown] = {}

    def linearisations(self) -> Iterator[Linearisation]:
        for view in views(self.face.form):
            if view not in self._linear:
                try:
                    self._linear[view] = found = Linearisation(self.face, view)
                    _ = found.field
                except NotShown as reason:
                    self._linear[view] = reason
            if isinstance(linear := self._linear[view], Linearisation):
                yield linear
        if all(isinstance(linear, NotShown) for linear in self._linear.values()):
            raise NotShown(str(self._linear["related"]))

    def first(self, *methods: Method) -> list[Step]:
        """The steps of the first coordinates in whose every case some method succeeds. Raises NotShown."""
        reasons: list[str] = []
        tried: set[object] = set()
        for use, shuffle in _COORDINATES[1:2] if self.patience else _COORDINATES:
            for linear in self.linearisations():
                try:
                    cases = within(_SECONDS_FOR_A_METHOD, partial(linear.cases, use, shuffle))
                    key = (id(linear), *(case.key for case in cases))
                    if key not in tried:
                        tried.add(key)
                        return self._in_each([case.patient(self.patience) for case in cases], methods)
                except (NotShown, TimeLimit, ZeroDivisionError) as reason:
                    reasons.append(str(reason))
        raise NotShown(reasons[0])

    def _in_each(self, cases: Sequence[Case], methods: Sequence[Method]) -> list[Step]:
        found = [self._in_one(case, methods) for case in cases]
        steps = []
        for number, (case, own) in enumerate(zip(cases, found, strict=True), 1):
            steps += [Step(f"Case {number} of {len(cases)}.")] * (len(cases) > 1)
            steps += [*case.steps(), *own, *case.helped[:1]]
        return steps

    def _in_one(self, case: Case, methods: Sequence[Method]) -> list[Step]:
        reasons = []
        for method in methods:
            try:
                return within(_SECONDS_FOR_A_METHOD + 2 * self.patience, partial(method, case))
            except (NotShown, TimeLimit) as reason:
                reasons.append(str(reason))
        raise NotShown(reasons[0])

    def is_empty(self) -> bool:
        """Whether the hypotheses rule the face out."""
        try:
            return any(not within(1, partial(linear.cases, "last")) for linear in self.linearisations())
        except (NotShown, TimeLimit, ZeroDivisionError):
            return False

    def blocks(self) -> list[list[int]]:
        """The diagonal blocks. They are those of the true matrix, whichever view finds them."""
        return next(self.linearisations()).blocks

    def infected_blocks(self) -> list[list[int]]:
        variables, infected = self.face.form.variables, set(self.face.infected)
        blocks = [block for block in self.blocks() if any(variables[i] in infected for i in block)]
        if any(variables[i] not in infected for block in blocks for i in block):
            raise NotShown("the infected are fed by the uninfected at the disease-free state")
        return blocks

    def by_threshold(self, split: Split, stable: bool) -> list[Step]:
        return self.first(partial(threshold, split=split, blocks=self.infected_blocks(), stable=stable))

    def stable(self, split: Split | None = None) -> list[Step]:
        """With a ``split``, R0 < 1 is known and the face is the disease-free state."""
        blocks, steps = self.blocks(), list[Step]()
        if split is not None:
            try:
                steps = self.by_threshold(split, True)
                blocks = [block for block in blocks if block not in self.infected_blocks()]
            except NotShown:
                pass
        for block in sorted(blocks, key=len, reverse=True):
            methods = [partial(method, block=block) for method in (stable_by_determinant, stable_by_gains)]
            large = len(block) > 4
            steps += self.first(*(methods[::-1] if large else methods))
        return steps

    def unstable(self, split: Split | None = None) -> list[Step]:
        """With a ``split``, R0 > 1 is known and the face is the disease-free state."""
        if split is not None:
            try:
                return self.by_threshold(split, False)
            except NotShown:
                pass
        return self.first(*(partial(unstable_by_determinant, block=block) for block in self.blocks()))
