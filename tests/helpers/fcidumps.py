"""FCIDUMP files and arrays as Psi4 and PySCF hand them over."""

import functools
import gzip
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf
from pyscf.tools import fcidump

from diagmc_psi4 import Hamiltonian
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._theory.index_sums import IndexSums
from diagmc_psi4._theory.topologies import topologies
from helpers.oracle import exact_series
from helpers.systems import DATA, REFERENCES, run_scf, set_up_reference


def low_orders(hamiltonian):
    """The reference energy, E(2) and E(3): between them they use every kind of integral but ooov and ovvv."""
    sums = IndexSums(system_of(hamiltonian).orbitals, system_of(hamiltonian).integrals.block)
    return [hamiltonian.reference_energy, *(sum(sums.of(t).energy for t in topologies(n)) for n in (2, 3))]


def expected(name):
    row = REFERENCES[name]
    return [row["hf"], row["orders"]["2"], row["orders"]["3"]]


def written_by(writer):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "FCIDUMP"
        writer(str(path))
        return path.read_text()


@functools.cache
def psi4_text(name, energies=False, **options):
    import psi4

    set_up_reference(name, **options)
    wfn = run_scf()
    return written_by(lambda path: psi4.fcidump(wfn, path, ["EIGENVALUES"] if energies else []))


@functools.cache
def pyscf_scf(name, method=scf.HF, symmetry=False):
    row = REFERENCES[name]
    state, atoms = row["geometry"].split("\n", 1)
    spin = int(state.split()[1]) - 1
    molecule = gto.M(atom=atoms, basis=row["basis"], spin=spin, symmetry=symmetry, verbose=0)
    return method(molecule).run(conv_tol=1e-12, conv_tol_grad=1e-8, max_cycle=200)


def pyscf_text(mean_field, **options):
    return written_by(lambda path: fcidump.from_scf(mean_field, path, **options))


def pyscf_arrays(mean_field):
    """The arguments of `Hamiltonian.from_arrays`."""
    molecule, c = mean_field.mol, np.asarray(mean_field.mo_coeff)
    h1 = c.swapaxes(-1, -2) @ mean_field.get_hcore() @ c
    if c.ndim == 2:
        return h1, ao2mo.full(molecule, c), molecule.nelec, molecule.energy_nuc()
    eri = [ao2mo.general(molecule, (c[s], c[s], c[t], c[t])) for s, t in ((0, 0), (0, 1), (1, 1))]
    return h1, eri, molecule.nelec, molecule.energy_nuc()


def blocked_text(mean_field):
    """Molpro's unrestricted layout, put together from PySCF's writers."""
    h1, (aa, ab, bb), nelec, constant = pyscf_arrays(mean_field)
    norb, out = len(h1[0]), io.StringIO()
    fcidump.write_head(out, norb, nelec)
    blocks = [
        (fcidump.write_eri, eri) for eri in (ao2mo.restore(8, aa, norb), ao2mo.restore(8, bb, norb), ab)
    ]
    for write, block in blocks + [(fcidump.write_hcore, h) for h in h1]:
        write(out, block, norb)
        out.write(" 0.0 0 0 0 0\n")
    return out.getvalue().replace(" &END", "  IUHF=1,\n /") + f" {constant:.14f} 0 0 0 0\n"


STORED = json.loads((DATA / "fcidump" / "index.json").read_text())


def stored_text(name):
    return gzip.decompress((DATA / "fcidump" / f"{name}.gz").read_bytes()).decode()


def read(content, **options):
    path = Path("My {File}.dat")
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Hamiltonian.from_fcidump(path, **options)


def assert_is_stored(hamiltonian, name):
    """Its reference energy, and orders 2 to 4 by the recursion over determinants."""
    assert hamiltonian.reference_energy == pytest.approx(STORED[name]["reference_energy"], abs=1e-8)
    wanted = {int(order): energy for order, energy in STORED[name]["orders"].items()}
    assert exact_series(hamiltonian, 4) == pytest.approx(wanted, abs=1e-8)
