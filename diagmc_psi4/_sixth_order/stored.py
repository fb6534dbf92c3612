"""The parts of order 6 that need only stored amplitudes. None costs more than N⁶."""

import math

from .._contractions.amplitudes import Amplitudes
from .._contractions.closed_sums import Element, matrix_elements
from .._contractions.contraction import contract, dot
from .._contractions.tensors import PairAmplitudes, Tensor

_HEXAGON = "ijab,klcd,mnef,ijce,klaf,mnbd"
_STEP = 1e-5
"""Of a central difference, relative to t. The slope is then good to about 1e-10 of its value."""


def third_order_residuals(amplitudes: Amplitudes) -> tuple[Tensor, Tensor]:
    """The singles and doubles of V (s + u + t²/2), connected."""
    s, t, u, v = amplitudes.t1_2, amplitudes.t2_1, amplitudes.t2_2, amplitudes.integrals

    def with_t(subscripts: str) -> Tensor:
        return contract(subscripts, v("oovv"), t)

    singles = amplitudes.singles_from(u) + contract("nafi,nf->ia", v("ovvo"), s)
    odd_in_holes = (
        contract("ie,abej->ijab", s, v("vvvo"))
        + contract("imae,mejb->ijab", t, with_t("mnef,jnbf->mejb"))
        - 0.5 * contract("imab,mj->ijab", t, with_t("mnef,jnef->mj"))
    )
    odd_in_particles = contract("ma,mbij->ijab", s, v("ovoo")) + 0.5 * contract(
        "ijae,eb->ijab", t, with_t("mnef,mnbf->eb")
    )
    doubles = (
        0.25 * contract("mnij,mnab->ijab", with_t("mnef,ijef->mnij"), t)
        + amplitudes.doubles_from(u)
        + odd_in_holes.antisymmetrised(0, 1)
        - odd_in_particles.antisymmetrised(2, 3)
    )
    return singles, PairAmplitudes.of(doubles)


def square(residual: Tensor) -> float:
    """<a|D|a> for the singles or doubles a with D a = residual."""
    return dot(residual, residual.over_denominators()) / (4 if len(residual.spaces) == 4 else 1)


def product_square(other: Tensor, t: Tensor) -> float:
    """<a t|D|a t>, connected, for a = s or u. D acts on one factor at a time."""
    residual, g = other.times_denominators(), PairAmplitudes.of(t.times_denominators())
    if len(other.spaces) == 2:
        return matrix_elements([Element(1, "st  rt"), Element(1, "st  sg")], s=other, r=residual, t=t, g=g)
    elements = [Element(1, "ut  ht"), Element(1, "ut  ug")]
    return matrix_elements(elements, u=other, h=PairAmplitudes.of(residual), t=t, g=g)


def cube_square(t: Tensor) -> float:
    """<t³/6|D|t³/6>, connected, less the hexagon: half the slope of the norm of (t + λ g)³/6 at λ = 0."""
    g = PairAmplitudes.of(t.times_denominators())
    step = _STEP * math.sqrt(dot(t, t) / (dot(g, g) or 1.0)) or _STEP

    def norm(shift: float) -> float:
        return matrix_elements([Element(1, "ttt  ttt", (_HEXAGON,))], t=PairAmplitudes.of(t + shift * g))

    return (norm(step) - norm(-step)) / (4 * step)
