"""The energies of all terms of orders 2 to 5 that hold no triples. None costs more than N⁶.

Each method of `_Energies` is the fast form of the function of the same name in `_theory/equations.py`.
The amplitudes come from amplitudes.py. With D for the energy denominators,

    MP2 = <t₂⁽¹⁾|D|t₂⁽¹⁾>        MP3 = <t₂⁽¹⁾|D|t₂⁽²⁾>        E(4) = <ψ⁽²⁾|D|ψ⁽²⁾>        E(5) = <ψ⁽²⁾|V|ψ⁽²⁾>

The terms with many diagrams are listed as matrix elements, which closed_sums.py expands and contracts.
"""

from collections.abc import Callable
from functools import cache, partial

from .._sampling.terms import Term
from . import terms
from .amplitudes import Amplitudes
from .closed_sums import ClosedSums, MatrixElement, Product
from .contraction import dot
from .crossed_ladder import DIAGRAM
from .intermediates import Intermediate
from .quadruples import quadruples_energy, weighted_dot
from .quadruples_squared import DENSITY, FOUR_PARTICLE_DIAGRAMS, RING, four_particle_diagrams
from .shortcuts import Operands
from .vertices import Vertices

Formulas = dict[Term, Callable[[], float]]


def exact_formulas(amplitudes: Amplitudes, order: int, vertices: Vertices | None = None) -> Formulas:
    """Return a function for each exact term through `order`, in the order that takes the least memory.

    They may be called in any order, and more than once. Pass the `vertices` of the triples of order 5, so
    that the pass over (ia|bc) which both need is made only once.
    """
    energies = _Energies(amplitudes, order, vertices or Vertices(amplitudes))
    formulas: Formulas = {term: partial(energies.diagrams_of, term) for term in energies.elements}
    formulas |= {
        terms.MP2_DOUBLES: energies.mp2_doubles,
        terms.MP3_DOUBLES: energies.mp3_doubles,
        terms.MP4_SINGLES: energies.mp4_singles,
        terms.MP4_DOUBLES: energies.mp4_doubles,
        terms.MP4_QUADRUPLES: energies.mp4_quadruples,
        terms.MP5_SINGLES_DOUBLES: energies.mp5_singles_doubles,
        terms.MP5_DOUBLES_DOUBLES: energies.mp5_doubles_doubles,
        terms.MP5_DOUBLES_QUADRUPLES: energies.mp5_doubles_quadruples,
        terms.MP5_QUADRUPLES_QUADRUPLES: energies.mp5_quadruples_quadruples,
    }
    # Each value is kept, since a term uses up its share of the diagrams' common products.
    return {term: cache(formulas[term]) for term in terms.NEEDS if term in formulas and term.order <= order}


def mp3_singles_doubles_coupling(amplitudes: Amplitudes) -> float:
    """Return <t₂⁽¹⁾|V|t₁⁽¹⁾>, which is all that f_ia adds to the doubles term of order 3."""
    one_body = amplitudes.one_body
    return dot(one_body.t1_1, amplitudes.singles_from_t2_1) if one_body else 0.0


