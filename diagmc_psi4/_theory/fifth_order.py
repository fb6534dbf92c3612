"""Fifth-order Møller-Plesset theory in spin orbitals, for small systems: it stores all the triples.

E(5) = <ψ⁽²⁾|V|ψ⁽²⁾>, connected, with the ψ⁽²⁾ of equations.py. The terms are named by the excitations in the
bra and in the ket, as in Kucharski and Bartlett, Adv. Quantum Chem. 18, 281 (1986), and in Raghavachari,
Pople, Replogle and Head-Gordon, J. Phys. Chem. 94, 5579 (1990). Their quadruples are ½ t₂⁽¹⁾ t₂⁽¹⁾ here.

A term of one diagram is an einsum line. The others are sums over the diagrams that closed.py generates.
"""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np

from . import equations
from .closed import closed_diagrams
from .spin_orbitals import Array, SpinOrbitalHamiltonian, einsum

_LARGEST_INTERMEDIATE = 10**8
"""The number of elements that einsum may hold between two products of a diagram."""


def terms(h: SpinOrbitalHamiltonian) -> dict[tuple[int, str], float]:
    """Return the terms of order 5, by their order and name in the report."""
    t1_1, t2_1 = equations.first_order_singles(h), equations.first_order_doubles(h)
    t3_2 = all_second_order_triples(h, t2_1)
    # The parts of ψ⁽²⁾, each as the list of its factors. The last two are zero unless f_ia ≠ 0.
    singles = [equations.second_order_singles(h, t1_1, t2_1)]
    doubles = [equations.second_order_doubles(h, t1_1, t2_1)]
    triples, quadruples = [t3_2], [t2_1, t2_1]
    t1_t1, t1_t2 = [t1_1, t1_1], [t1_1, t2_1]
    v, f = partial(connected_element, h), partial(connected_element, h, one_body=True)

    # The part of <t₃⁽²⁾|V|ψ⁽²⁾> in which t₁⁽¹⁾ only looks on. Since D t₃⁽²⁾ = V t₂⁽¹⁾, it needs no triples.
    spectator = v([t2_1], [t1_1, *doubles]) + v([t2_1], [t1_1, t1_1, t1_1])
    others = (singles, doubles, quadruples, t1_t1, t1_t2)
    triples_others = sum(v(triples, ket) + f(triples, ket) for ket in others) - spectator
    one_body = f(singles, doubles) + f(singles, t1_t1) + f(doubles, t1_t2)
    one_body += f(t1_t1, t1_t2) + f(t1_t2, quadruples)
    products = sum(2 * v(bra, ket) for bra in (singles, doubles, quadruples) for ket in (t1_t1, t1_t2))
    products += sum(v(bra, ket) for bra in (t1_t1, t1_t2) for ket in (t1_t1, t1_t2)) + 2 * spectator
    crossed = crossed_ladder(h, t2_1)
    return {
        (5, "singles-singles"): v(singles, singles),
        (5, "singles-doubles"): 2 * v(singles, doubles),
        (5, "doubles-doubles"): v(doubles, doubles),
        (5, "doubles-quadruples"): 2 * v(doubles, quadruples),
        (5, "quadruples-quadruples"): v(quadruples, quadruples) - crossed,
        (5, "quadruples-quadruples, crossed ladder"): crossed,
        (5, "triples-others"): 2 * triples_others,
        (5, "triples-triples, particle ladder"): triples_particle_ladder(h, t3_2),
        (5, "triples-triples, hole ladder"): triples_hole_ladder(h, t3_2),
        (5, "triples-triples, ring"): triples_ring(h, t3_2),
        (5, "one-body vertex"): 2 * one_body,
        (5, "products of singles"): products,
    }


def all_second_order_triples(h: SpinOrbitalHamiltonian, t2_1: Array) -> Array:
    """Return t₃⁽²⁾ as [i, j, k, a, b, c]."""
    nocc, nvir = h.fov.shape
    t3_2 = np.zeros((nocc,) * 3 + (nvir,) * 3, t2_1.dtype)
    for i, j, k in combinations(range(nocc), 3):
        t3_2[i, j, k] = t3_2[j, k, i] = t3_2[k, i, j] = equations.second_order_triples(h, t2_1, i, j, k)
        t3_2[j, i, k] = t3_2[i, k, j] = t3_2[k, j, i] = -t3_2[i, j, k]
    return t3_2


def triples_particle_ladder(h: SpinOrbitalHamiltonian, t3_2: Array) -> float:
    """Return the part of <t₃⁽²⁾|V|t₃⁽²⁾> in which V acts on two virtual orbitals."""
    return float(einsum("ijkabc,abef,ijkefc", t3_2.conj(), h.g("vvvv"), t3_2).real) / 24


def triples_hole_ladder(h: SpinOrbitalHamiltonian, t3_2: Array) -> float:
    """Return the part of <t₃⁽²⁾|V|t₃⁽²⁾> in which V acts on two occupied orbitals."""
    return float(einsum("ijkabc,mnij,mnkabc", t3_2.conj(), h.g("oooo"), t3_2).real) / 24


def triples_ring(h: SpinOrbitalHamiltonian, t3_2: Array) -> float:
    """Return the part of <t₃⁽²⁾|V|t₃⁽²⁾> in which V acts on an occupied and a virtual orbital."""
    return float(einsum("ijkabc,maei,mjkebc", t3_2.conj(), h.g("ovvo"), t3_2).real) / 4


def crossed_ladder(h: SpinOrbitalHamiltonian, t2_1: Array) -> float:
    """Return the one diagram between quadruples that the package samples, since its sum costs v⁶."""
    density = einsum("klae,ijce->klijac", t2_1.conj(), t2_1)
    return float(einsum("klijac,abcd,ijklbd", density, h.g("vvvv"), density).real) / 8


def connected_element(
    h: SpinOrbitalHamiltonian, bra: Sequence[Array], ket: Sequence[Array], one_body: bool = False
) -> float:
    """Return the real part of <bra|V|ket>, connected. V is <pq||rs>, or with `one_body` f_ia and f_ai.

    The bra and the ket are products of amplitudes. Factors of one rank must be the same amplitude, and n of
    them carry 1/n!, so that [t2, t2] stands for ½ t₂².
    """
    bra_ranks, ket_ranks = (tuple(t.ndim // 2 for t in factors) for factors in (bra, ket))
    total = 0.0
    for diagram in closed_diagrams(ket_ranks, 1, bra_ranks, one_body=one_body):
        spaces = "".join("o" if index in diagram.holes else "v" for index in diagram.subscripts[len(ket)])
        vertex = {"ov": h.fov, "vo": h.fvo}[spaces] if one_body else h.g(spaces)
        tensors = (*ket, vertex, *(t.conj() for t in bra))
        value = np.einsum(",".join(diagram.subscripts), *tensors, optimize=("greedy", _LARGEST_INTERMEDIATE))
        total += diagram.coefficient * float(value.real)
    return total
