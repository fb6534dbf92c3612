"""The three summed diagrams of <t²/2|V|t²/2> that cost o²v⁴, written by hand to use their symmetries.

With M_ijab = t_ikac t_kjcb and γ_ab = ½ t_ijac t_ijbc:

    ladders    ½ <ab||cd> M_ijcb M_ijad − ½ <ab||cd> γ_cb γ_ad
    square     ½ M_ijad <if||cj> t_klcd t_klaf
"""

from collections.abc import Iterator
from itertools import product as each_of
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.blas import product
from ..._base.parallel import in_parallel, spans, stop_if_dropped
from ..._base.team import Team
from ..._integrals.integrals import SpinPair
from ..._integrals.pair_matrix.pair_array import irreps_of
from ..._integrals.system import System
from .amplitudes import Amplitudes
from .closed_sums import Product
from .ladder_forms import ladder_forms
from .spin_blocks import Read
from .tensors import Tensor

FOUR_PARTICLE_DIAGRAMS = "ijab,klcd,efac,ikde,jlbf", "ijab,klcd,efac,klde,ijbf", "ijab,klcd,iecm,klae,jmbd"
RING, DENSITY = Product("ijab", ("t ikac", "t kjcb")), Product("ab", ("t ijac", "t ijbc"))
"""M and 2γ."""
SEGMENT = 24
"""Particles on a side of a tile over four of them."""


def four_particle_diagrams(a: Amplitudes, ring: Tensor, density: Tensor) -> float:
    square = _closed_shell_square if a.system.restricted else _open_shell_square
    own = square(a.blocks.doubles(a.t2_1), ring, a.blocks.read, a.team)
    return a.team.total(own + _ladders(ring, 0.5 * density, a.team))


def _ladders(m: Tensor, density: Tensor, team: Team) -> float:
    """This rank's share of ½ Σ weight x_ad [(ac|db) − (ad|cb)] x_cb, over the matrices x = M_ij and x = γ."""
    system, own = m.system, slice(team.rank, None, team.size)
    spins = (0,) if system.restricted else (0, 1)
    # For i and j of one spin, M_ji is the transpose of M_ij.
    pairs = [np.array(np.tril_indices(system.orbitals[spin].nocc))[:, own] for spin in spins]
    weights = np.concatenate([*(np.where(i == j, 1.0, 2.0) for i, j in pairs), [-1 / team.size]])

    if system.restricted:
        [(i, j)], gamma = pairs, density.block((0, 0))[None]
        triplet = m.block((0, 0, 1, 1))[i, j]
        singlet = 2 * m.block((0, 1, 0, 1))[i, j] + triplet
        exchange = [((0, 0), singlet, weights[:-1]), ((0, 0), triplet, 3 * weights[:-1])]
        exchange.append(((0, 0), gamma, 2 * weights[-1:]))
        # The Coulomb part sees the sum over the spin of the particles. M has it twice, for either spin of i.
        charges = [np.concatenate([(singlet + 3 * triplet) / 2, 2**0.5 * gamma])]
        coulomb_weights = {(0, 0): 2.0}
    else:
        charges = [
            np.concatenate(
                [*(m.block((s, s, t, t))[i, j] for s, (i, j) in enumerate(pairs)), [density.block((t, t))]]
            )
            for t in spins
        ]
        flips = _flat(m.block((0, 1, 0, 1)))[own]
        exchange = [
            *(((t, t), charges[t], weights) for t in spins),
            ((0, 1), flips, np.full(len(flips), 2.0)),
        ]
        coulomb_weights = {(0, 0): 1.0, (0, 1): 2.0, (1, 1): 1.0}

    forms = ladder_forms(system, [(pair, stack) for pair, stack, _ in exchange])
    total = sum(form @ own_weights for form, (*_, own_weights) in zip(forms, exchange, strict=True))
    for (s, t), factor in coulomb_weights.items():
        potentials = system.integrals.coulomb(charges[t], (s, t))
        total -= factor * np.einsum("nab,nab->n", charges[s], potentials) @ weights
    return float(total) / 2


def _flat(block: Floats) -> Floats:
    return block.reshape(block.shape[0] * block.shape[1], *block.shape[2:])


class _Stack(NamedTuple):
    """A matrix over two particles for each pair of holes."""

    matrices: Floats
    irreps: Ints

    @classmethod
    def of(cls, system: System, block: Floats, holes: SpinPair) -> "_Stack":
        first, second = (irreps_of(system.orbitals[spin], "o") for spin in holes)
        return cls(_flat(block), (first[:, None] ^ second).ravel())

    @classmethod
    def joined(cls, *stacks: "_Stack") -> "_Stack":
        return cls(*(np.concatenate(parts) for parts in zip(*stacks, strict=True)))


