"""Three diagrams of <½ t²|V|½ t²>, with t = t₂⁽¹⁾, that cost o²v⁴. They are written out to use their
symmetries.

They are part of the term 'quadruples-quadruples' of _theory/fifth_order.py. With M_ijab = t_ikac t_kjcb and
γ_ab = ½ t_ijac t_ijbc, they are

    ladders    ½ <ab||cd> M_ijcb M_ijad − ½ <ab||cd> γ_cb γ_ad
    square     ½ M_ijad <if||cj> t_klcd t_klaf, in square.py
"""

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.tasks import own_span, rank_count, sum_of_shares
from .amplitudes import Amplitudes
from .closed_sums import Product
from .ladder_forms import ladder_forms
from .square import square_diagram
from .tensors import Spins, Tensor

FOUR_PARTICLE_DIAGRAMS = "ijab,klcd,efac,ikde,jlbf", "ijab,klcd,efac,klde,ijbf", "ijab,klcd,iecm,klae,jmbd"
RING, DENSITY = Product("ijab", ("t ikac", "t kjcb")), Product("ab", ("t ijac", "t ijbc"))
"""The products M and 2γ."""


def four_particle_diagrams(a: Amplitudes, ring: Tensor, density: Tensor) -> float:
    """Return the sum of the three diagrams, given M as `ring` and 2γ as `density`."""
    square = square_diagram(a.blocks.doubles(a.t2_1), ring, a.blocks.read)
    # Each rank would build all four-virtual integrals, so only the products with them are saved.
    flop = sum(float(one.nocc * one.nvir**2) ** 2 / 4 for one in a.system.orbitals)
    return square + sum_of_shares(lambda: _ladders(ring, 0.5 * density), flop)


def _ladders(m: Tensor, density: Tensor) -> float:
    """Return this rank's share of ½ Σ weight x_ad [(ac|db) − (ad|cb)] x_cb, over x = M_ij and x = γ."""
    system = m.system
    spins = (0,) if system.restricted else (0, 1)
    # For i and j of one spin, M_ji is the transpose of M_ij.
    pairs = [np.array(np.tril_indices(system.orbitals[spin].nocc)) for spin in spins]
    pairs = [ij[:, own_span(ij.shape[1])] for ij in pairs]
    weights = np.concatenate([*(np.where(i == j, 1.0, 2.0) for i, j in pairs), [-1 / rank_count()]])

    if system.restricted:
        [(i, j)], gamma = pairs, density.block((0, 0))[None]
        triplet = _of_pairs(m, (0, 0, 1, 1), i, j)
        singlet = 2 * _of_pairs(m, (0, 1, 0, 1), i, j) + triplet
        exchange = [((0, 0), singlet, weights[:-1]), ((0, 0), triplet, 3 * weights[:-1])]
        exchange.append(((0, 0), gamma, 2 * weights[-1:]))
        # The Coulomb part sees the sum over the spin of the particles. M has it twice, for either spin of i.
        charges = [np.concatenate([(singlet + 3 * triplet) / 2, 2**0.5 * gamma])]
        coulomb_weights = {(0, 0): 2.0}
    else:
        charges = [
            np.concatenate(
                [
                    *(_of_pairs(m, (s, s, t, t), i, j) for s, (i, j) in enumerate(pairs)),
                    [density.block((t, t))],
                ]
            )
            for t in spins
        ]
        flips = _flat(m.block((0, 1, 0, 1)))
        flips = flips[own_span(len(flips))]
        exchange = [
            *(((t, t), charges[t], weights) for t in spins),
            ((0, 1), flips, np.full(len(flips), 2.0)),
        ]
        coulomb_weights = {(0, 0): 1.0, (0, 1): 2.0, (1, 1): 1.0}

    forms = ladder_forms(system, [(pair, stack) for pair, stack, _ in exchange])
    total = sum(form @ own_weights for form, (*_, own_weights) in zip(forms, exchange, strict=True))
    exchange.clear()
    charges = [stack.astype(float) for stack in charges]  # that of γ is large, and nearly cancels
    for (s, t), factor in coulomb_weights.items():
        total -= factor * system.integrals.coulomb_forms(charges[s], charges[t], (s, t)) @ weights
    return float(total) / 2


def _of_pairs(m: Tensor, spins: Spins, i: Ints, j: Ints) -> Floats:
    """Return M_ij of these pairs as [pair, a, b]."""
    factor, block = m.scaled(spins)
    return factor * block[i, j]


def _flat(block: Floats) -> Floats:
    return block.reshape(block.shape[0] * block.shape[1], *block.shape[2:])
