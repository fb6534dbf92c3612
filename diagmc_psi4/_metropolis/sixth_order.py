"""The part of E(6) = <ψ₂| V R V |ψ₂> that is summed by contractions, and left out of the dressed walk.

ψ₂ is the second-order wavefunction, V the perturbation, R the resolvent, and D = 1/R the energy denominator.
This part holds about half of the sum of the diagrams' magnitudes. Among the diagrams with no triples at
either end, it takes those in which R V ψ₂ is

- a connected singles or doubles amplitude y, which gives <y|D|y>; or
- a product p = (t₁⁽²⁾ + t₂⁽²⁾) t₂⁽¹⁾ on either side of the middle cut, which gives 2 <ψ₂|V|p> − <p|D|p>.

`is_summed` in cython_core/walk/dressed_weight.pxd picks out the same diagrams.
"""

import time
from collections.abc import Callable

import numpy as np

from .._base.arrays import Floats, Ints
from .._contractions.amplitudes import Amplitudes
from .._contractions.closed_sums import MatrixElement, matrix_elements
from .._contractions.crossed_ladder import DIAGRAM, CrossedLadder
from .._sampling.terms import ExactTerm, Plan, StopFlag, Term
from .._sixth_order.stored import product_square, square, third_order_residuals

ORDER = 6


def summed_plan(amplitudes: Amplitudes) -> Plan:
    """Return the exact terms of this part, and a sampler for its one diagram that costs v⁶."""
    formulas: dict[str, Callable[[Amplitudes], float]] = {
        "singles and doubles": _singles_and_doubles,
        "products of amplitudes": _products,
    }
    exact = []
    for name, formula in formulas.items():
        start = time.perf_counter()
        exact.append(ExactTerm(Term(name, ORDER), formula(amplitudes), time.perf_counter() - start))
    ladder = VariedLadder(amplitudes)
    return Plan(tuple(exact), (ladder,) if len(ladder.choices) else ())


class VariedLadder(CrossedLadder):
    """The one diagram of 2 <½ t₂⁽¹⁾ t₂⁽¹⁾|V|t₂⁽²⁾ t₂⁽¹⁾> that costs v⁶.

    It is the derivative at λ = 0 of the fifth-order crossed ladder, evaluated with the doubles t₂⁽¹⁾ + λ
    t₂⁽²⁾. That is a quartic polynomial in λ, so a four-point central difference is exact.
    """

    name = "products, crossed ladder"
    terms = (Term(name, ORDER),)

    def __init__(self, amplitudes: Amplitudes) -> None:
        t2_1, t2_2 = amplitudes.t2_1, amplitudes.t2_2
        super().__init__(t2_1)
        stencil = {-2.0: 1 / 12, -1.0: -2 / 3, 1.0: 2 / 3, 2.0: -1 / 12}
        self._points = [(factor, CrossedLadder(t2_1 + shift * t2_2)) for shift, factor in stencil.items()]
        self.step_cost *= len(stencil)

    def shares(self, choices: Ints, stop: StopFlag, rng: np.random.Generator | None = None) -> Floats:
        return np.sum([factor * ladder.shares(choices, stop) for factor, ladder in self._points], axis=0)


def _singles_and_doubles(amplitudes: Amplitudes) -> float:
    """Return <y|D|y>, where y is the third-order singles and doubles without their part from t₃⁽²⁾."""
    return sum(map(square, third_order_residuals(amplitudes)))


def _products(amplitudes: Amplitudes) -> float:
    """Return 2 <ψ₂|V|p> − <p|D|p> without the triples of ψ₂, and without the diagram of `VariedLadder`."""
    t1_2, t2_2, t2_1 = amplitudes.t1_2, amplitudes.t2_2, amplitudes.t2_1
    elements = [
        MatrixElement(2, bra="t1_2", vertex="V", ket="t1_2 t2_1"),
        MatrixElement(2, bra="t2_2", vertex="V", ket="t1_2 t2_1"),
        MatrixElement(2, bra="t2_1 t2_1", vertex="V", ket="t1_2 t2_1"),
        MatrixElement(2, bra="t1_2", vertex="V", ket="t2_2 t2_1"),
        MatrixElement(2, bra="t2_2", vertex="V", ket="t2_2 t2_1"),
        MatrixElement(2, bra="t2_1 t2_1", vertex="V", ket="t2_2 t2_1", without=(DIAGRAM,)),
    ]
    linear = matrix_elements(elements, t1_2=t1_2, t2_2=t2_2, t2_1=t2_1)
    return linear - product_square(t1_2, t2_1) - product_square(t2_2, t2_1)