def _exchange(read: Read, spins: SpinPair) -> Floats:
    """(ic|jf) as [i, j, f, c]."""
    return read("ovov", spins).transpose(0, 2, 3, 1)


def _closed_shell_square(t: Tensor, m: Tensor, read: Read, team: Team) -> float:
    """The pair (i, j) is a charge density, or one of the three spin densities."""
    system, doubles, exchange = t.system, t.block((0, 1, 0, 1)), _exchange(read, (0, 0))
    spin, flipped = m.block((0, 1, 0, 1)), doubles.swapaxes(2, 3)

    def square(*blocks: Floats) -> float:
        stacks = [_Stack.of(system, block, (0, 0)) for block in (*blocks, doubles)]
        return _square(system, (0, 0, 0, 0), stacks, True, team)

    of_charge = square(
        spin + 2 * m.block((0, 0, 1, 1)), exchange - 2 * read("oovv", (0, 0)), flipped - 2 * doubles
    )
    return of_charge + 3 * square(spin, exchange, flipped)


def _open_shell_square(t: Tensor, m: Tensor, read: Read, team: Team) -> float:
    """First i and j of unlike spins, and then of like ones, for each spin of a and d and each of f and c."""
    system, mixed = t.system, t.block((0, 1, 0, 1))
    blocks = m.block((0, 1, 0, 1)), _exchange(read, (0, 1)), mixed.swapaxes(2, 3), mixed
    total = 2 * _square(system, (0, 1, 1, 0), [_Stack.of(system, x, (0, 1)) for x in blocks], False, team)

    def vertex(holes: int, particles: int) -> Floats:
        return (_exchange(read, (holes, holes)) if holes == particles else 0) - read(
            "oovv", (holes, particles)
        )

    for outer, inner in each_of((0, 1), repeat=2):
        rings = _Stack.joined(*(_Stack.of(system, m.block((s, s, outer, outer)), (s, s)) for s in (0, 1)))
        vertices = _Stack.joined(*(_Stack.of(system, vertex(s, inner), (s, s)) for s in (0, 1)))
        if outer == inner:
            matrices, irreps = _Stack.of(system, t.block((outer,) * 4), (outer, outer))
            lower = np.tri(system.orbitals[outer].nocc, k=-1, dtype=bool).ravel()
            doubles = _Stack(matrices[lower], irreps[lower])
        else:
            doubles = _Stack.of(system, mixed.swapaxes(2, 3) if outer else mixed, (0, 1))
        total -= _square(
            system, (outer, outer, inner, inner), [rings, vertices, doubles, doubles], True, team
        )
    return total


def _square(system: System, spins: tuple[int, ...], stacks: list[_Stack], even: bool, team: Team) -> float:
    """This rank's share of Σ w[n, a, d] x[n, f, c] y[k, d, c] z[k, a, f], for the `spins` of a, d, f and c.

    It is `even` if exchanging a with d, and f with c, changes nothing.
    """
    segments = [list(_segments(irreps_of(system.orbitals[spin], "v"))) for spin in spins]

    def tiles(stack: _Stack, first: int, second: int) -> dict[tuple[int, int], Floats]:
        return {
            (p.start, q.start): stack.matrices[stack.irreps == of_p ^ of_q, p, q]
            for (p, of_p), (q, of_q) in each_of(segments[first], segments[second])
        }

    w, x, y, z = map(tiles, stacks, (0, 2, 1, 0), (1, 3, 3, 2))

    def over_holes(left: Floats, right: Floats) -> Floats:
        flat = product(left.reshape(len(left), -1).T, right.reshape(len(right), -1))
        return flat.reshape(left.shape[1:] + right.shape[1:])

    def share(task: tuple[int, int, int]) -> float:
        (a, d, irrep), total = task, 0.0
        for (f, of_f), (c, of_c) in each_of(segments[2], segments[3]):
            stop_if_dropped()
            if of_f ^ of_c == irrep and len(w[a, d]) and len(z[a, f.start]):
                halves = over_holes(w[a, d], x[f.start, c.start]), over_holes(z[a, f.start], y[d, c.start])
                total += float(np.einsum("adfc,afdc->ad", *halves).sum(dtype=float))
        return total * (2 if even and d < a else 1)

    tasks = [(a.start, d.start, of_a ^ of_d) for (a, of_a), (d, of_d) in each_of(segments[0], segments[1])]
    tasks = [(a, d, irrep) for a, d, irrep in tasks if d <= a or not even]
    return sum(in_parallel(share, team.share(tasks)), 0.0)


def _segments(irreps: Ints) -> Iterator[tuple[slice, int]]:
    """Ranges of particles of one irrep, of about equal lengths."""
    for irrep, start, count in zip(*np.unique(irreps, return_index=True, return_counts=True), strict=True):
        for span in spans(count, -(-count // -(-count // SEGMENT))):
            yield slice(start + span.start, start + span.stop), irrep
