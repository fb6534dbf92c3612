"""Read a Hamiltonian from a user's arrays, in the shapes and the index order that PySCF gives them."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Floats, Ints
from .._base.errors import DiagMCError
from .._integrals.packed import ROUNDING, PackedHamiltonian, check_size, pair_table, split_electrons
from .._integrals.system import System
from .._orbitals.frozen_spaces import FrozenSpaces
from .from_packed import system_from_packed


def system_from_arrays(
    h1: ArrayLike,
    eri: Any,
    nelec: int | Sequence[int],
    constant: float,
    orbsym: ArrayLike | None,
    memory: float | str | None,
    orbitals: str,
    frozen: FrozenSpaces,
) -> System:
    """Check the arguments of `Hamiltonian.from_arrays`, which describes them, and return their system."""
    one = _real("h1", h1)
    if one.ndim < 2 or one.shape[:-2] not in ((), (2,)) or one.shape[-1] != one.shape[-2] or not one.size:
        raise DiagMCError(f"h1 has shape {one.shape}. Give an (n, n) matrix, or one for each spin.")
    if np.abs(one - one.swapaxes(-1, -2)).max() > ROUNDING:
        raise DiagMCError("h1 is not symmetric. Give the whole matrix, over real orbitals.")
    norb, unrestricted = one.shape[-1], one.ndim == 3
    electrons = _electrons(nelec, norb)
    check_size(norb, unrestricted or electrons[0] != electrons[1], memory)
    shift = _real("constant", constant)
    if shift.ndim:
        raise DiagMCError(f"constant must be one number, not an array of shape {shift.shape}.")

    if not unrestricted:
        two = {(0, 0): _packed("eri", eri, norb, same_spin=True)}
    elif isinstance(eri, Sequence | np.ndarray) and len(eri) == 3 and np.ndim(eri[1]) in (2, 4):
        two = {
            (s, t): _packed(f"eri[{s + t}]", eri[s + t], norb, same_spin=s == t)
            for s, t in ((0, 0), (0, 1), (1, 1))
        }
    else:
        raise DiagMCError("With an h1 for each spin, eri must be three arrays: (αα|αα), (αα|ββ) and (ββ|ββ).")

    matrices = tuple(one.reshape(-1, norb, norb))
    labels = None if orbsym is None else _labels(orbsym, one.shape[:-1])
    packed = PackedHamiltonian(float(shift), matrices, two, electrons, labels)
    return system_from_packed(packed, orbitals, frozen, {"integrals": "arrays"})


def _real(name: str, values: Any) -> Floats:
    """Return the values as an array of finite real numbers, or refuse the argument by its `name`."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise DiagMCError(f"{name} must be an array of numbers, but its parts differ in shape.") from error
    if array.dtype.kind not in "iufc":
        raise DiagMCError(f"{name} must hold numbers, not {array.dtype.name}.")
    if not np.isfinite(array).all():
        raise DiagMCError(f"{name} holds a NaN or an infinity. Check the calculation that produced it.")
    if array.dtype.kind == "c" and np.abs(array.imag).max(initial=0.0) > ROUNDING:
        raise DiagMCError(f"{name} is complex. Use real orbitals: cosines and sines in place of plane waves.")
    return np.asarray(array.real, dtype=np.float64)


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
    labels = _real("orbsym", orbsym)
    if labels.shape != shape or (labels % 1).any():
        raise DiagMCError(f"orbsym must hold a whole number for each orbital, in an array of shape {shape}.")
    return tuple(labels.astype(np.intp).reshape(-1, shape[-1]))


def _packed(name: str, values: Any, norb: int, same_spin: bool) -> Floats:
    """Return (pq|rs) as a matrix between the pairs p ≥ q and r ≥ s, after checking its symmetry.

    The values may be the whole array, or packed by four-fold or eight-fold symmetry as in PySCF.
    """
    array, npair = _real(name, values), norb * (norb + 1) // 2
    if array.shape in ((norb,) * 4, (norb**2,) * 2):
        whole = array.reshape((norb,) * 4)
        for p, block in enumerate(whole):
            _require_equal(name, block, whole[:, p], "(qp|rs)")
            _require_equal(name, block, block.swapaxes(1, 2), "(pq|sr)")
        rows, columns = np.tril_indices(norb)
        array = whole[rows[:, None], columns[:, None], rows, columns]
    elif same_spin and array.shape == (npair * (npair + 1) // 2,):
        return array[pair_table(np.arange(npair))]
    elif array.shape != (npair, npair):
        raise DiagMCError(
            f"{name} has shape {array.shape}, which does not suit the {norb} orbitals of h1. "
            f"Give (pq|rs) with shape {(norb,) * 4}, or packed by pairs with shape {(npair, npair)}."
        )
    if same_spin:
        _require_equal(name, array, array.T, "(rs|pq)")
    return array


def _require_equal(name: str, integrals: Floats, swapped: Floats, partner: str) -> None:
    if np.abs(integrals - swapped).max() > ROUNDING:
        raise DiagMCError(
            f"{name} lacks the eight-fold symmetry of real orbitals: (pq|rs) differs from {partner}. "
            "Give the integrals in chemists' order, not antisymmetrised, and over real orbitals."
        )
