"""Counterpoise-corrected CCSD(T)/aug-cc-pVDZ energies of three S22 dimers, beside the published ones.

Run it with:  python s22_dimers.py. The integrals are density-fitted, and the core is frozen.
"""

import psi4

from diagmc_psi4 import reaction_energies

BASIS = "aug-cc-pvdz"
KCAL = psi4.constants.hartree2kcalmol
# Numbers 2, 16 and 9 of S22: the interaction energy in kcal/mol, and the geometry in Å. Both are from
# data/S22_pt2.py and databases/S22.py of github.com/cdsgroup/qcdb, commit a461c31c60 (LGPL-3).
DIMERS = {
    "water dimer": (
        -4.3316,
        """
        O  -1.551007  -0.114520   0.000000
        H  -1.934259   0.762503   0.000000
        H  -0.599677   0.040712   0.000000
        --
        O   1.350625   0.111469   0.000000
        H   1.680398  -0.373741  -0.758561
        H   1.680398  -0.373741   0.758561
        """,
    ),
    "ethene-ethyne": (
        -1.2241,
        """
        C   0.000000  -0.667578  -2.124659
        C   0.000000   0.667578  -2.124659
        H   0.923621  -1.232253  -2.126185
        H  -0.923621  -1.232253  -2.126185
        H  -0.923621   1.232253  -2.126185
        H   0.923621   1.232253  -2.126185
        --
        C   0.000000   0.000000   2.900503
        C   0.000000   0.000000   1.693240
        H   0.000000   0.000000   0.627352
        H   0.000000   0.000000   3.963929
        """,
    ),
    "ethene dimer": (
        -1.076,
        """
        C  -0.471925  -0.471925  -1.859111
        C   0.471925   0.471925  -1.859111
        H  -0.872422  -0.872422  -0.936125
        H   0.872422   0.872422  -0.936125
        H  -0.870464  -0.870464  -2.783308
        H   0.870464   0.870464  -2.783308
        --
        C  -0.471925   0.471925   1.859111
        C   0.471925  -0.471925   1.859111
        H  -0.872422   0.872422   0.936125
        H   0.872422  -0.872422   0.936125
        H  -0.870464   0.870464   2.783308
        H   0.870464  -0.870464   2.783308
        """,
    ),
}

psi4.core.set_output_file("s22_dimers.out", False)
psi4.set_memory("2 GB")
psi4.set_options({"basis": BASIS, "freeze_core": True, "scf_type": "df", "mp_type": "df"})

molecules, reactions = {}, []
for name, (_, geometry) in DIMERS.items():
    dimer = molecules[name] = psi4.geometry(geometry)
    # Each monomer keeps the other's basis functions, on ghost atoms.
    molecules[f"{name} A"] = dimer.extract_subsets(1, 2)
    molecules[f"{name} B"] = dimer.extract_subsets(2, 1)
    monomers = f"2 {name} A" if name == "ethene dimer" else f"{name} A + {name} B"  # its halves are alike
    reactions.append(f"{monomers} -> {name}")

table = reaction_energies("diagmc-ccsd(t)", molecules, reactions, "0.01 kcal/mol", diagmc_seed=1)

print("kcal/mol               DiagMC   published")
for (name, (published, _)), row in zip(DIMERS.items(), table.values(), strict=True):
    print(f"{name:<13} {KCAL * row.energy:6.3f} +/- {KCAL * row.error:.3f} {published:10.3f}")
