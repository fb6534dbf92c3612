"""Contractions of two spin-orbital tensors as matrix products, skipping what spin and irreps make zero."""

from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from functools import cache, reduce
from itertools import combinations
from itertools import product as each_of
from math import prod

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._base.parallel import contiguous, in_parallel, matrix_product, spans, zeros
from .._base.tasks import add_up, distributed, on_ranks, own_span, rank_count, run_tasks
from .._integrals.system import System
from .tensors import FourVirtuals, PairAmplitudes, Scaled, Spins, Tensor, mirrored, scaled_sum

# Gathering an irrep's elements costs about as much as this many multiplications on each.
_GATHER_COST = 200
_DOT_AT_ONCE = 500_000
PANEL_ROWS = 192
"""The fewest rows in a panel of a symmetric product."""


_Mixture = tuple[tuple[Spins, float], ...]
"""A weighted sum of distinct spin blocks of one tensor, as pairs of spins and weight."""
_Product = tuple[float, _Mixture, _Mixture]


def contract(
    subscripts: str, left: Tensor, right: Tensor, shared: bool = False, symmetric: bool = False
) -> Tensor:
    """Return `np.einsum(subscripts, left, right)` as a tensor whose blocks are computed when asked for.

    If it is `shared`, the ranks may divide the large products, and so all must ask for the same blocks. A
    `symmetric` result stays the same if its two indices from `left` change places with those from `right`.
    """
    inputs, out = subscripts.split("->")
    first, second = inputs.split(",")
    if isinstance(right, FourVirtuals) or len(first) < len(second):
        return contract(f"{second},{first}->{out}", right, left, shared)
    if isinstance(left, FourVirtuals) and isinstance(right, PairAmplitudes):
        for summed, free in ((first[:2], first[2:]), (first[2:], first[:2])):
            if set(summed) == set(second[2:]):
                ladder = right.particle_ladder.transposed([(second[:2] + free).index(p) for p in out])
                return (2.0 if summed == second[2:] else -2.0) * ladder

    pairs = [
        {frozenset(letters[axis] for axis in pair) for pair in tensor.antisymmetric}
        for letters, tensor in ((first, left), (second, right))
    ]
    twins, system = pairs[0] & pairs[1], left.system
    sources = _sources(first, left, second, right, out, twins)
    free_pairs = tuple(
        (p, q) for p, q in combinations(range(len(out)), 2) if {out[p], out[q]} in pairs[0] | pairs[1]
    )

    def multiply(of_left: _Mixture, of_right: _Mixture, halved: bool) -> Scaled:
        (x_factor, x), (y_factor, y) = left.mixed(dict(of_left)), right.mixed(dict(of_right))
        labels = left.irreps(of_left[0][0]) + right.irreps(of_right[0][0])
        return x_factor * y_factor, multiply_blocks(
            subscripts, x, y, dict(zip(first + second, labels, strict=True)), shared, halved
        )

    # A closed shell's two blocks can share products.
    remembered = cache(multiply)

    def terms(spins: Spins) -> Iterator[Scaled]:
        if isinstance(left, FourVirtuals):
            for (left_key, right_key), repeats in sources[spins].items():
                yield (
                    repeats,
                    _apply_four_virtual(system, left_key, first, right.block(right_key), second, out),
                )
            return
        halved = symmetric and (system.restricted or spins[:2] == spins[2:])
        for weight, x, y in _fewest_products(sources[spins], left, right, bool(twins), len(out)):
            reused = system.restricted and all(abs(factor) == 1 for _, factor in x + y)
            factor, array = (remembered if reused else multiply)(x, y, halved)
            yield weight * factor, array

    computed = cache(lambda spins: scaled_sum(terms(spins)))

    def make(spins: Spins) -> Scaled:
        turned = symmetric and not system.restricted and spins[:2] > spins[2:]
        sign, source, axes = mirrored(
            spins[2:] + spins[:2] if turned else spins, free_pairs, system.restricted
        )
        factor, array = computed(source)
        return sign * factor, array.transpose(axes[2:] + axes[:2] if turned else axes)

    space_of = dict(zip(first + second, left.spaces + right.spaces, strict=True))
    window_of = dict(zip(first + second, left.windows + right.windows, strict=True))
    spaces, windows = "".join(space_of[p] for p in out), tuple(window_of[p] for p in out)
    return Tensor(system, spaces, sources, make, windows, free_pairs)