class _Energies:
    def __init__(self, amplitudes: Amplitudes, order: int, vertices: Vertices) -> None:
        self._amplitudes, self._order, self._vertices = amplitudes, order, vertices
        known = _ELEMENTS | (_ELEMENTS_WITH_FOV if amplitudes.one_body else {})
        self.elements = {term: known[term] for term in terms.NEEDS if term in known and term.order <= order}
        """The matrix elements of those terms of this job whose diagrams are generated."""

    def mp2_doubles(self) -> float:
        """Return ¼ <ij||ab> t₂⁽¹⁾. Here and below, <ij||ab> is recovered as D t₂⁽¹⁾."""
        return self._amplitudes.t2_1.through_denominators(self._amplitudes.t2_1)

    def mp3_doubles(self) -> float:
        """Return the MP3 energy, ¼ <ij||ab> t₂⁽²⁾. Its ladders and its ring are in `Amplitudes.t2_2`."""
        return self._amplitudes.t2_1.through_denominators(self._amplitudes.t2_2)

    def mp4_singles(self) -> float:
        """Return Σ D (t₁⁽²⁾)²."""
        return dot(self._amplitudes.t1_2, self._amplitudes.t1_2.times_denominators())

    def mp4_doubles(self) -> float:
        """Return ¼ Σ D (t₂⁽²⁾)²."""
        return self._amplitudes.t2_2.through_denominators(self._amplitudes.t2_2)

    def mp4_quadruples(self) -> float:
        """Return <t₂⁽¹⁾|V|½ t₂⁽¹⁾ t₂⁽¹⁾>. Order 5 stores the product in its ring, so that is reused."""
        return quadruples_energy(self._amplitudes.t2_1, self._sums.take(RING) if self._order >= 5 else None)

    # The terms of order 5 are those of `terms` in `_theory/fifth_order.py`.

    def mp5_singles_doubles(self) -> float:
        """Return 2 <t₁⁽²⁾|V|t₂⁽²⁾>."""
        return 2 * dot(self._amplitudes.t1_2, self._amplitudes.singles_from(self._amplitudes.t2_2))

    def mp5_doubles_doubles(self) -> float:
        """Return <t₂⁽²⁾|V|t₂⁽²⁾>."""
        return self._amplitudes.doubles_form(self._amplitudes.t2_2)

    def mp5_doubles_quadruples(self) -> float:
        """Return 2 <t₂⁽²⁾|V|½ t₂⁽¹⁾ t₂⁽¹⁾>.

        With T and U for t₂⁽¹⁾ and t₂⁽²⁾ as matrices [ia, jb], its ring diagram is tr(U T K T). The integrals
        are K = d T + T d with d = ε_i − ε_a, so the products U T and T T are all that it takes.
        """
        ring = 2 * weighted_dot(self._sums.take(_MIXED_RING), self._sums.take(RING))
        return ring + self.diagrams_of(terms.MP5_DOUBLES_QUADRUPLES)

    def mp5_quadruples_quadruples(self) -> float:
        """Return <½ t₂⁽¹⁾ t₂⁽¹⁾|V|½ t₂⁽¹⁾ t₂⁽¹⁾> without the crossed ladder, which is sampled."""
        costliest = four_particle_diagrams(self._amplitudes, self._sums.take(RING), self._sums.take(DENSITY))
        return costliest + self.diagrams_of(terms.MP5_QUADRUPLES_QUADRUPLES)

    def diagrams_of(self, term: Term) -> float:
        """Return the sum of the generated diagrams of `term`."""
        return self._sums.value(list(self.elements).index(term))

    @property
    def _sums(self) -> ClosedSums:
        return self._amplitudes.store.get(Intermediate.DIAGRAM_PRODUCTS, self._new_sums, self)

    def _new_sums(self) -> ClosedSums:
        operands, elements = Operands(self._amplitudes, self._vertices), list(self.elements.values())
        # The methods above take these products, each as often as it is listed.
        taken = (_MIXED_RING, RING, RING, RING, DENSITY) if self._order >= 5 else ()
        symmetric = [_CUBE] if self._order >= 5 else []
        return ClosedSums(elements, operands.given, operands.shortcuts(), taken, symmetric)


