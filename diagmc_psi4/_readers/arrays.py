"""Read a Hamiltonian from a user's arrays, in the shapes and the index order that PySCF gives them."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Floats, Ints
from .._base.errors import DiagMCError
from .._integrals.packed import ROUNDING, PackedHamiltonian, check_size, pair_table, split_electrons
from .._integrals.system import System
from .._orbitals.frozen_spaces import FrozenSpaces
from .._theory.spin_orbitals import Array
from .array_checks import asymmetry, finite, one_number, real, require_hermitian, subscripted
from .fourfold import FourfoldHamiltonian, check_fourfold_size, require_fourfold
from .from_packed import hartree_fock_score, system_from_packed


def system_from_arrays(
    h1: ArrayLike,
    eri: Any,
    nelec: int | Sequence[int],
    constant: float,
    orbsym: ArrayLike | None,
    memory: float | str | None,
    orbitals: str,
    frozen: FrozenSpaces,
    fourfold: bool = False,
) -> System:
    """Check the arguments of `Hamiltonian.from_arrays`, which describes them, and return their system."""
    one = finite("h1", h1)
    if one.ndim < 2 or one.shape[:-2] not in ((), (2,)) or one.shape[-1] != one.shape[-2] or not one.size:
        raise DiagMCError(f"h1 has shape {one.shape}. Give an (n, n) matrix, or one for each spin.")
    if not _agree(one, one.conj().swapaxes(-1, -2)):
        require_hermitian("h1", one, (1, 0) if one.ndim == 2 else (0, 2, 1))
    norb, unrestricted = one.shape[-1], one.ndim == 3
    electrons = _electrons(nelec, norb)
    check_size(norb, unrestricted or electrons[0] != electrons[1], memory)
    shift = one_number("constant", constant)

    if not unrestricted:
        given = {(0, 0): ("eri", eri)}
    elif isinstance(eri, Sequence | np.ndarray) and len(eri) == 3 and np.ndim(eri[1]) in (2, 4):
        given = {(s, t): (f"eri[{s + t}]", eri[s + t]) for s, t in ((0, 0), (0, 1), (1, 1))}
    else:
        raise DiagMCError("With an h1 for each spin, eri must be three arrays: (αα|αα), (αα|ββ) and (ββ|ββ).")

    two = {(s, t): _checked(name, values, norb, same_spin=s == t) for (s, t), (name, values) in given.items()}
    matrices = one.reshape(-1, norb, norb)
    labels = None if orbsym is None else _labels(orbsym, one.shape[:-1])
    by_pairs = {spins: _by_pairs(array.real) for spins, array in two.items()}
    packed = PackedHamiltonian(shift, tuple(matrices.real), by_pairs, electrons, labels)
    is_eightfold = all(map(_is_eightfold, two.values()))
    if is_eightfold and _is_real(one):
        return system_from_packed(packed, orbitals, frozen, {"integrals": "arrays"})

    check_fourfold_size(norb, any(map(np.iscomplexobj, two.values())), memory)
    pairs = pair_table(np.arange(norb))
    whole = {spins: x if x.ndim == 4 else x[pairs[:, :, None, None], pairs] for spins, x in two.items()}
    hamiltonian = FourfoldHamiltonian(list(matrices), whole, packed)
    if not (fourfold or is_eightfold):
        _check_is_meant(hamiltonian)
    return hamiltonian.system(orbitals, frozen, memory, "arrays")


def _check_is_meant(hamiltonian: FourfoldHamiltonian) -> None:
    """Refuse arrays that may be <pq||rs>, or real <pq|rs>. Both happen to have the four-fold symmetry."""
    two, element = hamiltonian.two_electron, subscripted("eri")
    if two[0, 0].any() and not asymmetry(two[0, 0], (1, 0, 2, 3), element, sign=-1):
        mistake = "antisymmetrised, which is for Hamiltonian.from_spin_orbitals"
    elif all(_is_eightfold(array.swapaxes(1, 2)) for array in two.values()):
        reordered = {spins: _by_pairs(array.swapaxes(1, 2).real) for spins, array in two.items()}
        rival = replace(hamiltonian.eightfold, two_electron=reordered)
        if hartree_fock_score(hamiltonian.packed, True) > hartree_fock_score(rival):
            return
        mistake = "in physicists' order"
    else:
        return
    raise DiagMCError(
        f"eri lacks the eight-fold symmetry of real orbitals, and may be {mistake}. Give (pq|rs) in "
        "chemists' order. If this is that, as for plane waves or a pairing model, set symmetry=4."
    )


def _electrons(nelec: Any, norb: int) -> tuple[int, int]:
    """Return the numbers of alpha and beta electrons. A total alone means the lowest spin."""
    if isinstance(nelec, Integral):
        return split_electrons(int(nelec), int(nelec) % 2, norb)
    counts = list(nelec) if isinstance(nelec, Sequence | np.ndarray) else []
    if len(counts) != 2 or not all(isinstance(count, Integral) for count in counts):
        raise DiagMCError(f"nelec must be a whole number, or a pair (alpha, beta), not {nelec!r}.")
    return split_electrons(int(counts[0] + counts[1]), int(counts[0] - counts[1]), norb)


def _labels(orbsym: ArrayLike, shape: tuple[int, ...]) -> tuple[Ints, ...]:
    """Return the symmetry label of each orbital, as one array for each set of orbitals."""
    labels = real("orbsym", orbsym)
    if labels.shape != shape or (labels % 1).any():
        raise DiagMCError(f"orbsym must hold a whole number for each orbital, in an array of shape {shape}.")
    return tuple(labels.astype(np.intp).reshape(-1, shape[-1]))


def _checked(name: str, values: Any, norb: int, same_spin: bool) -> Array:
    """Return (pq|rs) as [p, q, r, s] if it was given whole, and otherwise between the pairs p ≥ q and r ≥ s.

    The values may be packed by pairs, or by the whole eight-fold symmetry, as in PySCF.
    """
    array, npair = finite(name, values), norb * (norb + 1) // 2
    if array.shape in ((norb,) * 4, (norb**2,) * 2):
        whole = array.reshape((norb,) * 4)
        if not _is_eightfold(whole) or (same_spin and not _agree(whole, whole.transpose(2, 3, 0, 1))):
            require_fourfold(name, whole, same_spin, subscripted(name))
        return whole
    if not _is_real(array):
        raise DiagMCError(f"{name} is complex, and so cannot be packed. Give it with shape {(norb,) * 4}.")
    array = array.real
    if same_spin and array.shape == (npair * (npair + 1) // 2,):
        return array[pair_table(np.arange(npair))]
    if array.shape != (npair, npair):
        raise DiagMCError(
            f"{name} has shape {array.shape}, which does not suit the {norb} orbitals of h1. "
            f"Give (pq|rs) with shape {(norb,) * 4}, or packed by pairs with shape {(npair, npair)}."
        )
    if same_spin and not _agree(array, array.T):
        raise DiagMCError(f"In {name}, (pq|rs) differs from (rs|pq). Give every element, in chemists' order.")
    return array


def _by_pairs(integrals: Floats) -> Floats:
    """Return integrals from `_checked` as a matrix between the pairs p ≥ q and r ≥ s."""
    if integrals.ndim == 2:
        return integrals
    rows, columns = np.tril_indices(len(integrals))
    return integrals[rows[:, None], columns[:, None], rows, columns]


def _is_eightfold(integrals: Array) -> bool:
    """Return whether integrals from `_checked` are real, with (pq|rs) = (qp|rs) = (pq|sr)."""
    return integrals.ndim == 2 or (
        _is_real(integrals) and all(_agree(integrals, integrals.swapaxes(axis, axis + 1)) for axis in (0, 2))
    )


def _is_real(array: Array) -> bool:
    return not np.iscomplexobj(array) or np.abs(array.imag).max() <= ROUNDING


def _agree(first: Array, second: Array) -> bool:
    return all(np.abs(one - other).max() <= ROUNDING for one, other in zip(first, second, strict=True))
