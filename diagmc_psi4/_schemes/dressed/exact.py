"""The terms of orders 2 to 5 that hold no triples. None costs more than N⁶."""

from collections.abc import Callable

from ..._sampling.terms import Term
from .amplitudes import Amplitudes
from .closed_sums import matrix_element
from .contraction import dot
from .doubles import Doubles
from .one_body_terms import one_body_formulas
from .quadruples import quadruples_energy
from .quadruples_squared import quadruples_squared
from .tensors import PairAmplitudes, Tensor


def exact_formulas(amplitudes: Amplitudes, order: int) -> dict[Term, Callable[[], float]]:
    """With ψ₂ = s + u + triples + t²/2: E(4) = <ψ₂|D|ψ₂> and E(5) = <ψ₂|V|ψ₂>, both connected."""
    a = amplitudes
    formulas: dict[Term, Callable[[], float]] = {
        Term("doubles", 2): lambda: _through_denominators(a.t2_1, a.t2_1),
        Term("doubles", 3): lambda: _through_denominators(a.t2_1, a.t2_2),
        Term("singles", 4): lambda: _through_denominators(a.t1_2, a.t1_2),
        Term("doubles", 4): lambda: _through_denominators(a.t2_2, a.t2_2),
        Term("quadruples", 4): lambda: quadruples_energy(a.t2_1, a.team),
        Term("singles-singles", 5): lambda: matrix_element([a.t1_2], [a.t1_2]),
        Term("singles-doubles", 5): lambda: 2 * dot(a.t1_2, a.singles_from(a.t2_2)),
        Term("doubles-doubles", 5): lambda: _doubles_element(a, a.t2_2),
        Term("doubles-quadruples", 5): lambda: 2 * matrix_element([a.t2_2], [a.t2_1] * 2),
        Term("quadruples-quadruples", 5): lambda: quadruples_squared(a.t2_1, _applied_to_first(a), a.team),
    }
    formulas |= one_body_formulas(amplitudes, order)
    return {
        term: formulas[term] for term in sorted(formulas, key=lambda term: term.order) if term.order <= order
    }


def _through_denominators(top: Tensor, bottom: Tensor) -> float:
    """<top|D|bottom>, for two amplitudes of one rank."""
    if len(top.spaces) == 4:
        return Doubles.packed(top).through_denominators(Doubles.packed(bottom))
    return dot(top, bottom.times_denominators())


def _doubles_element(amplitudes: Amplitudes, x: Doubles) -> float:
    """<x|V|x>."""
    applied = amplitudes.doubles_from(x)
    applied.divide_by_denominators()
    return x.through_denominators(applied)


def _applied_to_first(amplitudes: Amplitudes) -> Tensor:
    """V t. Where f_ia ≠ 0, D u holds more."""
    if amplitudes.one_body:
        return amplitudes.doubles_from(amplitudes.t2_1)
    return PairAmplitudes.of(amplitudes.t2_2.times_denominators())
