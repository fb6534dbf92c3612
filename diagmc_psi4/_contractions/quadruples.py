"""The quadruples of order 4, <t|V|½ t²> with t = t₂⁽¹⁾: `mp4_quadruples` in _theory/equations.py.

With K = <ij||ab>, the energy is the sum of

    ring        ½ tr(K T³)               with the matrices T[ia, jb] of channels.py
    ladder      tr(t tᵀ t Kᵀ)            with matrices [i < j, a < b]
    densities   − Σ γ(t, t) γ(t, K)      over γ_bc = ½ t_ijab t_ijac and γ_jk = ½ t_ijab t_ikab

No integral is read here: all three recover K as D t. That holds only for first-order amplitudes. With any
others, such as those of CCSD, the result would be silently wrong.
"""

from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .._base.blas import product, symmetric_product
from .._base.parallel import stop_if_dropped
from .._base.tasks import run_tasks, shared_sum, sum_tasks
from .._integrals.pair_matrix.pair_array import Part, ParticleHoleView, irreps_of
from .channels import (
    TilePlace,
    amplitude_blocks,
    conserving_block,
    stretches,
    sum_over_square,
    unpacked,
)
from .doubles import PIECE_DOUBLES, Doubles, column_spans, pair_weights
from .tensors import Tensor


def quadruples_energy(t: Doubles, square: Tensor | None = None) -> float:
    """Return the quadruples energy of the first-order doubles `t`.

    If `square`, T² as [i, j, a, b], has been computed already, the ring needs no further product.
    """
    ladders = [(part, states) for _, part, states in t.channels()]
    flop = [2.0 * part.values.size * len(part.values) for part, _ in ladders]
    ladder = sum_tasks(lambda channel: channel[1] * _ladder(channel[0]), ladders, sum(flop), flop)
    ring = weighted_dot(square, square) if square else _ring(t)
    return ring + ladder + _densities(t)


def weighted_dot(x: Tensor, y: Tensor) -> float:
    """Return Σ (ε_i − ε_a) x_ijab y_ijab, over all spin orbitals."""
    system, total = x.system, 0.0
    for spins in (key for key in x.keys if not (system.restricted and key[0])):
        (x_factor, x_block), (y_factor, y_block) = x.scaled(spins), y.scaled(spins)
        holes, particles = system.orbitals[spins[0]], system.orbitals[spins[2]]
        d = holes.energies[: holes.nocc, None] - particles.energies[particles.nocc :]
        sums = np.einsum("ijab,ijab->ija", x_block, y_block).sum(axis=1, dtype=float)
        total += x_factor * y_factor * float(np.sum(d * sums))
    return total * (1 + system.restricted)


def _ring(t: Doubles) -> float:
    """Return the ring. With d = ε_i − ε_a, K = D t = d T + T d. So it is Σ_pq d_p (T²)_pq², as T² is
    symmetric.
    """
    blocks = amplitude_blocks(t)

    def share(square: Floats, place: TilePlace) -> float:
        square *= square
        left, right = (
            _denominators(
                next(block[0] for (own, _), block in blocks.items() if own == kind), holes, place.irrep
            )
            for kind, holes in zip(place.kinds, (place.rows, place.columns), strict=True)
        )
        total = left @ square.sum(axis=1, dtype=float) + right @ square.sum(axis=0, dtype=float)
        return float(total - (left @ square.diagonal() if place.is_diagonal else 0.0))

    return sum_over_square(blocks, share)


def _denominators(view: ParticleHoleView, holes: range, irrep: int) -> Floats:
    """Return ε_i − ε_a for each row ia of this irrep that has i in `holes`."""
    first, second = view.sides(0)
    own = slice(holes.start, holes.stop)
    present = first.irreps[own, None] ^ irreps_of(second, "v") == irrep
    return (first.energies[own, None] - second.energies[second.nocc :])[present]


def _ladder(part: Part) -> float:
    """Return one part's ladder. As K = D t, t Kᵀ = (t tᵀ) e_ij − t e_ab tᵀ, where e sums two orbital
    energies.
    """
    of_holes, of_particles = pair_weights(part)
    lowest = part.particle_energies.min()
    plain, weighted = np.zeros((2, len(of_holes), len(of_holes)))
    for span in column_spans(part):
        stop_if_dropped()
        scaled = part.values[:, span] * np.sqrt(of_particles[span], dtype=part.values.dtype)
        plain += symmetric_product(scaled)
        # Measured from the lowest, the energies have real roots, so this product is symmetric too.
        scaled *= np.sqrt(part.particle_energies[span] - lowest, dtype=scaled.dtype)
        weighted += symmetric_product(scaled)
    energies = (part.hole_energies[:, None] + part.hole_energies) / 2 - lowest
    terms = plain * (plain * energies - weighted) * np.outer(of_holes, of_holes)
    return float(2 * terms.sum() - terms.trace())


def _densities(t: Doubles) -> float:
    """Return the density terms. For one spin, γ sums T[p, jb] x[p, kc] over the rows p, with x = t or K.

    For like spins, x is not antisymmetrised.
    """
    spins, energy = (0,) if t.system.restricted else (0, 1), 0.0
    for spin in spins:
        orbitals, tasks = t.system.orbitals[spin], []
        for other in spins:
            left = conserving_block(t, (other, spin))
            length = 10 * PIECE_DOUBLES * left.array.nirrep // max(orbitals.nocc * orbitals.nvir, 1)
            irreps = range(left.array.nirrep)
            tasks += [
                (left, rows, irrep) for irrep in irreps for rows in stretches(left, 0, irrep, max(length, 1))
            ]
        count = len(orbitals.irreps)
        sums = np.zeros((2, count, count))
        with shared_sum([sums], 8.0 * count * sum(buffer.size for buffer in t.buffers)):
            sums += sum(run_tasks(_partial_densities, tasks))
        energy -= float(np.sum(sums[0] * sums[1]))
    return energy * 2 / len(spins)


def _partial_densities(task: tuple[ParticleHoleView, range, int]) -> Floats:
    """Return the shares of some rows in γ(t, t) and γ(t, K = D t), as [2, orbital, orbital]."""
    left, rows, irrep = task
    orbitals = left.sides(1)[0]
    out = np.zeros((2, len(orbitals.irreps), len(orbitals.irreps)))
    edges = [np.searchsorted(irreps_of(orbitals, space), range(left.array.nirrep + 1)) for space in "ov"]
    for of_holes in range(left.array.nirrep):
        j = slice(*edges[0][of_holes : of_holes + 2])
        b = slice(*orbitals.nocc + edges[1][of_holes ^ irrep :][:2])
        if j.start == j.stop or b.start == b.stop:
            continue
        shape, holes = (-1, j.stop - j.start, b.stop - b.start), range(j.start, j.stop)
        first = unpacked([left], rows, holes, irrep).reshape(shape)
        for weighted, density in enumerate(out):
            right = replace(left, plus=1.0, minus=1.0, weighted=bool(weighted))
            second = unpacked([right], rows, holes, irrep).reshape(shape)
            density[j, j] = product(first, second.swapaxes(1, 2)).sum(axis=0, dtype=float)
            density[b, b] = product(first.reshape(-1, shape[2]).T, second.reshape(-1, shape[2]))
    return out
