"""Runs energy('diagmc-mp4') by each route of an installed package. No route imports it by name."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import psi4
import qcengine

WATER = "O\nH 1 0.96\nH 1 0.96 2 104.5"


def from_input_file(command: str, **variables: str) -> float:
    Path("job.in").write_text(f"molecule {{\n{WATER}\n}}\nprint(energy('diagmc-mp4/6-31g'))\n")
    done = subprocess.run([command, "job.in"], env=os.environ | variables, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout + done.stderr
    return float(done.stdout.split()[-1])


assert Path(importlib.util.find_spec("diagmc_psi4").origin).is_relative_to(sys.prefix)
psi4.core.be_quiet()
molecule = psi4.geometry(WATER)
psi4.set_options({"scf_type": "pk"})
expected = psi4.energy("mp4/6-31g")
psi4.core.clean()
job = {
    "molecule": molecule.to_schema(dtype=2),
    "driver": "energy",
    "model": {"method": "diagmc-mp4", "basis": "6-31g"},
}
energies = {
    "psi4": from_input_file("psi4"),
    "diagmc-psi4": from_input_file("diagmc-psi4", DIAGMC_AUTOLOAD="0"),
    "PsiAPI": psi4.energy("diagmc-mp4/6-31g"),
    "QCEngine": qcengine.compute(job, "psi4", raise_error=True).return_result,
}
for route, energy in energies.items():
    print(f"{route}: {energy:.9f} Eh, where Psi4 {psi4.__version__} has {expected:.9f}")
    assert abs(energy - expected) < 1e-7
