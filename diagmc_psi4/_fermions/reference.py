"""Turn a Hamiltonian in any spin orbitals into a `System` in the semicanonical orbitals of its determinant.

The limits that say whether orbitals solve Hartree-Fock are those of `_orbitals/semicanonical.py`. Its
"irreps" are here the spins, where H conserves them. Their product by XOR is conserved too, as an irrep's is.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from .._base.errors import DiagMCError
from .._base.machine import memory_ceiling
from .._base.settings import format_bytes, parse_settings
from .._integrals.integrals import Integrals
from .._integrals.orbitals import Orbitals
from .._integrals.system import System
from .._orbitals.semicanonical import LOOSELY_CONVERGED, Fock, Reference, split_level_warnings
from .._theory.spin_orbitals import Array
from .hartree_fock import Fermions, solve_hartree_fock
from .integrals import FermionIntegrals

_LARGEST_COPY = 500_000_000
"""The bytes above which a user's array that needs no rotation is used as it is, and not copied."""
_SLICES_AT_ONCE = 6
"""The most arrays of size N³ that checking or rotating the integrals holds."""


def check_size(count: int, itemsize: int, held: int, new: float, memory: float | str | None) -> None:
    """Refuse arrays of <pq||rs> over `count` spin orbitals that do not fit: `held` ones and `new` ones."""
    limit = parse_settings({"memory": memory}).memory
    to_come = itemsize * int(new * count**4 + _SLICES_AT_ONCE * count**3)
    needed = to_come + itemsize * held * count**4
    room, ceiling = memory_ceiling(1) or (to_come, "")
    start = f"The integrals of {count} spin orbitals need {format_bytes(needed)} of memory, but"
    if needed > limit:
        raise DiagMCError(
            f"{start} the setting is {format_bytes(limit)}. Raise `memory`, or use fewer orbitals."
        )
    if to_come > room:
        raise DiagMCError(f"{start} {ceiling} does not leave that. Raise that limit, or use fewer orbitals.")


def system_from_fermions(
    fermions: Fermions,
    choice: str,
    memory: float | str | None,
    origin: Mapping[str, str],
    frozen: tuple[int, int] = (0, 0),
    is_users: bool = False,
) -> System:
    """Return the system of active semicanonical spin orbitals.

    `choice` is the `orbitals` setting, and `origin` holds the reader's lines for the report. `frozen` counts
    the occupied and the virtual orbitals of each spin to leave out. `is_users` says that v is the user's own
    array.
    """
    v, count = fermions.v, len(fermions.h)
    solved = solve_hartree_fock(fermions) if choice == "solve" else np.eye(count)
    density = solved * fermions.occupied @ solved.conj().T
    fock = fermions.fock(density)
    reference = Reference((Fock(solved.conj().T @ fock @ solved, fermions.spins, fermions.occupied),))
    warnings = _check_hartree_fock(reference) if choice == "hf" else ()

    whole = reference.semicanonical(choice)
    active = whole[0].frozen([frozen[0]] * 2, [frozen[1]] * 2)
    warnings += split_level_warnings(whole, [active])
    rotation = solved @ active.rotation
    is_kept = np.array_equal(rotation, np.eye(count))
    borrowed = is_users and is_kept and v.nbytes > _LARGEST_COPY
    if not is_kept or (is_users and not borrowed):
        check_size(count, np.result_type(v, rotation).itemsize, 1, 1, memory)
        v = v.copy() if is_kept else _rotated(v, rotation)

    orbitals = active.orbitals, Orbitals(np.empty(0), np.empty(0, dtype=np.intp), 0)
    if active.orbitals.fov is not None:
        orbitals = orbitals[0], replace(orbitals[1], fov=np.empty((0, 0)))
    notes = {
        "spin orbitals": f"{len(v)}, {'complex' if np.iscomplexobj(v) else 'real'}",
        "orbitals": _describe(reference, choice),
    }
    integrals = cast(Integrals, FermionIntegrals(orbitals, v, borrowed))
    limit = None if memory is None else parse_settings({"memory": memory}).memory
    return System(fermions.energy(density, fock), orbitals, integrals, {**origin, **notes}, limit, warnings)


def _describe(reference: Reference, choice: str) -> str:
    if reference.is_coupled(choice):
        return "semicanonical, of the determinant as given"
    return "Hartree-Fock, solved in the space given" if choice == "solve" else "Hartree-Fock"


def _check_hartree_fock(reference: Reference) -> tuple[str, ...]:
    """Refuse orbitals that are no Hartree-Fock solution, and return a warning if they are a loose one."""
    [fock] = reference.focks
    couplings = np.abs(fock.matrix - np.diag(fock.matrix.diagonal()))
    if reference.kind is None or reference.is_rotated("hf"):
        couplings *= fock.occupied[:, None] != fock.occupied
    if couplings.max() <= LOOSELY_CONVERGED * reference.scale or not fock.occupied.any():
        return ()
    p, q = sorted(np.unravel_index(couplings.argmax(), couplings.shape))
    finding = (
        f"the Fock matrix couples spin orbitals {p + 1} and {q + 1} (counting from 1) "
        f"by {couplings.max():.1e}"
    )
    if reference.kind is None:
        raise DiagMCError(
            f"The orbitals are not canonical Hartree-Fock orbitals, nor a rotation of them: {finding}. "
            "orbitals='given' (--orbitals given) perturbs round this determinant as it is, and "
            "orbitals='solve' (--orbitals solve) first solves Hartree-Fock. Check also the number of "
            "particles, and the order of the integrals' indices."
        )
    return (
        f"The orbitals are only nearly canonical: {finding}. The series leaves this out, and the error bar "
        "does not cover it. Take it in with orbitals='given' (--orbitals given).",
    )


def _rotated(v: Array, rotation: Array) -> Array:
    """Return <pq||rs> over the orbitals rotation[old, new]. Only one new array of size N⁴ is needed."""
    old, new = rotation.shape
    bra = rotation.conj()
    out = np.empty((old, new, new, new), np.result_type(v, rotation))
    for p, block in enumerate(v):
        for matrix in (bra, rotation, rotation):  # each rotates the first index, and moves it to the end
            block = block.reshape(old, -1).T @ matrix
        out[p] = block.reshape(new, new, new)
    for q in range(new):
        out[:new, q] = np.tensordot(bra, out[:, q], (0, 0))
    return out[:new]
