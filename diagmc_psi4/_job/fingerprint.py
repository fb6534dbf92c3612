"""Computes the `Identity` of a job, by which a checkpoint or another MPI rank recognises it.

Its invariants do not depend on the signs of the orbitals, or on rotations among degenerate ones.
"""

import numpy as np

from .._base.settings import Settings
from .._contractions.doubles import first_order
from .._fermions.integrals import fermion_integrals
from .._integrals.dense import DenseIntegrals
from .._integrals.integrals import Access
from .._integrals.orbitals import ALPHA, BETA
from .._integrals.system import System
from .._sampling.identity import Identity


def identity_of(system: System, settings: Settings) -> Identity:
    """Return the identity without its invariants, which need the integrals."""
    distinct = system.orbitals[:1] if system.restricted else system.orbitals
    return Identity(
        order=settings.order,
        scheme=settings.scheme,
        exact_topologies=list(settings.exact_topologies),
        unphysical_penalty=settings.unphysical_penalty,
        origin=dict(system.origin),
        reference_energy=float(system.reference_energy),
        orbital_energies={
            f"{spin} {space}": sorted(orbitals.energies[orbitals.span(space[0])].tolist())
            for spin, orbitals in zip(("alpha", "beta"), system.orbitals, strict=True)
            for space in ("occupied", "virtual")
        },
        method_name="" if settings.method.is_plain else settings.method.name,
        layout=[orbitals.irreps.tolist() for orbitals in distinct],
    )


def integral_invariants(system: System, access: Access) -> dict[str, float]:
    """Return numbers that tell one set of prepared integrals from another, by their stored names.

    The second-order energy suffices for integrals from a basis set. Integrals that are held whole also
    give their norm and their trace.
    """
    if general := fermion_integrals(system):
        return general.invariants()
    invariants = {"second-order energy": _second_order_doubles(system)}
    if system.has_fov:
        invariants["second-order energy of the singles"] = _second_order_singles(system)
    if access is Access.ELEMENTS or isinstance(system.integrals, DenseIntegrals):
        pairs = [(ALPHA, BETA)] * 3 if system.restricted else [(ALPHA, ALPHA), (ALPHA, BETA), (BETA, BETA)]
        norms = {spins: _norms(system, spins) for spins in set(pairs)}
        squares, trace = np.sum([norms[spins] for spins in pairs], axis=0)
        invariants["norm of the two-electron integrals"] = float(np.sqrt(squares))
        invariants["trace of the two-electron integrals"] = float(trace)
    return invariants


def _norms(system: System, spins: tuple[int, int]) -> tuple[float, float]:
    """Return Σ (pq|rs)² and Σ (pp|rr)."""
    whole = system.integrals.block("nnnn", spins)
    return float(np.einsum("pqrs,pqrs->", whole, whole)), float(np.einsum("pprr->", whole))


def _second_order_doubles(system: System) -> float:
    doubles = first_order(system)
    return doubles.through_denominators(doubles)


def _second_order_singles(system: System) -> float:
    return sum(
        float(np.sum(one.fov**2 / (one.energies[one.span("o"), None] - one.energies[one.span("v")])))
        for one in system.orbitals
        if one.fov is not None
    )
