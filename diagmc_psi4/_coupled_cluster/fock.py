"""The terms of CCSD that need no integrals with three virtual indices and end in a one-particle matrix.

The singles dress the Fock matrix. With g_pq = f_pq + t_m^e <pm||qe>, in which f has no diagonal, and with
γ_be = ½ t_mn^bf <mn||ef> and γ_kj = ½ t_jn^ef <kn||ef>:

    F_kj = g_kj + g_ke t_j^e + γ_kj            F_be = g_be − t_k^b g_ke − γ_be

    r_j^b = g_bj + g_me t_jm^be − ½ <mn||je> t_mn^be − F_kj t_k^b − γ_be t_j^e + ½ <bm||ef> τ_jm^ef

g_be and the last term of r come from dressing.py. The notation is that of Koch et al., Chem. Phys. Lett. 228,
233 (1994), in which the singles are moved into the integrals.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import in_parallel
from .._contractions.channels import conserving_block
from .amplitudes import ClusterAmplitudes, distinct_spins
from .integrals import StoredIntegrals
from .slices import einsum, exchange_view, read_slice


class FockTerms(NamedTuple):
    """The matrices of one spin, without the parts that dressing.py computes."""

    occupied: Floats
    """F_kj as [k, j]."""
    virtual: Floats
    """F_be as [b, e], without g_be."""
    singles: Floats
    """r_j^b as [j, b], without its last term."""


class _Sums(NamedTuple):
    """One occupied orbital's share of the sums over m, for one spin."""

    g_ov: Floats
    g_oo: Floats
    gamma_oo: Floats
    gamma_vv: Floats
    singles: Floats


def fock_terms(integrals: StoredIntegrals, amplitudes: ClusterAmplitudes) -> list[FockTerms]:
    """Return the terms for each distinct spin."""
    spins = distinct_spins(amplitudes.system)
    tasks = [(spin, m) for spin in spins for m in range(len(amplitudes.t1[spin]))]
    shares = in_parallel(lambda task: _sums_of_orbital(integrals, amplitudes, *task), tasks)
    terms = []
    for spin, t1 in enumerate(amplitudes.t1):
        by_field = zip(*(share[spin] for share in shares), strict=True)
        g_ov, g_oo, gamma_oo, gamma_vv, singles = (np.sum(arrays, axis=0) for arrays in by_field)
        occupied = g_oo + g_ov @ t1.T + gamma_oo
        singles -= occupied.T @ t1 + t1 @ gamma_vv.T
        terms.append(FockTerms(occupied, -t1.T @ g_ov - gamma_vv, singles))
    return terms


def _sums_of_orbital(
    integrals: StoredIntegrals, amplitudes: ClusterAmplitudes, spin: int, m: int
) -> list[_Sums]:
    """Return what orbital m of this spin adds to the sums of each distinct spin."""
    system, t1 = amplitudes.system, amplitudes.t1
    spins, copies = distinct_spins(system), 2 if system.restricted else 1
    sums = [_Sums(*map(np.zeros, ((o, v), (o, o), (o, o), (v, v), (o, v)))) for o, v in map(np.shape, t1)]
    own = sums[spin]
    if (fov := system.orbitals[spin].fov) is not None:
        own.g_ov[m] = own.singles[m] = fov[m]

    # Row m of g. The Coulomb part sees the singles of both spins, and the exchange part those of its own.
    ovov = [read_slice(exchange_view(integrals.t2_1, (spin, other)), m) for other in spins]  # (me|nf)
    for other in spins:
        coulomb = copies * np.einsum("nef,nf->e", ovov[other], t1[other])
        own.g_ov[m] += coulomb
        own.singles[m] += coulomb
        own.g_oo[m] += copies * np.einsum("jnf,nf->j", integrals.ooov[spin, other][m], t1[other])
    oovv = read_slice(integrals.oovv[spin, spin], m)
    own.g_ov[m] -= np.einsum("nfe,nf->e", ovov[spin], t1[spin])
    own.singles[m] -= np.einsum("nfe,nf->e", oovv, t1[spin])
    own.g_oo[m] -= np.einsum("njf,nf->j", integrals.ooov[spin, spin][:, :, m], t1[spin])

    for other, out in enumerate(sums):
        t2 = read_slice(conserving_block(amplitudes.t2, (spin, other)), m)  # t_mn^fb, summed over m's spin
        out.gamma_vv[...] += einsum("nfb,nfe->be", t2, ovov[other])
        out.gamma_oo[...] += einsum("jfe,kfe->kj", t2, ovov[other])
        out.singles[...] += np.einsum("e,jeb->jb", own.g_ov[m].astype(t2.dtype), t2)
        out.singles[...] -= einsum("njf,nfb->jb", integrals.ooov[other, spin][:, :, m], t2)
    return sums
