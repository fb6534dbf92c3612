"""The series of water through fifth order, from a Python script. Run it with:  python water_psiapi.py"""

import psi4

import diagmc_psi4  # noqa: F401 (registers the methods, also where the start-up hook is off)

psi4.core.set_output_file("water_psiapi.out", False)
psi4.geometry("""
O
H 1 0.96
H 1 0.96 2 104.5
""")
psi4.set_options({"basis": "6-31g", "diagmc_target_error": 2e-5})

total, wfn = psi4.energy("diagmc-mp5", diagmc_seed=1, return_wfn=True)

for order in range(2, 6):
    correction = wfn.variable(f"DIAGMC-MP{order} CORRECTION ENERGY")
    error = wfn.variable(f"DIAGMC-MP{order} CORRECTION ERROR")
    print(f"E({order}) = {correction:10.6f} +/- {error:.6f} Eh")
print(f"MP5 energy: {total:.6f} +/- {wfn.variable('DIAGMC-MP5 CORRELATION ERROR'):.6f} Eh")
