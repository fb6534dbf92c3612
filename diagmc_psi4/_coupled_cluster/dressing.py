"""One pass over (me|bf), which gives all that CCSD needs of the integrals with three virtual indices.

A tilde marks an orbital that the singles have dressed: j̃ = j + t_j^f f, and b̃ = b − t_n^b n. For each
occupied orbital m the pass computes

    (me|b̃j̃) and (mj̃|b̃e)                          for the rings
    Z_mbij = (mc|bd) τ_ij^cd                      the singles' share of the four-virtual ladder

Through Z the four-virtual integrals stay undressed, so they keep their symmetry and half of them suffice.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import stop_if_dropped
from .._contractions.doubles import Doubles
from .._contractions.pair_products import over_particles
from .._integrals.integrals import SpinPair
from .integrals import StoredIntegrals
from .slices import einsum, exchange_view, read_slice


class DressedIntegrals(NamedTuple):
    """The results for one occupied orbital m of the first spin, and a second spin."""

    exchange: Floats
    """(me|b̃j̃) as [j, e, b], where b and j have the second spin."""
    coulomb: Floats
    """(mj̃|b̃e) as [j, e, b], where b and e have the second spin."""
    driver: Floats
    """(me|b̃j̃) − ½ (me|bj) as [j, e, b], a term of the residual of t_mj^eb."""
    ovoo: Floats
    """(mi|bd) t_j^d + Z_mbij as [i, j, b], with Z halved for the like spins of an open shell."""
    oooo: Floats
    """(mĩ|lj̃) + (mc|ld) t_ij^cd as [i, l, j], with its term in τ halved in the same way."""
    fock: Floats
    """The share of m in g_be = t_m^f <bm||ef> as [b, e], for the second spin."""
    singles: Floats
    """The share of m in ½ <bm||ef> τ_jm^ef as [j, b], for the second spin."""


def dressed_integrals(
    integrals: StoredIntegrals, t1: list[Floats], tau: Doubles, spins: SpinPair, m: int
) -> DressedIntegrals:
    """Return the results for orbital m. `t1` has the singles [i, a] of each distinct spin."""
    system, (first, second) = tau.system, spins
    t1_first, t1_second = t1[first], t1[second]
    ovov = read_slice(exchange_view(integrals.t2_1, spins), m)  # (me|nf) as [n, e, f]
    oovv = read_slice(integrals.oovv[spins], m)  # (mj|eb) as [j, e, b]
    ovvv = system.integrals.three_virtual(m, slice(None), spins, tau.dtype)  # (me|bf) as [e, b, f]

    exchange = einsum("jf,ebf->jeb", t1_second, ovvv)
    coulomb = einsum("jc,ceb->jeb", t1_first, ovvv)
    # (mc|pd) τ_ij^cd for every orbital p. One tall product reads τ only once, and runs at full speed.
    stack = np.empty((len(ovov) + ovvv.shape[1], *ovov.shape[1:]), tau.dtype)
    stack[: len(ovov)], stack[len(ovov) :] = ovov, ovvv.swapaxes(0, 1)
    del ovvv
    stop_if_dropped()
    with_occupied, with_virtual = np.split(over_particles([tau], spins, stack)[0], [len(ovov)])
    del stack
    ladder = with_virtual.transpose(1, 2, 0)  # Z as [i, j, b]

    # For a closed shell m stands for both spins, and the exchange terms come from the like one.
    copies = 2 if system.restricted else 1
    fock = copies * coulomb[m] - (exchange[m].T if first == second else 0.0)
    singles = copies * ladder[m] - (ladder[:, m] if system.restricted else 0.0)

    # The residual of like spins is antisymmetrised later. That would double a term in τ, which already is.
    half = 0.5 if first == second and not system.restricted else 1.0
    mjne, njme = integrals.ooov[spins][m], integrals.ooov[second, first][:, :, m]
    ovoo = einsum("jd,idb->ijb", t1_second, oovv) + half * ladder
    oooo = (
        integrals.oooo[spins][m]
        + einsum("ljc,ic->ilj", njme, t1_first)
        + einsum("ild,jd->ilj", mjne, t1_second)
        + half * with_occupied.swapaxes(0, 1)
    )

    exchange += ovov
    exchange -= einsum("jne,nb->jeb", njme + einsum("jf,nef->jne", t1_second, ovov), t1_second)
    coulomb += oovv
    coulomb -= einsum("jne,nb->jeb", mjne + einsum("jc,nce->jne", t1_first, ovov), t1_second)
    return DressedIntegrals(exchange, coulomb, exchange - 0.5 * ovov, ovoo, oooo, fock, singles)
