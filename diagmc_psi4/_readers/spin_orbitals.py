"""Read a Hamiltonian from a user's arrays over spin orbitals, real or complex."""

from numbers import Integral
from typing import Any

import numpy as np

from .._base.errors import DiagMCError
from .._fermions.hartree_fock import Fermions
from .._fermions.reference import check_size, system_from_fermions
from .._integrals.system import System
from .array_checks import asymmetry, finite, numbers, one_number, require_hermitian, subscripted


def system_from_spin_orbitals(
    h: Any, v: Any, nelec: int, constant: float, memory: float | str | None, orbitals: str
) -> System:
    """Check the arguments of `Hamiltonian.from_spin_orbitals`, and return their system."""
    one, given = finite("h", h), numbers("v", v)
    if one.ndim != 2 or one.shape[0] != one.shape[1] or not one.size:
        raise DiagMCError(f"h has shape {one.shape}. Give an (n, n) matrix over all spin orbitals.")
    count = len(one)
    if given.shape != (count,) * 4:
        raise DiagMCError(
            f"v has shape {given.shape}, which does not suit the {count} spin orbitals of h. "
            f"Give <pq||rs> with shape {(count,) * 4}."
        )
    if isinstance(nelec, bool) or not isinstance(nelec, Integral) or not 0 <= nelec <= count:
        raise DiagMCError(f"nelec must be the number of particles, from 0 to {count}, not {nelec!r}.")
    shift = one_number("constant", constant)

    dtype = np.dtype(complex if np.iscomplexobj(given) else float)
    check_size(
        count, dtype.itemsize, 1, 0 if given.dtype == dtype and given.flags.c_contiguous else 1, memory
    )
    checked = finite("v", given)
    if np.iscomplexobj(given) and not np.iscomplexobj(checked):  # its real part is copied out
        check_size(count, checked.itemsize, 2, 1, memory)
    two = np.ascontiguousarray(checked)
    require_hermitian("h", one, (1, 0))
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2)):
        if finding := asymmetry(two, axes, subscripted("v"), sign=-1):
            raise DiagMCError(
                f"v is not antisymmetric: {finding}. Give <pq||rs> = <pq|rs> − <pq|sr>, in physicists' order."
            )
    require_hermitian("v", two, (2, 3, 0, 1))

    fermions = Fermions(shift, one, two, np.arange(count) < nelec, np.zeros(count, dtype=np.intp))
    is_users = np.may_share_memory(two, given)
    return system_from_fermions(fermions, orbitals, memory, {"integrals": "arrays"}, is_users=is_users)
