"""Reachability, and the irreducible blocks of a matrix."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

Vertex = TypeVar("Vertex", bound=Hashable)


def reachable(edges: Mapping[Vertex, Iterable[Vertex]], starts: Iterable[Vertex]) -> set[Vertex]:
    """The starts and all that can be reached from them."""
    seen, pending = set(), list(starts)
    while pending:
        vertex = pending.pop()
        if vertex not in seen:
            seen.add(vertex)
            pending += edges.get(vertex, ())
    return seen


def irreducible_blocks(rows: Sequence[Sequence[Any]]) -> list[list[int]]:
    """The index sets of the diagonal blocks of the block-triangular form. A zero entry is falsy."""
    edges = {i: [j for j, entry in enumerate(row) if entry] for i, row in enumerate(rows)}
    reach = {i: reachable(edges, [i]) for i in edges}
    return [
        list(block)
        for block in dict.fromkeys(tuple(j for j in edges if j in reach[i] and i in reach[j]) for i in edges)
    ]
