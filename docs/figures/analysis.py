"""Makes the pictures of docs/analysis.md, beside this file. It takes about a minute."""

from pathlib import Path

import psi4

import diagmc_psi4
from diagmc_psi4._cli.main import main

HERE = Path(__file__).parent


def boron_hydride(basis):
    psi4.core.clean()
    psi4.geometry("B\nH 1 1.23")
    psi4.set_options({"basis": basis, "scf_type": "pk", "d_convergence": 1e-9})
    return diagmc_psi4.Hamiltonian.from_psi4(psi4.energy("scf", return_wfn=True)[1])


psi4.core.be_quiet()
main(["diagrams", "4", "--id", "177", "184", "233", "262", "334", "401", "-o", str(HERE / "diagrams.png")])
diagmc_psi4.plot(diagmc_psi4.topology_table(boron_hydride("6-31g"), 4), HERE / "r-factors.png")
result = diagmc_psi4.compute(boron_hydride("sto-3g"), 5, scheme="bare", steps=6e7, seed=1)
diagmc_psi4.plot(result, HERE / "result.png")
