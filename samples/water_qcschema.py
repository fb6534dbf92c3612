"""MP4 of water as a QCSchema job, through QCEngine and through Psi4's own runner.

Run it with:  python water_qcschema.py
Nothing here imports the plugin: the start-up hook loads it wherever Psi4 runs.
"""

import json

import psi4
import qcengine
from qcelemental.models import AtomicInput, AtomicResult, Molecule

job = AtomicInput(
    molecule=Molecule.from_data("""
O  0.000000  0.000000  0.000000
H  0.000000  0.759062  0.587729
H  0.000000 -0.759062  0.587729
"""),
    driver="energy",
    model={"method": "diagmc-mp4", "basis": "6-31g"},
    keywords={"diagmc_target_error": 1e-5, "diagmc_seed": 1},
)


def run_with_psi4(job):
    if hasattr(psi4, "schema_wrapper"):  # Psi4 1.4 and later
        return psi4.schema_wrapper.run_qcschema(job)
    answer = psi4.json_wrapper.run_json(json.loads(job.json()))
    del answer["raw_output"]  # not part of the schema
    return AtomicResult(**answer)


results = {"QCEngine": qcengine.compute(job, "psi4", raise_error=True), "Psi4's runner": run_with_psi4(job)}
for route, result in results.items():
    error = result.extras["qcvars"]["DIAGMC-MP4 CORRELATION ERROR"]
    print(f"{route:13}  MP4 energy: {result.return_result:.6f} +/- {error:.6f} Eh")
