"""The virtual natural orbitals of second order, for the frozen natural orbital (FNO) approximation.

For each spin, the virtual block of the second-order density is

    D_ab = ½ Σ_ijc t_ij^ac t_ij^bc + Σ_i t_i^a t_i^b,   with t_i^a = f_ia / (ε_i − ε_a).

Its eigenvectors of largest occupation are kept, and rotated among themselves so that the Fock matrix is
diagonal in them (Taube and Bartlett, Collect. Czech. Chem. Commun. 70, 837 (2005)).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import symmetric_eigenvectors, symmetric_product
from .._base.errors import DiagMCError
from .._base.parallel import in_parallel
from .._base.settings import Settings
from .._integrals.orbitals import ALPHA, BETA, Orbitals
from .._integrals.system import System
from .degenerate import with_fixed_rotations
from .semicanonical import Fock

_DEFAULT_TOLERANCE = 1e-6
"""The default of Psi4's OCC_TOLERANCE."""
_SAME_OCCUPATION = 1e-6
"""The relative difference below which two occupations count as degenerate."""
_NO_OCCUPATION = 1e-14
"""The occupation below which an eigenvalue of the density is only rounding."""
_SPLIT_LEVEL_WARNING = (
    "The cut of the natural orbitals splits a degenerate level. The energy may then depend on the arbitrary "
    "rotation within that level, which the error bar leaves out. Keep all of it or none."
)
_ARRAYS_PER_THREAD = 5
"""The number of arrays [a, j, b] that a thread holds while it works on one occupied orbital."""

Counts = dict[tuple[tuple[int, int], ...], list[int]]
"""The virtual orbitals that each spin keeps, by the sizes of its whole spaces."""
_held: ContextVar[Counts | None] = ContextVar("held", default=None)


@contextmanager
def holding(counts: Counts | None) -> Iterator[None]:
    """A job in the block keeps as many orbitals as the first of its size that `counts` has seen.

    In a finite difference, one orbital more would be a step in the energy.
    """
    token = _held.set(counts)
    try:
        yield
    finally:
        _held.reset(token)


@dataclass(frozen=True)
class SecondOrder:
    """The parts of the second-order energy, in Eh."""

    doubles: float = 0.0
    same_spin: float = 0.0
    """The part of `doubles` that comes from pairs of like spin."""
    singles: float = 0.0


def in_natural_orbitals(system: System, densities: list[Floats], settings: Settings) -> System:
    """Return the system over the virtual natural orbitals that the settings keep.

    `densities` holds D[a, b] for each distinct spin. The new integrals are not yet prepared.
    """
    distinct = system.orbitals[: 1 if system.restricted else 2]
    natural = [_natural_orbitals(*one) for one in zip(distinct, densities, strict=True)]
    kept = [_kept(occupations, irreps, settings) for occupations, irreps, _ in natural]
    if (held := _held.get()) is not None and not settings.active_nat_orbs:
        sizes = tuple((one.nocc, one.nvir) for one in distinct)
        kept = [np.arange(count) for count in held.setdefault(sizes, list(map(len, kept)))]
    spins = [
        _semicanonical(old, irreps[places], vectors[:, places])
        for old, (_, irreps, vectors), places in zip(distinct, natural, kept, strict=True)
    ]
    orbitals, rotations = (spins[0][0], spins[-1][0]), (spins[0][1], spins[-1][1])
    shares = (f"{len(places)} of {old.nvir}" for places, old in zip(kept, distinct, strict=True))
    note = {"natural virtuals": f"{' alpha, '.join(shares)}{' beta' * (len(kept) - 1)}"}
    splits_a_level = any(_splits_a_level(one[0], places) for one, places in zip(natural, kept, strict=True))
    return replace(
        system,
        orbitals=orbitals,
        integrals=system.integrals.over(orbitals, rotations),
        origin={**system.origin, **note, **_cut_note(settings)},
        warnings=system.warnings + (_SPLIT_LEVEL_WARNING,) * splits_a_level,
        with_stored_fock=None,
    )


def _kept(occupations: Floats, irreps: Ints, settings: Settings) -> Ints:
    """Return the indices of the natural orbitals of one spin to keep. Their occupations must be falling."""
    if settings.active_nat_orbs:
        return _leading(settings.active_nat_orbs, irreps)
    if settings.occ_percentage == 100:  # this includes those of no occupation, which higher orders can use
        return np.arange(len(occupations))
    if settings.occ_percentage:  # as in Psi4, the orbital with which the percentage is reached is kept
        before = np.cumsum(occupations) - occupations
        return np.flatnonzero(before < settings.occ_percentage / 100 * occupations.sum())
    # The occupations are doubled, since Psi4's tolerance counts both spins.
    return np.flatnonzero(2 * occupations >= _tolerance(settings))


def _leading(counts: Sequence[int], irreps: Ints) -> Ints:
    """Return the indices of the first counts[h] orbitals of each irrep h. A single count spans all irreps."""
    groups = irreps if len(counts) > 1 else np.zeros_like(irreps)
    available = np.bincount(groups, minlength=len(counts)).tolist()
    if len(available) > len(counts) or any(np.greater(counts, available)):
        raise DiagMCError(
            f"active_nat_orbs asks for {list(counts)} natural orbitals, but the active virtual orbitals "
            f"number {available}. Give one count for all irreps, or one for each, within those numbers."
        )
    return np.concatenate([np.flatnonzero(groups == group)[:count] for group, count in enumerate(counts)])


