"""The three summed diagrams of <t²/2|V|t²/2> that cost o²v⁴. Their generated twins would cost far more.

With M_ijab = t_ikac t_kjcb and γ_ab = ½ t_ijac t_ijbc, they are

    ½ <ab||cd> M_ijcb M_ijad − ½ <ab||cd> γ_cb γ_ad + ½ M_ijad <if||cj> t_klcd t_klaf
"""

from collections.abc import Iterator
from itertools import product as each_of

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
_Stack = tuple[Floats, Ints]
"""Matrices over two particles, and the irrep of each."""


def four_particle_diagrams(a: Amplitudes, ring: Tensor, density: Tensor) -> float:
    through = _through_four_particles(a.blocks.doubles(a.t2_1), ring, a.blocks.read, a.team)
    return _four_virtuals(ring, 0.5 * density, a.team) + a.team.total(through)


def _four_virtuals(m: Tensor, density: Tensor, team: Team) -> float:
    """½ <ef||ac> x_af x_ec = ½ x_ec [(ea|cf) − (ec|af)] x_af, over all x = M_gj, less that for x = γ."""
    system = m.system
    spins = (0,) if system.restricted else (0, 1)
    ladders: list[tuple[SpinPair, Floats, Floats]] = []
    coulombs: list[tuple[list[Floats], Floats]] = []
    for spin in spins:
        g, j = np.tril_indices(system.orbitals[spin].nocc)
        g, j = g[team.rank :: team.size], j[team.rank :: team.size]
        weights = np.where(g == j, 1.0, 2.0)
        if system.restricted:
            triplet = m.block((0, 0, 1, 1))[g, j]
            singlet = 2 * m.block((0, 1, 0, 1))[g, j] + triplet
            ladders += [((0, 0), singlet, weights), ((0, 0), triplet, 3 * weights)]
            coulombs.append(([(singlet + 3 * triplet) / 2], 2 * weights))
        else:
            stacks = [m.block((spin, spin, other, other))[g, j] for other in spins]
            ladders += [((other, other), stacks[other], weights) for other in spins]
            coulombs.append((stacks, weights))
    if not system.restricted:
        mixed = _stack(m.block((0, 1, 0, 1)))[team.rank :: team.size]
        ladders.append(((0, 1), mixed, np.full(len(mixed), 2.0)))
    share, stacks = np.array([-1 / team.size]), [density.block((spin, spin))[None] for spin in spins]
    ladders += [((spin, spin), stacks[spin], share * 2 / len(spins)) for spin in spins]
    coulombs.append(([stack * 2 / len(spins) for stack in stacks], share))

    forms = ladder_forms(system, [one[:2] for one in ladders])
    total = sum(form @ weights for form, (*_, weights) in zip(forms, ladders, strict=True))
    weights = np.concatenate([own for _, own in coulombs])
    stacks = [np.concatenate([own[spin] for own, _ in coulombs]) for spin in spins]
    for near, far in [(0, 0)] if system.restricted else [(0, 0), (0, 1), (1, 1)]:
        form = np.einsum("nab,nab->n", stacks[near], system.integrals.coulomb(stacks[far], (near, far)))
        total -= (1 if near == far else 2) * form @ weights
    return team.total(float(total) / 2)


def _stack(block: Floats) -> Floats:
    return block.reshape(block.shape[0] * block.shape[1], *block.shape[2:])


