"""Supplies the generated diagrams of exact.py with their tensors, and with shortcuts for costly products.

A shortcut gives a product that is known already, or that has a cheaper form than a plain contraction.
The letters are those of exact.py: p = t₁⁽¹⁾, t = t₂⁽¹⁾, s = t₁⁽²⁾ and u = t₂⁽²⁾.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from .._base.arrays import Floats
from .._theory.products import Node
from .amplitudes import Amplitudes
from .closed_sums import ByHand, Product
from .intermediates import Intermediate
from .one_body import OneBody
from .tensors import PairAmplitudes, Tensor, conserving
from .vertices import Vertices


class Operands:
    """The tensors and the shortcuts that `ClosedSums` takes."""

    def __init__(self, amplitudes: Amplitudes, vertices: Vertices) -> None:
        self._amplitudes = a = amplitudes
        self._vertices = vertices
        self._sources: dict[str, Callable[[], Tensor]] = {
            "t": lambda: a.blocks.doubles(a.t2_1),
            "s": lambda: a.t1_2.stored(a.dtype),
            "u": lambda: a.blocks.doubles(a.t2_2, Intermediate.UNPACKED_T2_2),
        }
        if one_body := a.one_body:
            self._sources |= {
                "f": lambda: one_body.fov,
                "p": lambda: one_body.t1_1,
                "r": lambda: a.singles_from_t2_1.stored(a.dtype),
                "Wooov": lambda: vertices.of_holes,
            }

    def given(self, node: Node) -> Tensor:
        """Return the tensor of a single factor: a block of <pq||rs>, f_ia or an amplitude."""
        return (
            self._amplitudes.blocks.integrals(node.spaces)
            if node.name[0] == "V"
            else self._sources[node.name]()
        )

    def shortcuts(self) -> dict[Product, ByHand]:
        ring, hole_ladder = Product("ijab", ("t ikac", "V kbcj")), Product("ijab", ("V klij", "t klab"))
        shortcuts = {
            Product("ijab", ("V abcd", "t ijcd")): ByHand(self._particle_ladder, (ring, hole_ladder))
        }
        shortcuts[ring] = ByHand(self._amplitudes.take_ring)
        one_body = self._amplitudes.one_body
        return shortcuts | self._with_singles(one_body) if one_body else shortcuts

    def _particle_ladder(self, ring: Tensor, hole_ladder: Tensor) -> Tensor:
        """Return <ab||cd> t_ijcd without reading <ab||cd>.

        D t₂⁽²⁾ holds half of it, so the other parts are subtracted. That is valid only for t₂⁽¹⁾.
        """
        a = self._amplitudes
        applied = a.blocks.doubles(a.t2_2, Intermediate.UNPACKED_T2_2).times_denominators()
        if a.one_body:
            applied -= a.one_body.doubles_residual()
        return PairAmplitudes.of(
            2.0 * (applied - ring.antisymmetrised(0, 1).antisymmetrised(2, 3)) - hole_ladder
        )

    def _with_singles(self, one_body: OneBody) -> dict[Product, ByHand]:
        """Return contractions for the terms in f_ia that avoid storing <ma||bc> and reading <ab||cd>."""
        of_w = cache(self._vertices.products)
        twice = Product("iabj", ("V dabc", "p id", "p jc"))
        shortcuts = {
            Product("mibc", ("V mabc", "p ia")): ByHand(partial(one_body.integrals, "opvv")),
            Product("ijbc", ("V dabc", "p id", "p ja")): ByHand(partial(one_body.integrals, "ppvv")),
            twice: ByHand(partial(one_body.integrals, "pvvp")),
            Product("ab", ("p md", "p mc", "V dabc")): ByHand(partial(_trace, "mabm->ab"), (twice,)),
        }
        with_singles = {"V": lambda: one_body.integrals("ovvp"), "W": lambda: of_w().with_singles}
        for vertex, make in with_singles.items():
            whole = Product("mabi", (f"{vertex} mabc", "p ic"))
            shortcuts[whole] = ByHand(make)
            shortcuts[Product("ab", (f"{vertex} mabc", "p mc"))] = ByHand(
                partial(_trace, "mabm->ab"), (whole,)
            )
        ladders = {
            ("V", "t"): lambda: self._vertices.three_virtual_ladder,
            ("V", "u"): self._vertices.take_ladder_of_t2_2,
            ("W", "t"): lambda: of_w().ladder,
        }
        for (vertex, doubles), make in ladders.items():
            whole = Product("majk", (f"{vertex} mabc", f"{doubles} jkbc"))
            shortcuts[whole] = ByHand(make)
            shortcuts[Product("ak", (f"{vertex} mabc", f"{doubles} mkbc"))] = ByHand(
                partial(_trace, "mamk->ak"), (whole,)
            )
        return shortcuts


def _trace(subscripts: str, tensor: Tensor) -> Tensor:
    """Return the trace of `tensor` over its repeated index m, with both spins of m."""
    letters, out = subscripts.split("->")

    def block(spin: int) -> Floats:
        keys = [tuple(spin if p in out else other for p in letters) for other in (0, 1)]
        return np.asarray(sum(np.einsum(subscripts, tensor.block(key)) for key in keys))

    spaces = "".join(tensor.spaces[letters.index(p)] for p in out)
    return Tensor(tensor.system, spaces, conserving(1), lambda spins: block(spins[0])).stored()
