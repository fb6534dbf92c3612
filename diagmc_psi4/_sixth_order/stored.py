"""The terms of order 6 that need only the stored singles and doubles. None costs more than N⁶.

They are the singles and doubles of ψ₃ without their part from t₃⁽²⁾, and the connected diagrams in the
squares of the products t₁⁽²⁾ t₂⁽¹⁾, t₂⁽²⁾ t₂⁽¹⁾ and (t₂⁽¹⁾)³/6.
"""

import math

from .._contractions.amplitudes import Amplitudes
from .._contractions.closed_sums import MatrixElement, matrix_elements
from .._contractions.contraction import contract, dot
from .._contractions.tensors import PairAmplitudes, Tensor

_HEXAGON = "ijab,klcd,mnef,ijce,klaf,mnbd"
_STEP = 1e-5
"""The step of a central difference, relative to t₂⁽¹⁾. It gives the slope to about 1e-10 of its value."""


def third_order_residuals(amplitudes: Amplitudes) -> tuple[Tensor, Tensor]:
    """Return D t₁⁽³⁾[i, a] and D t₂⁽³⁾[i, j, a, b] without their parts from t₃⁽²⁾.

    These are the connected singles and doubles of V (t₁⁽²⁾ + t₂⁽²⁾ + ½ t₂⁽¹⁾ t₂⁽¹⁾), which are terms of the
    CCSD equations.
    """
    t1_2, t2_1, t2_2, v = amplitudes.t1_2, amplitudes.t2_1, amplitudes.t2_2, amplitudes.integrals

    def with_t(subscripts: str) -> Tensor:
        return contract(subscripts, v("oovv"), t2_1)

    singles = amplitudes.singles_from(t2_2) + contract("nafi,nf->ia", v("ovvo"), t1_2)
    odd_in_ij = (
        contract("ie,abej->ijab", t1_2, v("vvvo"))
        + contract("imae,mejb->ijab", t2_1, with_t("mnef,jnbf->mejb"))
        - 0.5 * contract("imab,mj->ijab", t2_1, with_t("mnef,jnef->mj"))
    )
    odd_in_ab = contract("ma,mbij->ijab", t1_2, v("ovoo")) + 0.5 * contract(
        "ijae,eb->ijab", t2_1, with_t("mnef,mnbf->eb")
    )
    doubles = (
        0.25 * contract("mnij,mnab->ijab", with_t("mnef,ijef->mnij"), t2_1)
        + amplitudes.doubles_from(t2_2)
        + odd_in_ij.antisymmetrised(0, 1)
        - odd_in_ab.antisymmetrised(2, 3)
    )
    return singles, PairAmplitudes.of(doubles)


def square(residual: Tensor) -> float:
    """Return <y|D|y>, for the singles or doubles y with D y = residual."""
    return dot(residual, residual.over_denominators()) / (4 if len(residual.spaces) == 4 else 1)


def product_square(other: Tensor, t2_1: Tensor) -> float:
    """Return the connected part of <y t₂⁽¹⁾|D|y t₂⁽¹⁾>, where y is `other`: t₁⁽²⁾ or t₂⁽²⁾.

    D acts on a product as a derivative does: D (y t₂⁽¹⁾) = (D y) t₂⁽¹⁾ + y g.
    """
    residual, g = other.times_denominators(), PairAmplitudes.of(t2_1.times_denominators())
    if len(other.spaces) == 2:
        elements = [
            MatrixElement(1, bra="t1_2 t2_1", vertex=None, ket="r t2_1"),
            MatrixElement(1, bra="t1_2 t2_1", vertex=None, ket="t1_2 g"),
        ]
        return matrix_elements(elements, t1_2=other, r=residual, t2_1=t2_1, g=g)
    elements = [
        MatrixElement(1, bra="t2_2 t2_1", vertex=None, ket="h t2_1"),
        MatrixElement(1, bra="t2_2 t2_1", vertex=None, ket="t2_2 g"),
    ]
    return matrix_elements(elements, t2_2=other, h=PairAmplitudes.of(residual), t2_1=t2_1, g=g)


def cube_square(t2_1: Tensor) -> float:
    """Return the connected part of <t³/6|D|t³/6> for t = t₂⁽¹⁾, without the diagram of hexagon.py.

    It is half the derivative at λ = 0 of the connected squared norm of (t + λ g)³/6, where g = D t.
    """
    g = PairAmplitudes.of(t2_1.times_denominators())
    step = _STEP * math.sqrt(dot(t2_1, t2_1) / (dot(g, g) or 1.0)) or _STEP

    def norm(shift: float) -> float:
        elements = [
            MatrixElement(1, bra="t2_1 t2_1 t2_1", vertex=None, ket="t2_1 t2_1 t2_1", without=(_HEXAGON,))
        ]
        return matrix_elements(elements, t2_1=PairAmplitudes.of(t2_1 + shift * g))

    return (norm(step) - norm(-step)) / (4 * step)
