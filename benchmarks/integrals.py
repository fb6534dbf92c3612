"""Time our kernel beside PySCF's libcint, for all distinct (μν|λσ) without symmetry on one thread."""

import argparse
import time

from jobs import Job, in_own_process
from molecules import REFERENCES


def both(job):
    """Return our CPU seconds and libcint's, from the basis set to a stored lower triangle."""
    import psi4
    from pyscf import gto

    from diagmc_psi4._base.parallel import on_threads
    from diagmc_psi4._integrals.basis.basis_matrix import BasisMatrix
    from diagmc_psi4._readers.psi4.basis import orbital_basis

    psi4.core.be_quiet()
    molecule = psi4.geometry(f"{job.geometry}\nsymmetry c1")
    wfn = psi4.core.Wavefunction.build(molecule, job.basis)
    atoms = [(molecule.symbol(n), place) for n, place in enumerate(molecule.geometry().to_array())]
    peer = gto.M(atom=atoms, unit="bohr", basis=job.basis)

    def seconds(work):
        start = time.process_time()
        work()
        return time.process_time() - start

    with on_threads(1):
        return [
            min(seconds(work) for _ in range(3))
            for work in (
                lambda: BasisMatrix(orbital_basis(wfn), 10**11),
                lambda: peer.intor("int2e", aosym="s8"),
            )
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=["ethanol/cc-pvdz/fc", "ethanol/cc-pvtz/fc"])
    for name in parser.parse_args().rows:
        ours, libcint = in_own_process(both, Job(REFERENCES[name]["geometry"], REFERENCES[name]["basis"], ""))
        print(f"{name:22} ours {ours:6.2f} s   libcint {libcint:6.2f} s   ratio {libcint / ours:.1f}")


if __name__ == "__main__":
    main()
