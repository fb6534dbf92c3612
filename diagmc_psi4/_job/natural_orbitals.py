"""Frozen natural orbitals: a smaller virtual space, and the part of order 2 that it lacks.

For each spin, the virtual block of the second-order density is

    D_ab = ½ Σ_ijc t_ij^ac t_ij^bc + Σ_i t_i^a t_i^b,   with t_i^a = f_ia / (ε_i − ε_a).

Its eigenvectors of largest occupation are kept, and made semicanonical.
"""

import copy
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import symmetric_eigenvectors, symmetric_product
from .._base.methods import DROPPED_DOUBLES, DROPPED_SINGLES
from .._base.parallel import in_parallel, on_threads
from .._base.settings import Settings
from .._integrals.integrals import Access
from .._integrals.orbitals import ALPHA, BETA, Orbitals
from .._integrals.system import System
from .._orbitals.degenerate import with_fixed_rotations
from .._orbitals.semicanonical import Fock
from .._sampling.terms import ExactTerm, Plan, Term
from .preflight import check_gap, excitable_pairs, memory_left, planned_memory

_DEFAULT_TOLERANCE = 1e-6
"""As in Psi4."""
_ARRAYS_OF_A_HOLE = 5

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
    doubles: float = 0.0
    same_spin: float = 0.0
    """Of the doubles."""
    singles: float = 0.0


@dataclass(frozen=True)
class Correction:
    whole: SecondOrder
    """With all virtual orbitals."""
    seconds: float

    def added_to(self, plan: Plan, system: System, scheme: str) -> Plan:
        """With the terms that make order 2, and each of its spin components, those of the whole space."""
        if plan.same_spin is not None:
            exact = {one.term.name: one.energy for one in plan.exact if one.term.order == 2}
            kept = SecondOrder(exact["doubles"], plan.same_spin, exact.get("singles", 0.0))
        else:  # a walk samples order 2, and a plan without one has no terms
            kept = second_order(system)[0] if plan.samplers else SecondOrder()
        dropped = [ExactTerm(Term(DROPPED_DOUBLES, 2), self.whole.doubles - kept.doubles, self.seconds)]
        if self.whole.singles:
            dropped.append(ExactTerm(Term(DROPPED_SINGLES, 2), self.whole.singles - kept.singles, 0.0))
        terms = sorted([*plan.exact, *dropped], key=lambda one: one.term.order)
        return replace(plan, exact=tuple(terms), same_spin=self.whole.same_spin if scheme == "auto" else None)


def truncate(system: System, settings: Settings) -> tuple[System, Correction]:
    """The system over the natural orbitals that are kept."""
    start, distinct = time.process_time(), system.orbitals[: 1 if system.restricted else 2]
    tolerance = _DEFAULT_TOLERANCE if settings.occ_tolerance is None else settings.occ_tolerance
    with on_threads(settings.threads):
        whole, densities = second_order(_prepared_copy(system, settings))
        natural = [_natural_orbitals(*one) for one in zip(distinct, densities, strict=True)]
        # Doubled, since Psi4's tolerance counts both spins.
        counts = [int(np.sum(2 * occupations >= tolerance)) for occupations, *_ in natural]
        if (held := _held.get()) is not None:
            counts = held.setdefault(tuple((one.nocc, one.nvir) for one in distinct), counts)
        spins = [
            _semicanonical(old, irreps[:count], vectors[:, :count])
            for old, (_, irreps, vectors), count in zip(distinct, natural, counts, strict=True)
        ]
        orbitals, rotations = (spins[0][0], spins[-1][0]), (spins[0][1], spins[-1][1])
        integrals = system.integrals.over(orbitals, rotations)
    shares = (f"{count} of {old.nvir}" for count, old in zip(counts, distinct, strict=True))
    note = {"natural virtuals": f"{' alpha, '.join(shares)}{' beta' * (len(counts) - 1)}"}
    origin = {**system.origin, **note, "occupation tolerance": f"{tolerance:g}"}
    smaller = replace(system, orbitals=orbitals, integrals=integrals, origin=origin, with_stored_fock=None)
    return smaller, Correction(whole, time.process_time() - start)


def second_order(system: System) -> tuple[SecondOrder, list[Floats]]:
    """Also D, for each distinct spin. It needs prepared integrals, and takes one hole at a time."""
    pairs, distinct = excitable_pairs(system), (ALPHA,) if system.restricted else (ALPHA, BETA)
    differences = [one.energies[one.span("o"), None] - one.energies[one.span("v")] for one in system.orbitals]

    def of_hole(spin: int, i: int) -> tuple[Floats, Floats]:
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
        for energies, density in in_parallel(partial(of_hole, spin), range(one.nocc)):
            opposite_and_same += energies
            lower += density
        densities.append(lower + np.tril(lower, -1).T)
        if one.fov is not None:
            t1_1 = one.fov / differences[spin]
            singles += float(np.sum(t1_1 * one.fov))
            densities[-1] += t1_1.T @ t1_1
    opposite, same = (opposite_and_same * 2 / len(distinct)).tolist()
    return SecondOrder(opposite + same, same, singles * 2 / len(distinct)), densities


def _prepared_copy(system: System, settings: Settings) -> System:
    """Its integrals are freed with it, before those of the smaller space are made."""
    if excitable_pairs(system) or system.has_fov:
        check_gap(system)
    integrals = copy.copy(system.integrals)
    if excitable_pairs(system):
        o, v = (max(getattr(one, size) for one in system.orbitals) for size in ("nocc", "nvir"))
        needed = 8 * (_ARRAYS_OF_A_HOLE * settings.threads + 1) * o * v**2
        needed += integrals.memory_needed(Access.PAIRS, settings.threads)
        spare = planned_memory(system, needed, settings) - needed
        integrals.prepare(Access.PAIRS, min(spare, memory_left(system, needed, needed, settings)))
    return replace(system, integrals=integrals)


def _natural_orbitals(orbitals: Orbitals, density: Floats) -> tuple[Floats, Ints, Floats]:
    """Their occupations, which fall; their irreps; and the vectors as [virtual, natural orbital]."""
    irreps = orbitals.irreps[orbitals.span("v")]
    occupations, vectors = np.zeros(len(irreps)), np.zeros(density.shape)
    for irrep in set(irreps):
        own = np.flatnonzero(irreps == irrep)
        occupations[own], vectors[np.ix_(own, own)] = symmetric_eigenvectors(density[np.ix_(own, own)])
    falling = np.argsort(-occupations, kind="stable")
    return np.maximum(occupations[falling], 0.0), irreps[falling], vectors[:, falling]


def _semicanonical(old: Orbitals, irreps: Ints, virtuals: Floats) -> tuple[Orbitals, Floats]:
    """The holes and these virtual orbitals, and the rotation to them as [old, new]."""
    o, v = old.span("o"), old.span("v")
    basis, fock = np.zeros((len(old.energies), old.nocc + len(irreps))), np.diag(old.energies)
    basis[o, o], basis[v, old.nocc :] = np.eye(old.nocc), virtuals
    if old.fov is not None:
        fock[o, v], fock[v, o] = old.fov, old.fov.T
    occupied = np.arange(basis.shape[1]) < old.nocc
    smaller = Fock(basis.T @ fock @ basis, np.concatenate([old.irreps[o], irreps]), occupied)
    new = smaller.semicanonical(rotate=True, coupled=old.fov is not None)
    return with_fixed_rotations(new.orbitals, basis @ new.rotation)