def _through_four_particles(t: Tensor, m: Tensor, read: Read, team: Team) -> float:
    """½ M_ejad <ef||cj> t_ghcd t_ghaf. Its two halves meet in four particles."""
    system = t.system

    def stack(block: Floats, holes: SpinPair) -> _Stack:
        first, second = (irreps_of(system.orbitals[spin], "o") for spin in holes)
        return _stack(block), (first[:, None] ^ second).ravel()

    def exchange(spins: SpinPair) -> Floats:
        """(ec|fj) as [e, j, f, c]."""
        return read("ovov", spins).transpose(0, 2, 3, 1)

    def coulomb(holes: int, particles: int) -> Floats:
        return read("oovv", (holes, particles))

    mixed = t.block((0, 1, 0, 1))
    if system.restricted:
        # The pair (e, j) is a charge or a spin density.
        spin, flipped, alike = m.block((0, 1, 0, 1)), mixed.swapaxes(2, 3), (0, 0)
        charge = spin + 2 * m.block((0, 0, 1, 1)), exchange(alike) - 2 * coulomb(0, 0), flipped - 2 * mixed
        return sum(
            factor * _quartic(system, (0, 0, 0, 0), [stack(x, alike) for x in (*arrays, mixed)], True, team)
            for factor, arrays in ((1, charge), (3, (spin, exchange(alike), flipped)))
        )

    blocks = m.block((0, 1, 0, 1)), exchange((0, 1)), mixed.swapaxes(2, 3), mixed
    total = 2 * _quartic(system, (0, 1, 1, 0), [stack(x, (0, 1)) for x in blocks], False, team)
    for outer, inner in each_of((0, 1), repeat=2):
        ms = [stack(m.block((s, s, outer, outer)), (s, s)) for s in (0, 1)]
        vs = [stack((exchange((s, s)) if s == inner else 0) - coulomb(s, inner), (s, s)) for s in (0, 1)]
        if outer == inner:
            matrices, irreps = stack(t.block((outer,) * 4), (outer, outer))
            lower = np.tri(system.orbitals[outer].nocc, k=-1, dtype=bool).ravel()
            pairs = matrices[lower], irreps[lower]
        else:
            pairs = stack(mixed.swapaxes(2, 3) if outer else mixed, (0, 1))
        halves = [(np.concatenate([x[0], y[0]]), np.concatenate([x[1], y[1]])) for x, y in (ms, vs)]
        total -= _quartic(system, (outer, outer, inner, inner), [*halves, pairs, pairs], True, team)
    return total


def _quartic(system: System, spins: tuple[int, ...], stacks: list[_Stack], even: bool, team: Team) -> float:
    """Σ w[n, a, d] x[n, f, c] y[k, d, c] z[k, a, f], where `spins` are those of a, d, f and c.

    It is `even` if exchanging a with d, and f with c, changes nothing.
    """
    segments = [list(_segments(irreps_of(system.orbitals[spin], "v"))) for spin in spins]

    def tiles(stack: _Stack, first: int, second: int) -> dict[tuple[int, int], Floats]:
        matrices, irreps = stack
        return {
            (p.start, q.start): matrices[irreps == of_p ^ of_q, p, q]
            for (p, of_p), (q, of_q) in each_of(segments[first], segments[second])
        }

    w, x, y, z = map(tiles, stacks, (0, 2, 1, 0), (1, 3, 3, 2))

    def joined(left: Floats, right: Floats) -> Floats:
        flat = product(left.reshape(len(left), -1).T, right.reshape(len(right), -1))
        return flat.reshape(left.shape[1:] + right.shape[1:])

    def share(task: tuple[int, int, int]) -> float:
        (a, d, irrep), total = task, 0.0
        for (f, of_f), (c, of_c) in each_of(segments[2], segments[3]):
            stop_if_dropped()
            if of_f ^ of_c == irrep and len(w[a, d]) and len(z[a, f.start]):
                halves = joined(w[a, d], x[f.start, c.start]), joined(z[a, f.start], y[d, c.start])
                total += float(np.einsum("adfc,afdc->ad", *halves).sum(dtype=float))
        return total * (2 if even and d < a else 1)

    tasks = [(a.start, d.start, of_a ^ of_d) for (a, of_a), (d, of_d) in each_of(segments[0], segments[1])]
    return sum(
        in_parallel(share, team.share([task for task in tasks if task[1] <= task[0] or not even])), 0.0
    )


def _segments(irreps: Ints) -> Iterator[tuple[slice, int]]:
    for irrep, start, count in zip(*np.unique(irreps, return_index=True, return_counts=True), strict=True):
        for span in spans(count, -(-count // -(-count // SEGMENT))):
            yield slice(start + span.start, start + span.stop), irrep
