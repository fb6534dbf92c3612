"""The `Identity` of a job, from its Hamiltonian and settings."""

import numpy as np

from ._hamiltonian.hamiltonian import Hamiltonian
from ._hamiltonian.integrals import Access
from ._hamiltonian.orbitals import ALPHA, BETA
from ._preflight import excitable_pairs
from ._sampling.identity import Identity
from ._settings import Settings


def identity_of(hamiltonian: Hamiltonian, settings: Settings) -> Identity:
    """All of it that needs no integrals."""
    distinct = hamiltonian._orbitals[:1] if hamiltonian._restricted else hamiltonian._orbitals
    return Identity(
        order=settings.order,
        scheme=settings.scheme,
        exact_topologies=list(settings.exact_topologies),
        unphysical_penalty=settings.unphysical_penalty,
        origin=dict(hamiltonian._origin),
        reference_energy=float(hamiltonian.reference_energy),
        orbital_energies={
            f"{spin} {space}": sorted(orbitals.energies[orbitals.span(space[0])].tolist())
            for spin, orbitals in zip(("alpha", "beta"), hamiltonian._orbitals, strict=True)
            for space in ("occupied", "virtual")
        },
        layout=[orbitals.irreps.tolist() for orbitals in distinct],
    )


def integral_invariants(hamiltonian: Hamiltonian, access: Access) -> dict[str, float]:
    """Needs prepared integrals. With less access, the scheme's exact terms cover the other blocks."""
    invariants = {"second-order energy": _second_order(hamiltonian)}
    if access is Access.ELEMENTS:
        pairs = (
            [(ALPHA, BETA)] * 3 if hamiltonian._restricted else [(ALPHA, ALPHA), (ALPHA, BETA), (BETA, BETA)]
        )
        norms = {spins: _norms(hamiltonian, spins) for spins in set(pairs)}
        squares, trace = np.sum([norms[spins] for spins in pairs], axis=0)
        invariants["norm of the two-electron integrals"] = float(np.sqrt(squares))
        invariants["trace of the two-electron integrals"] = float(trace)
    return invariants


def _norms(hamiltonian: Hamiltonian, spins: tuple[int, int]) -> tuple[float, float]:
    """Σ (pq|rs)² and Σ (pp|rr)."""
    whole = hamiltonian._integrals.block("nnnn", spins)
    return float(np.einsum("pqrs,pqrs->", whole, whole)), float(np.einsum("pprr->", whole))


def _second_order(hamiltonian: Hamiltonian) -> float:
    """Σ (ia|jb) [(ia|jb) - (ib|ja)] / 2Δ for like spins, and Σ (ia|jb)² / Δ for unlike ones."""
    energy = 0.0
    for spins in excitable_pairs(hamiltonian):
        first, second = (
            orbitals.energies[orbitals.span("o"), None] - orbitals.energies[orbitals.span("v")]
            for orbitals in (hamiltonian._orbitals[spin] for spin in spins)
        )
        for row, gaps in zip(hamiltonian._integrals.block("ovov", spins), first, strict=True):
            partner = (row - row.transpose(2, 1, 0)) / 2 if spins[0] == spins[1] else row
            energy += float(np.sum(row * partner / (gaps[:, None, None] + second)))
    return energy