def _tolerance(settings: Settings) -> float:
    return _DEFAULT_TOLERANCE if settings.occ_tolerance is None else settings.occ_tolerance


def _cut_note(settings: Settings) -> dict[str, str]:
    """Return the report's line on the setting that chose the orbitals."""
    if settings.active_nat_orbs:
        return {"active natural orbitals": str(list(settings.active_nat_orbs))}
    if settings.occ_percentage:
        return {"occupation percentage": f"{settings.occ_percentage:g}"}
    return {"occupation tolerance": f"{_tolerance(settings):g}"}


def _splits_a_level(occupations: Floats, kept: Ints) -> bool:
    """Return whether a kept and a dropped orbital have the same occupation, other than zero."""
    dropped = np.delete(occupations, kept)
    dropped = dropped[dropped > _NO_OCCUPATION]
    return bool(np.isclose(occupations[kept, None], dropped, rtol=_SAME_OCCUPATION, atol=0).any())


def memory_needed(system: System, threads: int) -> int:
    """Return the bytes that `second_order` needs, on top of those of the integrals."""
    o, v = (max(getattr(one, size) for one in system.orbitals) for size in ("nocc", "nvir"))
    return int(8 * (_ARRAYS_PER_THREAD * threads + 1) * o * v**2)


def second_order(system: System) -> tuple[SecondOrder, list[Floats]]:
    """Return the second-order energy, and D[a, b] for each distinct spin. The integrals must be prepared."""
    pairs, distinct = system.excitable_pairs, (ALPHA,) if system.restricted else (ALPHA, BETA)
    differences = [one.energies[one.span("o"), None] - one.energies[one.span("v")] for one in system.orbitals]

    def of_occupied(spin: int, i: int) -> tuple[Floats, Floats]:
        """Return orbital i's share of the (opposite, same)-spin energies, and of D's lower triangle."""
        energies, density = np.zeros(2), np.zeros((system.orbitals[spin].nvir,) * 2)
        exchange = None
        for other in (1 - spin, spin):
            if (min(spin, other), max(spin, other)) not in pairs:
                continue
            if exchange is None or not system.restricted:  # (ia|jb) as [a, j, b]
                exchange = system.integrals.block("ovov", (spin, other), (slice(i, i + 1),))[0]
            like = other == spin
            coupling = exchange - exchange.transpose(2, 1, 0) if like else exchange
            t2_1 = coupling / (differences[spin][i, :, None, None] + differences[other])
            energies[int(like)] = (0.25 if like else 0.5) * np.einsum("ajb,ajb->", t2_1, coupling)
            symmetric_product(t2_1.reshape(len(t2_1), -1), density, 0.5 if like else 1.0, accumulate=True)
        return energies, density

    opposite_and_same, singles, densities = np.zeros(2), 0.0, []
    for spin in distinct:
        one, lower = system.orbitals[spin], np.zeros((system.orbitals[spin].nvir,) * 2)
        for energies, density in in_parallel(partial(of_occupied, spin), range(one.nocc)):
            opposite_and_same += energies
            lower += density
        densities.append(lower + np.tril(lower, -1).T)
        if one.fov is not None:
            t1_1 = one.fov / differences[spin]
            singles += float(np.sum(t1_1 * one.fov))
            densities[-1] += t1_1.T @ t1_1
    opposite, same = (opposite_and_same * 2 / len(distinct)).tolist()
    return SecondOrder(opposite + same, same, singles * 2 / len(distinct)), densities


def _natural_orbitals(orbitals: Orbitals, density: Floats) -> tuple[Floats, Ints, Floats]:
    """Return the occupations in falling order, the irreps, and the vectors as [virtual, natural orbital]."""
    irreps = orbitals.irreps[orbitals.span("v")]
    occupations, vectors = np.zeros(len(irreps)), np.zeros(density.shape)
    for irrep in set(irreps):
        own = np.flatnonzero(irreps == irrep)
        occupations[own], vectors[np.ix_(own, own)] = symmetric_eigenvectors(density[np.ix_(own, own)])
    falling = np.argsort(-occupations, kind="stable")
    return np.maximum(occupations[falling], 0.0), irreps[falling], vectors[:, falling]


def _semicanonical(old: Orbitals, irreps: Ints, virtuals: Floats) -> tuple[Orbitals, Floats]:
    """Return the occupied orbitals with these virtual ones, and the rotation to them as [old, new]."""
    o, v = old.span("o"), old.span("v")
    basis, fock = np.zeros((len(old.energies), old.nocc + len(irreps))), np.diag(old.energies)
    basis[o, o], basis[v, old.nocc :] = np.eye(old.nocc), virtuals
    if old.fov is not None:
        fock[o, v], fock[v, o] = old.fov, old.fov.T
    occupied = np.arange(basis.shape[1]) < old.nocc
    smaller = Fock(basis.T @ fock @ basis, np.concatenate([old.irreps[o], irreps]), occupied)
    new = smaller.semicanonical(rotate=True, coupled=old.fov is not None)
    return with_fixed_rotations(new.orbitals, basis @ new.rotation)
