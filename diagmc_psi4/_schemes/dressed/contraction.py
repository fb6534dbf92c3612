"""Contractions of spin-block tensors as matrix products, skipping what spin and irreps make zero."""

from functools import cache, reduce
from math import prod

import numpy as np

from ..._arrays import Floats, Ints
from ..._hamiltonian.hamiltonian import Hamiltonian
from ..._parallel import matrix_product
from .tensors import FourVirtuals, PairAmplitudes, Spins, Tensor

# Gathering an irrep's elements costs about as much as this many multiplications on each.
_GATHER_COST = 200


def contract(subscripts: str, left: Tensor, right: Tensor) -> Tensor:
    """Like `np.einsum` on two tensors."""
    inputs, out = subscripts.split("->")
    first, second = inputs.split(",")
    if isinstance(right, FourVirtuals):
        return contract(f"{second},{first}->{out}", right, left)
    if isinstance(left, FourVirtuals) and isinstance(right, PairAmplitudes):
        for summed, free in ((first[:2], first[2:]), (first[2:], first[:2])):
            if set(summed) == set(second[2:]):
                ladder = right.particle_ladder.transposed([(second[:2] + free).index(p) for p in out])
                return (2.0 if summed == second[2:] else -2.0) * ladder

    sources: dict[Spins, list[tuple[Spins, Spins]]] = {}
    for left_key in left.keys:
        for right_key in right.keys:
            spin_of = dict(zip(first, left_key, strict=True))
            if all(spin_of.setdefault(p, spin) == spin for p, spin in zip(second, right_key, strict=True)):
                sources.setdefault(tuple(spin_of[p] for p in out), []).append((left_key, right_key))

    def multiply(left_key: Spins, right_key: Spins) -> Floats:
        if isinstance(left, FourVirtuals):
            return _apply_four_virtual(left.hamiltonian, left_key, first, right.block(right_key), second, out)
        irreps = dict(zip(first + second, left.irreps(left_key) + right.irreps(right_key), strict=True))
        return _multiply(left.block(left_key), first, right.block(right_key), second, out, irreps)

    def make(spins: Spins) -> Floats:
        if not out and left.hamiltonian._restricted:
            return np.asarray(2 * sum(multiply(*keys) for keys in sources[()] if not keys[0][0]))
        return reduce(np.add, (multiply(*keys) for keys in sources[spins]))

    space_of = dict(zip(first + second, left.spaces + right.spaces, strict=True))
    window_of = dict(zip(first + second, left.windows + right.windows, strict=True))
    spaces, windows = "".join(space_of[p] for p in out), tuple(window_of[p] for p in out)
    return Tensor(left.hamiltonian, spaces, sources, cache(make), windows)


def dot(left: Tensor, right: Tensor) -> float:
    """The sum over all spin-orbital labels of the product."""
    letters = "pqrs"[: len(left.spaces)]
    return float(contract(f"{letters},{letters}->", left, right).block(()))


def _multiply(
    left: Floats, first: str, right: Floats, second: str, out: str, irreps: dict[str, Ints]
) -> Floats:
    inner = [p for p in first if p in second]
    rows, columns = [p for p in first if p not in inner], [p for p in second if p not in inner]
    if not out:
        return np.asarray(np.einsum(f"{first},{second}->", left, right))
    m, k, n = (prod(len(irreps[p]) for p in group) for group in (rows, inner, columns))
    symmetric = any(labels.any() for labels in irreps.values())
    if not (symmetric and rows and columns and inner and m * k * n > _GATHER_COST * (m * k + k * n + m * n)):
        result = matrix_product(
            left.transpose([first.index(p) for p in rows + inner]).reshape(m, k),
            right.transpose([second.index(p) for p in inner + columns]).reshape(k, n),
        ).reshape([len(irreps[p]) for p in rows + columns])
        return result.transpose([(rows + columns).index(p) for p in out])

    # Rows, summed indices and columns must all belong to one irrep.
    result = np.zeros([len(irreps[p]) for p in out])
    products = [
        reduce(np.bitwise_xor, np.ix_(*(irreps[p] for p in group))) for group in (rows, inner, columns)
    ]
    for irrep in np.unique(products[1]):
        row, summed, column = (
            dict(zip(group, np.nonzero(product == irrep), strict=True))
            for group, product in zip((rows, inner, columns), products, strict=True)
        )
        result[_matrix_index(out, row, column)] = matrix_product(
            left[_matrix_index(first, row, summed)], right[_matrix_index(second, summed, column)]
        )
    return result


def _matrix_index(letters: str, rows: dict[str, Ints], columns: dict[str, Ints]) -> tuple[Ints, ...]:
    return tuple(rows[p][:, None] if p in rows else columns[p] for p in letters)


def _apply_four_virtual(
    hamiltonian: Hamiltonian, spins: Spins, letters: str, other: Floats, second: str, out: str
) -> Floats:
    """Σ <pq||rs> other, over two of the four indices, without the four-virtual block."""
    p, q, r, s = list(letters)
    spin_of = dict(zip(letters, spins, strict=True))
    spectators = [x for x in second if x not in letters]
    # Where both terms make the same call, their inputs are added first.
    stacks: dict[tuple[bool, str], Floats] = {}
    for sign, clouds in ((1, (p + r, q + s)), (-1, (p + s, q + r))):
        if all(spin_of[cloud[0]] == spin_of[cloud[1]] for cloud in clouds):
            # The cloud with fewer summed indices comes first, as `coulomb` wants.
            near, far = sorted(clouds, key=lambda cloud: sum(x in second for x in cloud))
            summed = [x for x in near + far if x in second]
            call = summed == list(far), "".join(x for x in near + far if x not in second)
            stack = other.transpose([second.index(x) for x in spectators + summed])
            stacks[call] = stacks.get(call, 0.0) + sign * stack

    terms = []
    for (one_cloud, free), stack in stacks.items():
        lead, flat = stack.shape[:-2], stack.reshape(prod(stack.shape[:-2]), *stack.shape[-2:])
        if one_cloud:
            far_spin = next(spin_of[x] for x in letters if x in second)
            applied = hamiltonian._integrals.coulomb(flat, (spin_of[free[0]], far_spin))
        else:
            applied = hamiltonian._integrals.ladder(flat, (spin_of[free[0]], spin_of[free[1]]))
        applied = applied.reshape(*lead, *applied.shape[1:])
        terms.append(applied.transpose([[*spectators, *free].index(x) for x in out]))
    return reduce(np.add, terms)
