"""Møller-Plesset theory through fourth order, in spin orbitals. The fast code is tested against these lines.

The amplitude tₖ⁽ⁿ⁾ (in code `tk_n`) is the connected k-fold excitation of order n. With D for the energy
denominators and V for the perturbation, and keeping connected diagrams only,

    ψ⁽¹⁾ = t₁⁽¹⁾ + t₂⁽¹⁾            ψ⁽²⁾ = t₁⁽²⁾ + t₂⁽²⁾ + t₃⁽²⁾ + ½ (t₁⁽¹⁾ + t₂⁽¹⁾)²
    E(2) = <0|V|ψ⁽¹⁾>               E(3) = <0|V|ψ⁽²⁾>               E(4) = <ψ⁽²⁾|D|ψ⁽²⁾>

For a Hartree-Fock determinant f_ia and t₁⁽¹⁾ are zero, and so is every line that holds one of them.
spin_orbitals.py defines the notation, and fifth_order.py goes on to E(5).

Sources:
    [SB]    Shavitt and Bartlett, Many-Body Methods in Chemistry and Physics (Cambridge, 2009)
    [MP]    Møller and Plesset, Phys. Rev. 46, 618 (1934)
    [PBS]   Pople, Binkley and Seeger, Int. J. Quantum Chem. Symp. 10, 1 (1976)
    [KP]    Krishnan and Pople, Int. J. Quantum Chem. 14, 91 (1978)
    [KFP]   Krishnan, Frisch and Pople, J. Chem. Phys. 72, 4244 (1980)
    [L]     Lauderdale, Stanton, Gauss, Watts and Bartlett, Chem. Phys. Lett. 187, 21 (1991)
    [WGB]   Watts, Gauss and Bartlett, J. Chem. Phys. 98, 8718 (1993)
"""

from itertools import combinations

import numpy as np

from .spin_orbitals import Array, SpinOrbitalHamiltonian, einsum, overlap, p_a_bc, p_ab, p_ij


def terms(h: SpinOrbitalHamiltonian, order: int = 4, triples: bool = True) -> dict[tuple[int, str], float]:
    """Return the terms of orders 2 to `order`, which is at most 4, by their order and name in the report."""
    t1_1, t2_1 = first_order_singles(h), first_order_doubles(h)
    energies = {(2, "singles"): mp2_singles(h, t1_1), (2, "doubles"): mp2_doubles(h, t2_1)}
    if order >= 3:
        t1_2, t2_2 = second_order_singles(h, t1_1, t2_1), second_order_doubles(h, t1_1, t2_1)
        energies[3, "singles"] = mp3_singles(h, t1_1, t1_2)
        energies[3, "doubles"] = mp3_doubles(h, t2_2)
    if order >= 4:
        energies[4, "singles"] = mp4_singles(h, t1_2)
        energies[4, "doubles"] = mp4_doubles(h, t2_2)
        energies[4, "quadruples"] = mp4_quadruples(h, t2_1)
        energies[4, "products of singles"] = mp4_products_of_singles(h, t1_1, t2_1, t2_2)
    if order >= 4 and triples:
        energies[4, "triples"] = mp4_triples(h, t2_1)
        energies[4, "triples with singles"] = mp4_triples_with_singles(h, t1_1, t2_1)
    return energies


# The amplitudes


def first_order_singles(h: SpinOrbitalHamiltonian) -> Array:
    """Return t₁⁽¹⁾[i, a] = f_ai / D. [L]"""
    return h.fvo.T / h.d1


def first_order_doubles(h: SpinOrbitalHamiltonian) -> Array:
    """Return t₂⁽¹⁾[i, j, a, b] = <ab||ij> / D. [MP]"""
    return einsum("abij->ijab", h.g("vvoo")) / h.d2


def second_order_singles(h: SpinOrbitalHamiltonian, t1_1: Array, t2_1: Array) -> Array:
    """Return t₁⁽²⁾[i, a], from D t₁⁽²⁾ = V ψ⁽¹⁾. [KP, L]"""
    return (singles_from_singles(h, t1_1) + singles_from_doubles(h, t2_1)) / h.d1


def second_order_doubles(h: SpinOrbitalHamiltonian, t1_1: Array, t2_1: Array) -> Array:
    """Return t₂⁽²⁾[i, j, a, b], from D t₂⁽²⁾ = V ψ⁽¹⁾. [PBS, L]"""
    return (doubles_from_singles(h, t1_1) + doubles_from_doubles(h, t2_1)) / h.d2


def second_order_triples(h: SpinOrbitalHamiltonian, t2_1: Array, i: int, j: int, k: int) -> Array:
    """Return t₃⁽²⁾[a, b, c] for three occupied orbitals, from D t₃⁽²⁾ = V t₂⁽¹⁾. [KFP]"""
    return triples_from_doubles(h, t2_1, i, j, k) / h.d3(i, j, k)