# In these matrix elements V is <pq||rs>, f is f_ia, W is the vertex of vertices.py, and r is the singles of
# V t₂⁽¹⁾. A `Product` writes t for t₂⁽¹⁾ and u for t₂⁽²⁾.
_ELEMENTS = {
    terms.MP5_SINGLES_SINGLES: [MatrixElement(1, bra="t1_2", vertex="V", ket="t1_2")],
    terms.MP5_DOUBLES_QUADRUPLES: [
        MatrixElement(2, bra="t2_2", vertex="V", ket="t2_1 t2_1", without=("ikac,jlbd,klcd,ijab",))
    ],
    terms.MP5_QUADRUPLES_QUADRUPLES: [
        MatrixElement(
            1, bra="t2_1 t2_1", vertex="V", ket="t2_1 t2_1", without=(DIAGRAM, *FOUR_PARTICLE_DIAGRAMS)
        )
    ],
}
# Where t₃⁽²⁾ meets a product of amplitudes through D, D t₃⁽²⁾ is written as V t₂⁽¹⁾. Such terms then cost N⁶.
_ELEMENTS_WITH_FOV = {
    # equations.mp2_singles
    terms.MP2_SINGLES: [MatrixElement(1, bra="t1_1", vertex="f", ket="")],
    # equations.mp3_singles
    terms.MP3_SINGLES: [
        MatrixElement(1, bra="t1_2", vertex="f", ket=""),
        MatrixElement(1, bra="t2_1", vertex="f", ket="t1_1"),
    ],
    # equations.mp4_triples_with_singles
    terms.MP4_TRIPLES_WITH_SINGLES: [MatrixElement(1, bra="t2_1", vertex="V", ket="t1_1 t2_1")],
    # equations.mp4_products_of_singles
    terms.MP4_PRODUCTS_OF_SINGLES: [
        MatrixElement(2, bra="t2_2", vertex="f", ket="t1_1"),
        MatrixElement(1, bra="t2_1", vertex="V", ket="t1_1 t2_1"),
        MatrixElement(1, bra="t1_1", vertex="f", ket="t1_1 t1_1"),
        MatrixElement(1, bra="t2_1", vertex="f", ket="t1_1 t2_1"),
        MatrixElement(1, bra="t1_1", vertex="V", ket="t1_1 t2_1"),
    ],
    terms.MP5_ONE_BODY_VERTEX: [
        MatrixElement(2, bra="t1_2", vertex="f", ket="t2_2"),
        MatrixElement(2, bra="t1_2", vertex="f", ket="t1_1 t1_1"),
        MatrixElement(2, bra="t2_2", vertex="f", ket="t1_1 t2_1"),
        MatrixElement(2, bra="t1_1 t1_1", vertex="f", ket="t1_1 t2_1"),
        MatrixElement(2, bra="t1_1 t2_1", vertex="f", ket="t2_1 t2_1"),
    ],
    terms.MP5_PRODUCTS_OF_SINGLES: [
        MatrixElement(2, bra="t1_2", vertex="V", ket="t1_1 t1_1"),
        MatrixElement(2, bra="t1_2", vertex="V", ket="t1_1 t2_1"),
        MatrixElement(2, bra="t2_2", vertex="V", ket="t1_1 t1_1"),
        MatrixElement(2, bra="t2_2", vertex="V", ket="t1_1 t2_1"),
        MatrixElement(2, bra="t2_1", vertex="V", ket="t1_1 t2_2"),
        MatrixElement(2, bra="t2_1", vertex="V", ket="t1_1 t1_1 t1_1"),
        MatrixElement(2, bra="t1_1 t1_1", vertex="V", ket="t1_1 t2_1"),
        MatrixElement(2, bra="t1_1 t1_1", vertex="V", ket="t2_1 t2_1"),
        MatrixElement(1, bra="t1_1 t1_1", vertex="V", ket="t1_1 t1_1"),
        MatrixElement(1, bra="t1_1 t2_1", vertex="V", ket="t1_1 t2_1"),
        # These two are <t₁⁽¹⁾ t₂⁽¹⁾|V|½ t₂⁽¹⁾ t₂⁽¹⁾>. V turns one factor of the ket into r, or into W.
        MatrixElement(2, bra="t1_1 t2_1", vertex=None, ket="r t2_1"),
        MatrixElement(2, bra="t2_1", vertex="W", ket="t1_1 t2_1"),
    ],
}
_MIXED_RING = Product("ijab", ("t ikac", "u kjcb"))
_CUBE = Product("ilad", ("t ikac", "t kjcb", "t jlbd"))
