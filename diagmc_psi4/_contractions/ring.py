"""The ring of the doubles, P(ij) P(ab) <kb||cj> x_ikac: `ring` in `doubles_from_doubles` of
_theory/equations.py.

In the matrices of channels.py, let W[kc, jb] = (kc|jb) − (kj|cb) and S = X W + W X. The ring is then
S[ia, jb] − S[ib, ja].

The integrals (kc|jb) are not stored, but recovered as D t₂⁽¹⁾. So x may be any doubles, but the argument
`t2_1` must be those of `doubles.first_order`. With other amplitudes in its place the result would be silently
wrong.

With fitted integrals (kc|jb) = B Bᵀ, so its part of S is Y Bᵀ + B Yᵀ with Y = X B. That costs only N⁵, and
spares an open shell the blocks of W between unlike spins.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.blas import product
from .._base.parallel import stop_if_dropped
from .._base.tasks import run_tasks, shared_sum
from .._core.pair_blocks import Action
from .._integrals.pair_matrix.pair_array import ParticleHoleView
from .channels import (
    DEPTH,
    Blocks,
    TilePlace,
    amplitude_blocks,
    block_products,
    pair_span,
    panels,
    stretches,
    sum_over_square,
    tile,
    unpacked,
)
from .doubles import Doubles, coulomb_array

_Targets = dict[tuple[str, str], ParticleHoleView]
"""The views through which each block of S is added to one pair array."""


class _Task(NamedTuple):
    """One tile of S, for i in `rows` and j in `columns`. No other task writes to these pairs ij."""

    targets: _Targets
    rows: range
    columns: range
    diagonal: bool


def add_ring(out: Doubles, x: Doubles, t2_1: Doubles) -> None:
    """Add the ring of x to `out`. The first-order doubles supply (kc|jb) = D t₂⁽¹⁾."""
    fitted = _fitted_exchange(x)
    add_ring_products(out, x, _interaction(t2_1, with_exchange=not fitted), fitted)


def add_ring_products(
    out: Doubles, x: Doubles, interaction: Blocks, fitted: Mapping[str, list[Floats]] = {}
) -> None:
    """Add the ring of x to `out`, for any W. `interaction` is the transpose of W, as [jb, kc].

    It serves any amplitudes. `fitted` holds the part of W that `interaction` lacks, as DF factors.
    """
    amplitudes = amplitude_blocks(x)

    def add(task: _Task) -> None:
        for kinds, target in task.targets.items():
            factors = block_products(amplitudes, interaction, *kinds)
            # On the diagonal W X is the mirror image, which collecting adds.
            if not task.diagonal:
                factors += block_products(interaction, amplitudes, *kinds)
            for irrep in range(target.array.nirrep):
                matrix = tile(factors, task.rows, task.columns, irrep)
                if kinds[0] in fitted:
                    (y, b), (other_y, other_b) = (
                        fitted[kind][irrep][:, pair_span(target, side, holes, irrep)]
                        for side, (kind, holes) in enumerate(
                            zip(kinds, (task.rows, task.columns), strict=True)
                        )
                    )
                    product(y, other_b.T, matrix, accumulate=True)
                    if not task.diagonal:
                        product(b, other_y.T, matrix, accumulate=True)
                target.move(Action.COLLECT, task.rows, task.columns, irrep, matrix)

    tasks = []
    for targets in _targets(out):
        one = next(iter(targets.values()))
        for rows in panels(one, 0):
            for columns in panels(one, 1):
                if columns.start <= rows.start or not one.array.folded:
                    tasks.append(_Task(targets, rows, columns, one.array.folded and rows == columns))
    costs = [len(task.targets) * len(task.rows) * len(task.columns) / (1 + task.diagonal) for task in tasks]
    run_tasks(add, tasks, costs)


def ring_form(x: Doubles, t2_1: Doubles) -> float:
    """Return <x|ring|x> = tr(W X²). The first-order doubles supply (kc|jb) = D t₂⁽¹⁾."""
    interaction = _interaction(t2_1, with_exchange=True)

    def share(square: Floats, place: TilePlace) -> float:
        w = unpacked(interaction[place.kinds], place.rows, place.columns, place.irrep)
        total = 2 * np.einsum("pq,pq->p", square, w).sum(dtype=float)
        return float(total - (square.diagonal() @ w.diagonal() if place.is_diagonal else 0.0))

    return sum_over_square(amplitude_blocks(x), share)


def _fitted_exchange(x: Doubles) -> dict[str, list[Floats]]:
    """Return Y = X B and the fitted factors B, as {kind: [irrep][Y or B, ia, Q]}.

    The result is empty for a closed shell and for integrals that are not fitted.
    """
    factors = None if x.system.restricted else x.system.integrals.exchange_factors(0)
    if factors is None:
        return {}
    both = {"aa": factors, "bb": x.system.integrals.exchange_factors(1) or []}
    stacks = {kind: [np.array([np.zeros_like(b), b], order="C") for b in own] for kind, own in both.items()}
    blocks = amplitude_blocks(x)

    def multiply(task: tuple[str, range, int]) -> None:
        kind, rows, irrep = task
        y = stacks[kind][irrep][0, pair_span(blocks[kind, kind][0], 0, rows, irrep)]
        for other in stacks:
            block = blocks[kind, other]
            for inner in stretches(block[0], 1, irrep, DEPTH):
                stop_if_dropped()
                b = stacks[other][irrep][1, pair_span(block[0], 1, inner, irrep)]
                product(unpacked(block, rows, inner, irrep), b, y, accumulate=True)

    irreps = range(x.arrays[0, 1].nirrep)
    outputs = [stack[0] for own in stacks.values() for stack in own]
    with shared_sum(outputs, sum(4.0 * y.size * len(y) for y in outputs)):
        tasks = [(kind, rows) for kind in stacks for rows in panels(blocks[kind, kind][0], 0)]
        run_tasks(multiply, [(*task, irrep) for irrep in irreps for task in tasks])
    return stacks


def _interaction(t2_1: Doubles, with_exchange: bool) -> Blocks:
    """Return the blocks of W, with (kc|jb) as D t₂⁽¹⁾. An open shell's may be asked for without that term."""
    system = t2_1.system
    spins = [(0, 0)] if system.restricted else [(0, 0), (0, 1), (1, 0), (1, 1)]
    coulomb = {pair: ParticleHoleView(coulomb_array(system, pair, t2_1.dtype), -1.0, 0.0) for pair in spins}
    exchange = {pair: ParticleHoleView(array, weighted=True) for pair, array in t2_1.arrays.items()}
    if system.restricted:
        return {
            ("singlet", "singlet"): [replace(exchange[0, 0], plus=2.0, minus=2.0), coulomb[0, 0]],
            ("triplet", "triplet"): [coulomb[0, 0]],
        }
    if not with_exchange:
        return {("ab"[s] + "ab"[t],) * 2: [block] for (s, t), block in coulomb.items()}
    return {
        ("aa", "aa"): [exchange[0, 0], coulomb[0, 0]],
        ("bb", "bb"): [exchange[1, 1], coulomb[1, 1]],
        ("aa", "bb"): [exchange[0, 1]],
        ("bb", "aa"): [replace(exchange[0, 1], swap_holes=True, swap_particles=True)],
        ("ab", "ab"): [coulomb[0, 1]],
        ("ba", "ba"): [coulomb[1, 0]],
    }


def _targets(out: Doubles) -> list[_Targets]:
    """Return the views that add S[ia, jb] − S[ib, ja] to each pair array of `out`."""
    if out.system.restricted:
        # The αβ block is (singlet[ia, jb] − triplet[ia, jb]) / 2 − triplet[ib, ja].
        array = out.arrays[0, 0]
        singlet, triplet = ParticleHoleView(array, 0.25, 0.25), ParticleHoleView(array, -0.75, 0.25)
        return [{("singlet", "singlet"): singlet, ("triplet", "triplet"): triplet}]
    mixed = out.arrays[0, 1]
    return [
        {("aa", "aa"): ParticleHoleView(out.arrays[0, 0], 0.0, 0.5)},
        {("bb", "bb"): ParticleHoleView(out.arrays[1, 1], 0.0, 0.5)},
        {
            ("aa", "bb"): ParticleHoleView(mixed),
            ("ab", "ba"): ParticleHoleView(mixed, -1.0, swap_particles=True),
        },
    ]
