"""The part of E(6) = <ψ₂| V R V |ψ₂> that is summed, and left out of the walk.

It is about half of Σ|w|. Among the diagrams with no triples at either end, it takes those where R V ψ₂ is

- connected singles or doubles y, which give <y|D|y>; or
- a product p = (s + u) t, on either side of the middle cut, which gives 2 <ψ₂|V|p> − <p|D|p>.

`is_summed` in cython_core/walk/dressed_weight.pxd picks out the same diagrams.
"""

import time
from collections.abc import Callable

import numpy as np

from .._base.arrays import Floats, Ints
from .._contractions.amplitudes import Amplitudes
from .._contractions.closed_sums import Element, matrix_elements
from .._contractions.crossed_ladder import DIAGRAM, CrossedLadder
from .._sampling.terms import ExactTerm, Plan, StopFlag, Term
from .._sixth_order.stored import product_square, square, third_order_residuals

ORDER = 6


def summed_plan(amplitudes: Amplitudes) -> Plan:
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
    """The one diagram of 2 <t²/2|V|u t> that costs v⁶.

    It is the slope at λ = 0 of the fifth-order crossed ladder for t + λu. That is a quartic in λ, so a
    four-point difference is exact.
    """

    name = "products, crossed ladder"
    terms = (Term(name, ORDER),)

    def __init__(self, amplitudes: Amplitudes) -> None:
        t, u = amplitudes.t2_1, amplitudes.t2_2
        super().__init__(t)
        stencil = {-2.0: 1 / 12, -1.0: -2 / 3, 1.0: 2 / 3, 2.0: -1 / 12}
        self._points = [(factor, CrossedLadder(t + shift * u)) for shift, factor in stencil.items()]
        self.step_cost *= len(stencil)

    def shares(self, choices: Ints, stop: StopFlag, rng: np.random.Generator | None = None) -> Floats:
        return np.sum([factor * ladder.shares(choices, stop) for factor, ladder in self._points], axis=0)


def _singles_and_doubles(amplitudes: Amplitudes) -> float:
    """<y|D|y> for the third-order amplitudes but their share from triples."""
    return sum(map(square, third_order_residuals(amplitudes)))


def _products(amplitudes: Amplitudes) -> float:
    s, u, t = amplitudes.t1_2, amplitudes.t2_2, amplitudes.t2_1
    elements = [Element(2, one) for one in ("s V st", "u V st", "tt V st", "s V ut", "u V ut")]
    linear = matrix_elements([*elements, Element(2, "tt V ut", (DIAGRAM,))], s=s, u=u, t=t)
    return linear - product_square(s, t) - product_square(u, t)