def _fewest_products(
    sources: Counter[tuple[Spins, Spins]], left: Tensor, right: Tensor, twins: bool, rank: int
) -> list[_Product]:
    """Return the sum of `sources` as few products (factor, blocks of left, blocks of right) as possible.

    A closed shell's tensor has two distinct blocks, direct (d) and exchange (x). These are mixed before they
    multiply.
    """
    counts = Counter[tuple[Spins, Spins]]()
    for (left_key, right_key), repeats in sources.items():
        for keys in each_of(left.summands(left_key), right.summands(right_key)):
            counts[keys] += repeats
    if not left.system.restricted:
        return [(repeats, ((x, 1.0),), ((y, 1.0),)) for (x, y), repeats in counts.items()]

    if twins:  # exchanging them turns d into x in both tensors
        (d, x), (right_d, right_x) = left.summands((0,) * 4), right.summands((0,) * 4)
        for own, other in ((d, x), (x, d)):
            counts[other, right_d] += counts.pop((own, right_x), 0)
        counts = +counts
    if rank == 4 and sorted(counts.values()) == [1, 1, 2]:
        # A ring: 2 d d + d x + x d is half of its singlet less its triplet, (2d + x)(2d + x) − x x.
        (d, right_d), *others = (keys for keys, _ in counts.most_common())
        x, right_x = (
            next(one for one, _ in others if one != d),
            next(one for _, one in others if one != right_d),
        )
        singlet = ((d, 2.0), (x, 1.0)), ((right_d, 2.0), (right_x, 1.0))
        return [(0.5, *singlet), (-0.5, ((x, 1.0),), ((right_x, 1.0),))]
    lefts, rights = (sorted({keys[side] for keys in counts}) for side in (0, 1))
    if rank == 4 and list(counts.values()) == [1, 1] and len(lefts) == len(rights) == 2:
        # One block is d d + x x, and the other d x + x d: both come from (d ± x)(d ± x).
        sign = 1.0 if (lefts[0], rights[0]) in counts else -1.0
        return [
            (weight, ((lefts[0], 1.0), (lefts[1], turn)), ((rights[0], 1.0), (rights[1], turn)))
            for weight, turn in ((0.5, 1.0), (0.5 * sign, -1.0))
        ]
    return [
        (1.0, tuple((x, float(repeats)) for (x, own), repeats in counts.items() if own == y), ((y, 1.0),))
        for y in dict.fromkeys(y for _, y in counts)
    ]


def _sources(
    first: str, left: Tensor, second: str, right: Tensor, out: str, twins: set[frozenset[str]]
) -> dict[Spins, Counter[tuple[Spins, Spins]]]:
    """Return, for each block of the result, the distinct products of blocks in it and how often each occurs.

    `twins` are pairs of summed indices in which both tensors are antisymmetric. Exchanging their spins
    repeats a product. So does flipping all spins, in a closed shell's sum over all indices.
    """
    sources: dict[Spins, Counter[tuple[Spins, Spins]]] = {}
    for left_key, right_key in each_of(left.keys, right.keys):
        spin_of = dict(zip(first, left_key, strict=True))
        if not all(spin_of.setdefault(p, spin) == spin for p, spin in zip(second, right_key, strict=True)):
            continue
        alike = [spin_of]
        if not out and left.system.restricted:
            alike.append({p: 1 - spin for p, spin in spin_of.items()})
        for p, q in twins:
            alike += [spins | {p: spins[q], q: spins[p]} for spins in alike]
        keys = min((tuple(spins[p] for p in first), tuple(spins[p] for p in second)) for spins in alike)
        sources.setdefault(tuple(spin_of[p] for p in out), Counter())[keys] += 1
    return sources


def dot(left: Tensor, right: Tensor) -> float:
    """Return Σ left right, over all spin orbitals of all indices."""
    letters = "pqrs"[: len(left.spaces)]
    return float(contract(f"{letters},{letters}->", left, right).block(()))


def multiply_blocks(
    subscripts: str,
    left: Floats,
    right: Floats,
    irreps: dict[str, Ints],
    shared: bool = False,
    halved: bool = False,
) -> Floats:
    """Return `np.einsum(subscripts, left, right)` for two arrays. `irreps` holds those of each letter's
    orbitals.

    If `halved`, most of the upper triangle is copied from the lower. That is right for a symmetric result,
    and for any result whose sum with others is symmetric.
    """
    first, second, out = subscripts.replace("->", ",").split(",")
    # Indices stay in the order in which they lie in memory: for the summed ones, in the larger block.
    stored = [
        [letters[axis] for axis in np.argsort(np.negative(block.strides), kind="stable")]
        for letters, block in ((first, left), (second, right))
    ]
    inner = [p for p in stored[left.size < right.size] if p not in out]
    rows, columns = ([p for p in letters if p in out] for letters in stored)
    if halved:
        rows, columns = list(out[:2]), list(out[2:])
    if not out:
        x, y = (
            block.transpose([own.index(p) for p in inner]) for own, block in ((first, left), (second, right))
        )
        return np.asarray(_sum_of_products(x, y))
    m, k, n = (prod(len(irreps[p]) for p in group) for group in (rows, inner, columns))
    symmetric = any(labels.any() for labels in irreps.values())
    if not (symmetric and rows and columns and inner and m * k * n > _GATHER_COST * (m * k + k * n + m * n)):
        result = _shared_product(
            _matrix(left, first, rows, inner), _matrix(right, second, inner, columns), shared, halved
        ).reshape([len(irreps[p]) for p in rows + columns])
        return result.transpose([(rows + columns).index(p) for p in out])

    # Rows, summed indices and columns must all belong to one irrep.
    result = zeros([len(irreps[p]) for p in out], left.dtype)
    totals = [reduce(np.bitwise_xor, np.ix_(*(irreps[p] for p in group))) for group in (rows, inner, columns)]
    for irrep in np.unique(totals[1]):
        row, summed, column = (
            dict(zip(group, np.nonzero(total == irrep), strict=True))
            for group, total in zip((rows, inner, columns), totals, strict=True)
        )
        result[_matrix_index(out, row, column)] = _shared_product(
            left[_matrix_index(first, row, summed)],
            right[_matrix_index(second, summed, column)],
            shared,
            halved,
        )
    return result