# The terms of the energy


def mp2_doubles(h: SpinOrbitalHamiltonian, t2_1: Array) -> float:
    """Return the MP2 energy, ¼ <ij||ab> t₂⁽¹⁾. [MP]"""
    return float(einsum("ijab,ijab", h.g("oovv"), t2_1).real) / 4


def mp2_singles(h: SpinOrbitalHamiltonian, t1_1: Array) -> float:
    """Return f_ia t₁⁽¹⁾. [L]"""
    return float(einsum("ia,ia", h.fov, t1_1).real)


def mp3_doubles(h: SpinOrbitalHamiltonian, t2_2: Array) -> float:
    """Return the third-order energy, ¼ <ij||ab> t₂⁽²⁾: the two ladders and the ring. [PBS]"""
    return float(einsum("ijab,ijab", h.g("oovv"), t2_2).real) / 4


def mp3_singles(h: SpinOrbitalHamiltonian, t1_1: Array, t1_2: Array) -> float:
    """Return f_ia t₁⁽²⁾ + ½ <ij||ab> t₁⁽¹⁾ t₁⁽¹⁾. [L]"""
    return float((einsum("ia,ia", h.fov, t1_2) + einsum("ijab,ia,jb", h.g("oovv"), t1_1, t1_1) / 2).real)


def mp4_singles(h: SpinOrbitalHamiltonian, t1_2: Array) -> float:
    """Return Σ D |t₁⁽²⁾|². [KP]"""
    return overlap(t1_2, h.d1 * t1_2)


def mp4_doubles(h: SpinOrbitalHamiltonian, t2_2: Array) -> float:
    """Return ¼ Σ D |t₂⁽²⁾|². [KP]"""
    return overlap(t2_2, h.d2 * t2_2) / 4


def mp4_triples(h: SpinOrbitalHamiltonian, t2_1: Array) -> float:
    """Return (1/36) Σ D |t₃⁽²⁾|². This is the N⁷ term that the package samples. [KFP]"""
    energy = 0.0
    for ijk in combinations(range(h.nocc), 3):
        t3_2 = second_order_triples(h, t2_1, *ijk)
        energy += overlap(t3_2, h.d3(*ijk) * t3_2) / 6
    return energy


def mp4_quadruples(h: SpinOrbitalHamiltonian, t2_1: Array) -> float:
    """Return <t₂⁽¹⁾|V|½ t₂⁽¹⁾ t₂⁽¹⁾>, the quadruples plus the renormalisation term. [KP]"""
    return overlap(t2_1, doubles_from_quadruples(h, t2_1)) / 4


def mp4_triples_with_singles(h: SpinOrbitalHamiltonian, t1_1: Array, t2_1: Array) -> float:
    """Return <t₃⁽²⁾|D|t₁⁽¹⁾ t₂⁽¹⁾> = <t₃⁽²⁾|V|ψ⁽¹⁾> with only the disconnected triples in the ket. [WGB]

    E(4) holds this twice. ACES II and CFOUR count one with the triples, so it is a term of its own.
    The other is in `mp4_products_of_singles`.
    """
    if not t1_1.any():
        return 0.0
    return sum(
        overlap(second_order_triples(h, t2_1, *ijk), disconnected_triples(h, t1_1, t2_1, *ijk)) / 6
        for ijk in combinations(range(h.nocc), 3)
    )


def mp4_products_of_singles(h: SpinOrbitalHamiltonian, t1_1: Array, t2_1: Array, t2_2: Array) -> float:
    """Return the rest of <ψ⁽²⁾|D|ψ⁽²⁾>, in which t₁⁽¹⁾ is a factor of a product of amplitudes. [L]"""
    t1, t2, f, oovv = t1_1, t2_1, h.fov, h.g("oovv")
    # 2 <t₂⁽²⁾|D|½ t₁ t₁>
    energy = 2 * overlap(t2_2, einsum("ai,jb->ijab", h.fvo, t1))
    # <t₁|V|½ t₁ t₁ + t₁ t₂>
    singles = (
        -einsum("me,ie,ma->ia", f, t1, t1)
        + einsum("mnef,nf,imae->ia", oovv, t1, t2)
        - einsum("mnef,ie,mnaf->ia", oovv, t1, t2) / 2
        - einsum("mnef,ma,inef->ia", oovv, t1, t2) / 2
    )
    # <t₂|V|t₁ t₂>. The bra is antisymmetric, so a factor of 2 stands for each P(ij) and P(ab).
    doubles = (
        4 * einsum("ia,jb->ijab", t1, singles_from_doubles(h, t2))
        - 2 * einsum("be,ijae->ijab", einsum("me,mb->be", f, t1) - einsum("mbfe,mf->be", h.g("ovvv"), t1), t2)
        - 2 * einsum("mj,imab->ijab", einsum("me,je->mj", f, t1) + einsum("mnje,ne->mj", h.g("ooov"), t1), t2)
        + einsum("mnie,je,mnab->ijab", h.g("ooov"), t1, t2)
        - einsum("amef,ijef,mb->ijab", h.g("vovv"), t2, t1)
        + 4 * einsum("mbef,jf,imae->ijab", h.g("ovvv"), t1, t2)
        - 4 * einsum("mnej,nb,imae->ijab", h.g("oovo"), t1, t2)
    )
    return energy + overlap(t1, singles) + overlap(t2, doubles) / 4


