"""The table of methods. Each is a weighted sum of the terms of the series."""

import difflib
import re
from dataclasses import dataclass, replace

from . import term_names
from .errors import DiagMCError

LOWEST_ORDER, HIGHEST_ORDER = 2, 10
PREFIX = "diagmc-"
"""The start of every method's name in Psi4."""
FNO = "fno-"
DROPPED_DOUBLES, DROPPED_SINGLES = "dropped doubles", "dropped singles"
"""The terms of order 2 that frozen natural orbitals leave out, and that such a method adds back."""


@dataclass(frozen=True)
class Method:
    name: str
    order: int
    """The highest order at which a term of the method starts: 3 for CCSD, and 4 for CCSD(T)."""
    top_weight: float = 1.0
    """The weight of that order. The orders below it have weight 1."""
    left_out: tuple[str, ...] = ()
    """The names of the terms of that order that the method omits."""
    spin_weights: tuple[float, float] = (1.0, 1.0)
    """The weights of the opposite-spin and the same-spin doubles of order 2."""
    fno: bool = False
    """Whether the orders above 2 have only the natural virtual orbitals of largest occupation."""
    coupled_cluster: bool = False
    """Whether the singles and doubles are summed to all orders."""

    def weight(self, order: int, term: str | None = None) -> float:
        """Return the weight of a term, or of what the method keeps of an order. Weight 0 is not computed."""
        if order < self.order:
            return 1.0
        return 0.0 if order > self.order or term in self.left_out else self.top_weight

    def noise_weight(self, order: int) -> float:
        """Return the weight of an order's sampled terms. At order 4 those are the triples."""
        return self.weight(order, term_names.TRIPLES)

    def gives(self, other: "Method", with_terms: bool) -> bool:
        """Return whether a job of this method has all that `other` needs.

        `with_terms` says that the job has the separate terms of the default scheme, not only whole orders.
        """
        if other.splits_an_order and not with_terms:
            return False
        if other.fno and not self.fno:
            return False
        is_same_family = (other.fno, other.coupled_cluster) == (self.fno, self.coupled_cluster)
        if other.order > LOWEST_ORDER and not is_same_family:
            return False
        return other.order < self.order or (
            other.order == self.order and {*self.left_out} <= {*other.left_out}
        )

    @property
    def has_triples(self) -> bool:
        """Whether the method includes the triples of order 4, or the (T) correction."""
        return bool(self.weight(4, term_names.TRIPLES))

    @property
    def highest_whole_order(self) -> int:
        """The highest order of the Møller-Plesset series that the method computes whole."""
        return LOWEST_ORDER if self.coupled_cluster else self.order - bool(self.left_out)

    @property
    def is_plain(self) -> bool:
        """Whether the method is MPn."""
        return self == replace(plain_method(self.order), name=self.name)

    @property
    def splits_an_order(self) -> bool:
        """Whether the method needs separate terms of an order, which the walks do not have."""
        return bool(self.left_out) or self.spin_weights != (1.0, 1.0)

    @property
    def label(self) -> str:
        """The name of the method in Psi4's variables."""
        return (PREFIX + self.name).upper()


def plain_method(order: int) -> Method:
    return Method(f"mp{order}", order)


TRIPLES = (term_names.TRIPLES, term_names.TRIPLES_WITH_SINGLES)
"""The terms of order 4 that make up its (T), as ACES II and CFOUR count it."""
_SCS = (6 / 5, 1 / 3)
"""Grimme's factors, as in Psi4."""
_SOS = (1.3, 0.0)
"""The factors of Jung, Lochan, Dutoi and Head-Gordon, J. Chem. Phys. 121, 9793 (2004)."""

METHODS = {
    method.name: method
    for method in (
        *map(plain_method, range(LOWEST_ORDER, HIGHEST_ORDER + 1)),
        *(Method(f"mp{order}.5", order + 1, top_weight=0.5) for order in range(2, 6)),
        Method("mp2.8", 3, top_weight=0.8),
        Method("mp4(dq)", 4, left_out=(*TRIPLES, term_names.SINGLES, term_names.PRODUCTS_OF_SINGLES)),
        Method("mp4(sdq)", 4, left_out=TRIPLES),
        Method("mp4(sdtq)", 4),
        Method("scs-mp2", 2, spin_weights=_SCS),
        Method("sos-mp2", 2, spin_weights=_SOS),
        Method("scs-mp3", 3, top_weight=0.25, spin_weights=_SCS),
        Method("ccsd", 3, coupled_cluster=True),
        Method("ccsd(t)", 4, coupled_cluster=True),
    )
}
METHODS |= {FNO + name: replace(method, name=FNO + name, fno=True) for name, method in METHODS.items()}


def method_named(name: str, prefix: str = "") -> Method:
    """Return the method of a name, with or without "diagmc-" and in any case. A refusal shows `prefix`."""
    bare = name.strip().lower().removeprefix(PREFIX)
    if bare in METHODS:
        return METHODS[bare]
    if re.fullmatch(rf"({FNO})?mp\d+", bare):
        raise DiagMCError(
            f"There is no method {prefix}{bare}: the order must be from {LOWEST_ORDER} to {HIGHEST_ORDER}. "
            f"Choose one of {prefix}mp{LOWEST_ORDER} to {prefix}mp{HIGHEST_ORDER}."
        )
    near = "".join(
        f" Did you mean {prefix}{one}?" for one in difflib.get_close_matches(bare, METHODS, 1, 0.8)
    )
    others = ", ".join(
        prefix + one.name for one in METHODS.values() if not one.fno and one != plain_method(one.order)
    )
    raise DiagMCError(
        f"There is no method {prefix}{bare}.{near} "
        f"The methods are {prefix}mp{LOWEST_ORDER} to {prefix}mp{HIGHEST_ORDER}, {others}, "
        f"and each with frozen natural orbitals, as in {prefix}{FNO}mp4."
    )