def _sum_of_products(x: Floats, y: Floats) -> float:
    """Return Σ x y, accumulated in double precision."""
    letters = "pqrs"[: x.ndim]

    def share(span: slice) -> float:
        # In single precision only short sums are accurate.
        return float(np.einsum(f"{letters},{letters}->{letters[:2]}", x[span], y[span]).sum(dtype=float))

    return sum(in_parallel(share, spans(len(x), max(_DOT_AT_ONCE * len(x) // max(x.size, 1), 1))), 0.0)


def _shared_product(left: Floats, right: Floats, shared: bool, halved: bool) -> Floats:
    """Return left @ right. Ranks divide its rows among them if it is `shared` and that pays."""
    size, dtype = len(left) * right.shape[1], np.promote_types(left.dtype, right.dtype)
    flop = (1 if halved else 2) * size * len(right)
    with nullcontext() if shared else on_ranks(None), distributed(flop, size * dtype.itemsize):
        if rank_count() == 1 and not halved:
            return matrix_product(left, right)
        out = zeros((len(left), right.shape[1]), dtype)
        _write_rows(left, right, out, halved)
        add_up(out)
    return out


def _write_rows(left: Floats, right: Floats, out: Floats, halved: bool) -> None:
    """Write this rank's rows of left @ right to `out`; if `halved`, their lower part and its mirror image."""

    def lower(rows: slice) -> None:
        product(left[rows], right[:, : rows.stop], out[rows, : rows.stop])
        out[: rows.start, rows] = out[rows, : rows.start].T

    if halved:
        panels = spans(len(left), max(PANEL_ROWS, len(left) // 24))
        run_tasks(lower, panels, [(rows.stop - rows.start) * rows.stop for rows in panels])
    else:
        own = own_span(len(left))
        out[own] = matrix_product(left[own], right)


def _matrix(block: Floats, letters: str, rows: list[str], columns: list[str]) -> Floats:
    """Return the block as a matrix [rows, columns], in whichever layout keeps its fastest index."""
    axes = [[letters.index(p) for p in group] for group in (rows, columns)]
    if rows and int(np.argmin(block.strides)) in axes[0]:
        return _matrix(block, letters, columns, rows).T
    shape = [prod(block.shape[axis] for axis in group) for group in axes]
    return contiguous(block.transpose(axes[0] + axes[1])).reshape(shape)


def _matrix_index(letters: str, rows: dict[str, Ints], columns: dict[str, Ints]) -> tuple[Ints, ...]:
    """Return the index that picks the matrix [rows, columns] of these orbitals out of a block."""
    return tuple(rows[p][:, None] if p in rows else columns[p] for p in letters)


def _apply_four_virtual(
    system: System, spins: Spins, letters: str, other: Floats, second: str, out: str
) -> Floats:
    """Return Σ <pq||rs> other, over two of its four indices, without forming the four-virtual block."""
    p, q, r, s = list(letters)
    spin_of = dict(zip(letters, spins, strict=True))
    spectators = [x for x in second if x not in letters]
    # Where both terms make the same call, their inputs are added first.
    stacks: dict[tuple[bool, str], Floats] = {}
    for sign, electrons in ((1, (p + r, q + s)), (-1, (p + s, q + r))):
        if all(spin_of[bra] == spin_of[ket] for bra, ket in map(list, electrons)):
            # The electron with fewer summed indices comes first, as `coulomb` wants.
            near, far = sorted(electrons, key=lambda own: sum(x in second for x in own))
            summed = [x for x in near + far if x in second]
            call = summed == list(far), "".join(x for x in near + far if x not in second)
            stack = other.transpose([second.index(x) for x in spectators + summed])
            stacks[call] = stacks.get(call, 0.0) + sign * stack

    terms = []
    for (one_electron, free), stack in stacks.items():
        lead, flat = stack.shape[:-2], stack.reshape(prod(stack.shape[:-2]), *stack.shape[-2:])
        if one_electron:
            far_spin = next(spin_of[x] for x in letters if x in second)
            applied = system.integrals.coulomb(flat, (spin_of[free[0]], far_spin))
        else:
            applied = system.integrals.ladder(flat, (spin_of[free[0]], spin_of[free[1]]))
        applied = applied.reshape(*lead, *applied.shape[1:])
        terms.append(applied.transpose([[*spectators, *free].index(x) for x in out]))
    return reduce(np.add, terms)