# The perturbation acting on amplitudes. These are terms of the coupled-cluster equations. [SB]


def singles_from_singles(h: SpinOrbitalHamiltonian, t1: Array) -> Array:
    """Return the singles of V t₁, as [i, a]."""
    return einsum("maei,me->ia", h.g("ovvo"), t1)


def singles_from_doubles(h: SpinOrbitalHamiltonian, t2: Array) -> Array:
    """Return the singles of V t₂, as [i, a]."""
    return (
        einsum("me,imae->ia", h.fov, t2)
        + einsum("amef,imef->ia", h.g("vovv"), t2) / 2
        - einsum("mnie,mnae->ia", h.g("ooov"), t2) / 2
    )


def doubles_from_singles(h: SpinOrbitalHamiltonian, t1: Array) -> Array:
    """Return the connected doubles of V t₁, as [i, j, a, b]."""
    return p_ij(einsum("abej,ie->ijab", h.g("vvvo"), t1)) - p_ab(einsum("mbij,ma->ijab", h.g("ovoo"), t1))


def doubles_from_doubles(h: SpinOrbitalHamiltonian, t2: Array) -> Array:
    """Return the doubles of V t₂, as [i, j, a, b]."""
    hole_ladder = einsum("mnij,mnab->ijab", h.g("oooo"), t2) / 2
    ring = p_ij(p_ab(einsum("mbej,imae->ijab", h.g("ovvo"), t2)))
    return particle_ladder(h, t2) + hole_ladder + ring


def particle_ladder(h: SpinOrbitalHamiltonian, t2: Array) -> Array:
    """Return ½ <ab||ef> t_ij^ef, as [i, j, a, b]."""
    ladder = np.empty(t2.shape, np.result_type(h.eri, t2))
    # One einsum over all a would copy the four-virtual block, which is most of the integrals.
    for a, integrals in enumerate(h.g("vvvv")):
        ladder[:, :, a] = einsum("bef,ijef->ijb", integrals, t2) / 2
    return ladder


def doubles_from_quadruples(h: SpinOrbitalHamiltonian, t2: Array) -> Array:
    """Return the connected doubles of V ½ t₂², as [i, j, a, b]."""
    oovv = h.g("oovv")
    return (
        einsum("mnef,ijef,mnab->ijab", oovv, t2, t2) / 4
        + p_ij(einsum("mnef,imae,jnbf->ijab", oovv, t2, t2))
        - p_ab(einsum("mnef,mnbf,ijae->ijab", oovv, t2, t2)) / 2
        - p_ij(einsum("mnef,jnef,imab->ijab", oovv, t2, t2)) / 2
    )


def triples_from_doubles(h: SpinOrbitalHamiltonian, t2: Array, i: int, j: int, k: int) -> Array:
    """Return the connected triples of V t₂ for three occupied orbitals, as [a, b, c].

    They are P(i/jk) P(a/bc) (t_kj^ae <bc||ie> − t_im^bc <ma||jk>).
    """

    def unpermuted(i: int, j: int, k: int) -> Array:
        over_virtual = einsum("ae,bce->abc", t2[k, j], h.g("vvov")[:, :, i])
        return over_virtual - einsum("mbc,ma->abc", t2[i], h.g("ovoo")[..., j, k])

    return p_a_bc(unpermuted(i, j, k) - unpermuted(j, i, k) - unpermuted(k, j, i))


def disconnected_triples(h: SpinOrbitalHamiltonian, t1: Array, t2: Array, i: int, j: int, k: int) -> Array:
    """Return the disconnected triples of V (t₁ + t₂) for three occupied orbitals, as [a, b, c].

    They are P(i/jk) P(a/bc) (t_i^a <bc||jk> + f_ai t_jk^bc).
    """

    def unpermuted(i: int, j: int, k: int) -> Array:
        return einsum("a,bc->abc", t1[i], h.g("vvoo")[..., j, k]) + einsum("a,bc->abc", h.fvo[:, i], t2[j, k])

    return p_a_bc(unpermuted(i, j, k) - unpermuted(j, i, k) - unpermuted(k, j, i))
