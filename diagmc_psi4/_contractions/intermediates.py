"""The large arrays that several terms share, and the store that holds them between terms.

An intermediate is computed when it is first asked for. `Store.keep_only` frees all that no later term has
declared in `terms.py`. One that is asked for after that is computed again, so a wrong declaration can cost
time but cannot change a result.
"""

from collections.abc import Callable, Collection, Hashable
from enum import Enum, auto
from typing import Any, TypeVar

Value = TypeVar("Value")


class Intermediate(Enum):
    """A kind of array. `cost.intermediate_bytes` gives its size. t₂⁽¹⁾ is not one: it lives to the end."""

    T2_2 = auto()
    """t₂⁽²⁾, packed by symmetry."""
    UNPACKED_T2_1 = auto()
    """t₂⁽¹⁾ as dense spin blocks [i, j, a, b]."""
    UNPACKED_T2_2 = auto()
    """t₂⁽²⁾ as dense spin blocks [i, j, a, b]."""
    INTEGRAL_BLOCKS = auto()
    """The dense blocks of (pq|rs) with at most two virtual indices."""
    RING = auto()
    """t_ikac <kb||cj>, the ring of t₂⁽¹⁾."""
    INTEGRALS_WITH_T1 = auto()
    """(ma|bĩ) and (mĩ|bc), where ĩ is the orbital Σ_a t₁⁽¹⁾[i, a] a."""
    THREE_VIRTUAL_WITH_T1 = auto()
    """(ĩa|bc). Only conventional integrals need it."""
    THREE_VIRTUAL_LADDERS = auto()
    """<ma||ef> t_jkef, for t₂⁽¹⁾ and for t₂⁽²⁾."""
    DENSE_FACTORS = auto()
    """The density-fitting factors B[i, a, Q] and B[a, b, Q], unpacked."""
    DIAGRAM_PRODUCTS = auto()
    """The partial products that the generated diagrams of several terms have in common."""


class Store:
    """Holds the intermediates of one set of amplitudes. A `key` tells apart several arrays of one kind."""

    def __init__(self) -> None:
        self._held: dict[tuple[Intermediate, Hashable], Any] = {}

    def get(self, kind: Intermediate, compute: Callable[[], Value], key: Hashable = None) -> Value:
        """Return the held value, or compute and hold it."""
        if (kind, key) not in self._held:
            self._held[kind, key] = compute()
        value: Value = self._held[kind, key]
        return value

    def take(self, kind: Intermediate, compute: Callable[[], Value], key: Hashable = None) -> Value:
        """Return the value and stop holding it, for a last user that can free it before its term ends."""
        value = self.get(kind, compute, key)
        del self._held[kind, key]
        return value

    def held(self, kind: Intermediate) -> list[Any]:
        """Return the values of this kind that are held now."""
        return [value for (own, _), value in self._held.items() if own is kind]

    def keep_only(self, kinds: Collection[Intermediate]) -> None:
        self._held = {place: value for place, value in self._held.items() if place[0] in kinds}
