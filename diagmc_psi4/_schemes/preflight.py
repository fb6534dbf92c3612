"""Checks that come before any long work: whether a job must be refused, and whether its series vanishes."""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Floats
from .._base.blas import thread_pools
from .._base.errors import DiagMCError
from .._base.machine import memory_ceiling, memory_limit
from .._base.settings import Settings, format_bytes
from .._integrals.integrals import SpinPair
from .._integrals.system import System

_HELD_BEFORE = 400_000_000
"""The bytes that are set aside for Python and Psi4 themselves.

This is a constant and not a measurement, because the remaining memory chooses the algorithm, and a seed
must fix the result.
"""
SMALLEST_GAP = 1e-6
"""The smallest HOMO-LUMO gap, in Eh. A smaller one is zero to within the convergence of an SCF."""
NO_COUPLING = 1e-14
"""The size, in Eh, below which an integral counts as zero. Those that symmetry forbids are smaller."""


def has_excitations(system: System) -> bool:
    """Return whether the perturbation can excite the determinant at all. If not, every order is zero."""
    return bool(system.excitable_pairs) or system.has_fov


def exchange_rows(system: System, spins: SpinPair) -> Iterator[Floats]:
    """Yield (ia|jb) as [a, j, b], for one i after another."""
    for i in range(system.orbitals[spins[0]].nocc):
        yield system.integrals.block("ovov", spins, (slice(i, i + 1),))[0]


def is_coupled(system: System) -> bool:
    """Return whether any f_ia or prepared <ij||ab> is non-zero. Every diagram starts with one of them."""
    if system.has_fov:
        return True
    for spins in system.excitable_pairs:
        for row in exchange_rows(system, spins):
            coupling = row - row.transpose(2, 1, 0) if spins[0] == spins[1] else row
            if not (np.abs(coupling) < NO_COUPLING).all():  # NaN counts as coupled
                return True
    return False


def check_gap(system: System) -> None:
    """Refuse a zero or negative HOMO-LUMO gap. Excitations conserve spin, so each spin has its own gap."""
    for name, orbitals in zip(("alpha ", "beta "), system.orbitals, strict=True):
        if not (orbitals.nocc and orbitals.nvir):
            continue
        gap = orbitals.energies[orbitals.span("v")].min() - orbitals.energies[orbitals.span("o")].max()
        if not gap >= SMALLEST_GAP:
            spin = "" if system.restricted or not len(system.orbitals[1].energies) else name
            fault = "is negative" if gap < -SMALLEST_GAP else "vanishes"
            raise DiagMCError(
                f"The {spin}HOMO-LUMO gap {fault} ({gap:.2g} Eh), so the MPn series has no meaning. "
                "Check the occupations, or use a reference that lifts the degeneracy, such as UHF."
                + system.has_fov
                * " Sites or atomic orbitals in a file need orbitals='solve'."
            )


def check_fov(has_fov: bool, settings: Settings) -> None:
    """Refuse f_ia ≠ 0 except through order 5 of the default scheme. No other term has that vertex."""
    scheme, order = settings.scheme, settings.order
    if has_fov and (scheme != "auto" or order > 5):
        what = f"Order {order} needs" if scheme == "auto" else f"The diagrams of the {scheme} scheme need"
        raise DiagMCError(
            f"{what} RHF or UHF orbitals, but these have a non-zero f_ia, as ROHF, Kohn-Sham and "
            "κ-OOMP2 ones do. Use the auto scheme through order 5, or an RHF or UHF reference with the "
            "default orbitals, 'hf'."
        )


def usable_memory(settings: Settings) -> int:
    """Return the bytes that the setting and the operating system's limit allow, less Python's and Psi4's."""
    return min(settings.memory, memory_limit() or settings.memory) - _HELD_BEFORE


def free_memory(settings: Settings) -> tuple[int, str]:
    """Return the bytes that the process can really still take, and the name of the limit on them.

    The figure is measured, so it may set the size of a cache but must never choose an algorithm.
    """
    thread_pools()  # loading BLAS takes address space
    return memory_ceiling(settings.threads) or (settings.memory, "")


def planned_memory(system: System, needed: int, settings: Settings) -> int:
    """Return `usable_memory`, but at least `needed`. Refuse a job that needs more than the setting."""
    if needed > settings.memory:
        raise DiagMCError(
            f"This job needs {format_bytes(needed)} of memory, but the memory setting is "
            f"{format_bytes(settings.memory)}. Raise it{_or_fit(system)}."
        )
    return max(needed, usable_memory(settings))


def memory_left(system: System, needed: int, chosen: int, settings: Settings) -> int:
    """Return the `free_memory` beyond the `chosen` bytes, or refuse a job that does not fit in it."""
    room, limit = free_memory(settings)
    if needed > room:
        raise DiagMCError(
            f"This job needs {format_bytes(needed)} of memory, but {limit} leaves it {format_bytes(room)}. "
            f"Raise that limit{_or_fit(system)}."
        )
    if chosen > room:
        raise DiagMCError(
            f"The memory setting lets this job take {format_bytes(chosen)}, but {limit} leaves it "
            f"{format_bytes(room)}. Lower the setting to that, or raise the limit."
        )
    return room - chosen


def long_sampling_warning(needed: int) -> str:
    """Return the warning for a job that lacks the `needed` bytes with which it would sum its triples."""
    return (
        "This job has too little memory to sum the triples exactly, and sampling them to this target error "
        f"will take far longer than that sum. Raise the memory to {format_bytes(needed + _HELD_BEFORE)}, "
        "or loosen the target error."
    )


def _or_fit(system: System) -> str:
    return ", or set mp_type df to fit the integrals" if system.origin.get("integrals") == "conv" else ""
