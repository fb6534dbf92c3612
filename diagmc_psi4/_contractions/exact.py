"""The terms of orders 2 to 5 that hold no triples. None costs more than N⁶.

With the first-order singles p, which are 0 unless f_ia ≠ 0, ψ₁ = p + t and ψ₂ = s + u + x + (p + t)²/2.
Then E(4) = <ψ₂|D|ψ₂> and E(5) = <ψ₂|V|ψ₂>, both connected.
"""

from collections.abc import Callable
from functools import cache, partial

from .._sampling.terms import Term
from .amplitudes import Amplitudes
from .closed_sums import ClosedSums, Element, Product
from .contraction import dot
from .crossed_ladder import DIAGRAM
from .doubles import Doubles
from .quadruples import quadruples_energy, weighted_dot
from .quadruples_squared import DENSITY, FOUR_PARTICLE_DIAGRAMS, RING, four_particle_diagrams
from .shortcuts import Operands
from .tensors import Tensor
from .vertices import Vertices

_DOUBLES, _QUADRUPLES = Term("doubles-quadruples", 5), Term("quadruples-quadruples", 5)
_ELEMENTS = {
    Term("singles-singles", 5): [Element(1, "s V s")],
    _DOUBLES: [Element(2, "u V tt", ("ikac,jlbd,klcd,ijab",))],
    _QUADRUPLES: [Element(1, "tt V tt", (DIAGRAM, *FOUR_PARTICLE_DIAGRAMS))],
}
# Where the triples meet a product through D, as in <x|D|pt>, D x is written as V t: such terms cost N⁶.
_ELEMENTS_WITH_FOV = {
    Term("singles", 2): [Element(1, "p f ")],
    Term("singles", 3): [Element(1, "s f "), Element(1, "t f p")],
    # <x|f|t> + <x|V|p>, which ACES II and CFOUR count as (T). Its mirror image goes to their SDQ.
    Term("triples with singles", 4): [Element(1, "t V pt")],
    Term("products of singles", 4): [
        Element(2, "u f p"),
        *(Element(1, tensors) for tensors in ("t V pt", "p f pp", "t f pt", "p V pt")),
    ],
    Term("one-body vertex", 5): [
        Element(2, tensors) for tensors in ("s f u", "s f pp", "u f pt", "pp f pt", "pt f tt")
    ],
    Term("products of singles", 5): [
        *(Element(2, tensors) for tensors in ("s V pp", "s V pt", "u V pp", "u V pt", "t V pu", "t V ppp")),
        *(Element(2, tensors) for tensors in ("pp V pt", "pp V tt")),
        Element(1, "pp V pp"),
        Element(1, "pt V pt"),
        # <pt|V|tt>. V makes singles r of one t, or with that t the vertex W of vertices.py.
        Element(2, "pt  rt"),
        Element(2, "t W pt"),
    ],
}
_CUBE, _MIXED_RING = Product("ilad", ("t ikac", "t kjcb", "t jlbd")), Product("ijab", ("t ikac", "u kjcb"))


def exact_formulas(
    amplitudes: Amplitudes, order: int, vertices: Vertices | None = None
) -> dict[Term, Callable[[], float]]:
    """Each may be called once, in their order. The rows of the triples can share the `vertices`."""
    a = amplitudes
    formulas: dict[Term, Callable[[], float]] = {
        Term("doubles", 2): lambda: _through_denominators(a.t2_1, a.t2_1),
        Term("doubles", 3): lambda: _through_denominators(a.t2_1, a.t2_2),
        Term("singles", 4): lambda: _through_denominators(a.t1_2, a.t1_2),
        Term("doubles", 4): lambda: _through_denominators(a.t2_2, a.t2_2),
        Term("quadruples", 4): lambda: quadruples_energy(a.t2_1, sums().take(RING) if order >= 5 else None),
        Term("singles-singles", 5): lambda: generated(Term("singles-singles", 5)),
        Term("singles-doubles", 5): lambda: 2 * dot(a.t1_2, a.singles_from(a.t2_2)),
        Term("doubles-doubles", 5): lambda: a.doubles_form(a.t2_2),
    }
    elements = _ELEMENTS | (_ELEMENTS_WITH_FOV if a.one_body else {})
    terms = sorted((term for term in elements if term.order <= order), key=lambda term: term.order)

    @cache
    def sums() -> ClosedSums:
        operands = Operands(a, vertices or Vertices(a))
        hints = ((_MIXED_RING, RING, RING, RING, DENSITY), [_CUBE]) if order >= 5 else ()
        return ClosedSums([elements[term] for term in terms], operands.given, operands.shortcuts(), *hints)

    def generated(term: Term) -> float:
        value = 0.0
        if term == _DOUBLES:  # its ring is tr(U T K T), and K = d T + T d
            value += 2 * weighted_dot(sums().take(_MIXED_RING), sums().take(RING))
        if term == _QUADRUPLES:
            value += four_particle_diagrams(a, sums().take(RING), sums().take(DENSITY))
        value += sums().value(terms.index(term))
        if term == terms[-1]:
            sums.cache_clear()
        return value

    formulas |= {term: partial(generated, term) for term in terms}
    return {
        term: formulas[term] for term in sorted(formulas, key=lambda term: term.order) if term.order <= order
    }


def _through_denominators(top: Tensor, bottom: Tensor) -> float:
    """<top|D|bottom>, for two amplitudes of one rank."""
    if len(top.spaces) == 4:
        return Doubles.packed(top).through_denominators(Doubles.packed(bottom))
    return dot(top, bottom.times_denominators())
