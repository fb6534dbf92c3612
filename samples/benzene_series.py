"""Does the series converge for benzene? Orders 2 to 6 in cc-pVDZ, beside the near-exact correlation energy.

Run it with:  python benzene_series.py [threads]. It takes a few minutes, and draws benzene_series.png with
matplotlib. If it is stopped, it goes on from benzene_series.chk.
"""

import sys

import psi4

from diagmc_psi4 import Hamiltonian, compute, plot

NEAR_EXACT = -0.863
"""The frozen-core correlation energy in Eh, to about 1 mEh.

It is from Eriksen et al., J. Phys. Chem. Lett. 11, 8922 (2020).
"""
# C-C is 1.3968 Å and C-H 1.0874 Å.
BENZENE = """
C  0.000000  1.396792 0
C  0.000000 -1.396792 0
C  1.209657  0.698396 0
C -1.209657  0.698396 0
C  1.209657 -0.698396 0
C -1.209657 -0.698396 0
H  0.000000  2.484212 0
H  0.000000 -2.484212 0
H  2.151390  1.242106 0
H -2.151390  1.242106 0
H  2.151390 -1.242106 0
H -2.151390 -1.242106 0
"""


def series(geometry, basis, **settings):
    psi4.core.set_output_file("benzene_series.out", False)
    psi4.set_memory("6 GB")
    psi4.geometry(geometry)
    psi4.set_options({"basis": basis, "freeze_core": True, "scf_type": "pk", "mp_type": "conv"})
    wfn = psi4.energy("scf", return_wfn=True)[1]
    return compute(Hamiltonian.from_psi4(wfn), 6, seed=1, **settings)


def show(result, near_exact):
    rows = [(f"MP{n}", row.correlation_energy, row.correlation_error) for n, row in result.orders.items()]
    rows += [
        (one.name, one.correlation_energy, one.error)
        for one in result.resummations
        if one.order == 6 and not one.problem
    ]
    print(f"Hartree-Fock energy: {result.reference_energy:.6f} Eh\n")
    print("           correlation [mEh]   less the near-exact")
    for name, energy, error in rows:
        print(f"{name:<10} {1e3 * energy:8.2f} +/- {1e3 * error:4.2f} {1e3 * (energy - near_exact):+21.1f}")

    figure = plot(result, kind="series")
    axes = figure.axes[0]
    axes.axhline(near_exact, color="0.3", linestyle=":", label="Near-exact")
    axes.legend()
    figure.savefig("benzene_series.png", dpi=110)


if __name__ == "__main__":
    threads = int(sys.argv[1]) if len(sys.argv) > 1 else 2
    job = {"target_error": 3e-4, "threads": threads, "checkpoint": "benzene_series.chk"}
    show(series(BENZENE, "cc-pvdz", **job), NEAR_EXACT)
