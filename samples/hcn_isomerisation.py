"""The reaction energy and the barrier of HCN -> HNC near the basis-set limit of CCSD(T), by a focal point.

Run it with:  python hcn_isomerisation.py. It prints a table, and draws hcn_isomerisation.png with matplotlib.
If it is stopped, it goes on from its checkpoints. docs/reactions.md explains it.
"""

import psi4

from diagmc_psi4 import plot, reaction_energies

FOCAL_POINT = "mp2/aug-cc-pv[tq]z + D:diagmc-ccsd(t)/aug-cc-pvtz"
# The stationary points of density-fitted MP2/cc-pVTZ with a frozen core, in Å and degrees.
MOLECULES = {
    "HCN": "H 0 0 -1.064\nC 0 0 0\nN 0 0 1.167",
    "HNC": "H 0 0 -0.996\nN 0 0 0\nC 0 0 1.176",
    "TS": "C\nN 1 1.187\nH 1 1.170 2 74.1",
}

psi4.core.set_output_file("hcn_isomerisation.out", False)
psi4.set_memory("2 GB")
psi4.set_num_threads(2)
psi4.set_options({"freeze_core": True, "scf_type": "df", "mp2_type": "df", "mp_type": "df"})
table = reaction_energies(
    FOCAL_POINT,
    MOLECULES,
    ["HCN -> HNC", "HCN -> TS"],
    combined_error="0.02 kcal/mol",
    diagmc_seed=1,
    diagmc_checkpoint="hcn_isomerisation.chk",
)
print(table)
plot(table, "hcn_isomerisation.png")
