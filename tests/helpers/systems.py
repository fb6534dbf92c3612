"""Hamiltonians for tests: molecules from Psi4, and small random models."""

import dataclasses
import functools
import json
from pathlib import Path

import numpy as np

from diagmc_psi4 import Hamiltonian
from diagmc_psi4._integrals.dense import DenseIntegrals
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._integrals.orbitals import Orbitals
from diagmc_psi4._integrals.system import System
from diagmc_psi4._readers.hamiltonian import system_of

DATA = Path(__file__).parents[1] / "data"
REFERENCES = {
    row["id"]: row for name in ("mpn.json", "published.json") for row in json.loads((DATA / name).read_text())
}


def reference_series(name):
    return {int(order): energy for order, energy in REFERENCES[name]["orders"].items()}


def reference_misses(name, result):
    """(ours - the row's) / error for each order, and for the triples of order 4 where the row has them."""
    row = REFERENCES[name]
    # Four times this is the precision of a published row, or what the SCF's convergence leaves in ours.
    precision = 2.5e-7 if "scf_type" in row else 1e-8
    found = {order: (ours, row["orders"][str(order)]) for order, ours in result.orders.items()}
    for term in result.terms:
        if (term.order, term.name) == (4, "triples") and "triples_4" in row:
            found["T"] = term, row["triples_4"]
    return {
        key: (ours.energy - exact) / np.hypot(ours.error, precision) for key, (ours, exact) in found.items()
    }


def set_up_psi4(geometry, basis, **options):
    """Make this Psi4's active molecule, with clean options and a tight SCF."""
    import psi4

    psi4.core.clean()
    psi4.core.clean_options()
    psi4.core.clean_variables()
    psi4.core.be_quiet()
    psi4.geometry(geometry)
    psi4.set_options({"basis": basis, "scf_type": "pk", "e_convergence": 1e-11, "d_convergence": 1e-9})
    psi4.set_options(options)


def set_up_reference(name, **options):
    row = REFERENCES[name]
    own = {key: row[key] for key in ("reference", "freeze_core", "scf_type") if key in row}
    set_up_psi4(row["geometry"], row["basis"], **(own | {"mp_type": row["type"]} | options))


def run_scf():
    import psi4

    return psi4.energy("scf", return_wfn=True)[1]


@functools.cache
def molecule(name):
    set_up_reference(name)
    return prepared(Hamiltonian.from_psi4(run_scf()))


def prepared(hamiltonian):
    system_of(hamiltonian).integrals.prepare(Access.ELEMENTS, 2_000_000_000)
    return hamiltonian


def random_model(nocc, norb, seed=0, irreps=1, strength=0.1, fov=0.0):
    """Random orbital energies and integrals. `nocc` is a number (closed shell) or (alpha, beta)."""
    rng = np.random.default_rng(seed)

    def one_spin(occupied):
        energies = rng.uniform(0.4, 1.5, norb) * np.where(np.arange(norb) < occupied, -1, 1)
        labels = np.concatenate([np.sort(np.arange(count) % irreps) for count in (occupied, norb - occupied)])
        factors = rng.normal(size=(8, norb, norb))
        factors *= (labels[:, None] ^ labels) == (np.arange(8) % irreps)[:, None, None]
        allowed = labels[:occupied, None] == labels[occupied:]
        f = fov * rng.normal(size=allowed.shape) * allowed if fov else None
        return Orbitals(energies, labels, occupied, f), factors + factors.transpose(0, 2, 1)

    alpha, beta = [one_spin(nocc)] * 2 if isinstance(nocc, int) else map(one_spin, nocc)
    orbitals, factors = zip(alpha, beta, strict=True)
    arrays = {
        (s, t): strength / 8 * np.einsum("Qpq,Qrs->pqrs", factors[s], factors[t])
        for s, t in ((0, 0), (0, 1), (1, 1))
    }
    return Hamiltonian(System(0.0, orbitals, DenseIntegrals(orbitals, arrays)))


def changed(hamiltonian, **fields):
    return Hamiltonian(dataclasses.replace(system_of(hamiltonian), **fields))


def rotated(hamiltonian, rotation):
    """The same orbital energies, with the integrals over other orbitals."""
    system = system_of(hamiltonian)
    arrays = {
        spins: np.einsum(
            "pqrs,pi,qj,rk,sl->ijkl", system.integrals.block("nnnn", spins), *[rotation] * 4, optimize=True
        )
        for spins in ((0, 0), (0, 1), (1, 1))
    }
    return changed(hamiltonian, integrals=DenseIntegrals(system.orbitals, arrays))
