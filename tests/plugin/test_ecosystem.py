"""Our method beside Psi4's own, under optking, qcmanybody and QCSchema, and with ECPs."""

import importlib.util
import json
import subprocess
from pathlib import Path

import numpy as np
import psi4
import pytest
from helpers.psi4_jobs import PSI4, environment_with_hook
from helpers.systems import set_up_psi4

from diagmc_psi4 import energy_with_error

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::diagmc_psi4.DiagMCWarning")]

TRIMER = "He 0 0 0\n--\nHe 0 0 1.8\n--\nH 0 1.9 0.3\nH 0 2.6 0.4"
HYDROGEN = {"symbols": ["H", "H"], "geometry": [0.0, 0.0, 0.0, 0.0, 0.0, 1.5]}
EXACT = {"diagmc_target_error": 0}


def has(module):
    try:
        return not psi4.__version__.startswith("1.3") and importlib.util.find_spec(module) is not None
    except ModuleNotFoundError:
        return False


def test_optimised_geometry_is_that_of_psi4s_analytic_gradient():
    found = []
    for method in ("diagmc-mp3", "mp3"):
        set_up_psi4("Li\nH 1 1.62", "6-31g", mp_type="conv", g_convergence="gau_tight", guess="core")
        energy, wfn = psi4.optimize(method, return_wfn=True)
        found.append((energy, np.linalg.norm(np.diff(wfn.molecule().geometry().np, axis=0))))
    (ours, length), (theirs, their_length) = found
    assert ours == pytest.approx(theirs, abs=1e-8)
    assert length == pytest.approx(their_length, abs=2e-4)
    assert abs(length - 1.62 / psi4.constants.bohr2angstroms) > 0.02


def test_three_body_counterpoise_energy_is_psi4s():
    """qcmanybody drives it from Psi4 1.10 on."""
    set_up_psi4(TRIMER, "6-31g**", guess="core", **EXACT)
    ours, error = energy_with_error("diagmc-mp4", bsse_type="cp", return_total_data=False)
    psi4.core.clean()
    assert (ours, error) == (
        pytest.approx(psi4.energy("mp4", bsse_type="cp", return_total_data=False), abs=1e-8),
        0,
    )
    assert ours > 1e-3


@pytest.mark.parametrize(("kind", "reference", "order"), [("conv", "rhf", 4), ("df", "uhf", 3)])
def test_effective_core_potential(kind, reference, order):
    charge = "1 1" if reference == "rhf" else "0 2"
    set_up_psi4(f"{charge}\nRb", "def2-svp", reference=reference, mp_type=kind, guess="core", **EXACT)
    psi4.set_options({"scf_type": "df" if kind == "df" else "pk"})
    theirs = psi4.energy(f"mp{order}")
    psi4.core.clean()
    ours, wfn = psi4.energy(f"diagmc-mp{order}", return_wfn=True)
    assert wfn.basisset().n_ecp_core() == 28
    assert ours == pytest.approx(theirs, abs=1e-7)


@pytest.mark.parametrize("version", [1, 2])
def test_qcschema_file_through_the_psi4_command(version, tmp_path):
    if version == 2 and not has("qcelemental.models.v2"):
        pytest.skip("this Psi4 has only version 1 of QCSchema")
    task = {"driver": "energy", "model": {"method": "diagmc-mp4", "basis": "cc-pvdz"}, "keywords": EXACT}
    job = (
        {"schema_name": "qcschema_input", **task}
        if version == 1
        else {"schema_name": "qcschema_atomic_input", "specification": task}
    )
    Path("job.json").write_text(json.dumps(job | {"schema_version": version, "molecule": HYDROGEN}))
    flag = "--json" if psi4.__version__.startswith("1.3") else "--qcschema"
    done = subprocess.run([*PSI4, flag, "job.json"], env=environment_with_hook(tmp_path), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    result = json.loads(Path("job.json").read_text())
    assert result["success"] and result["schema_version"] == version
    set_up_psi4("units bohr\nH\nH 1 1.5", "cc-pvdz")
    assert result["return_result"] == pytest.approx(psi4.energy("mp4"), abs=1e-8)
    assert result["extras"]["qcvars"]["DIAGMC-MP4 CORRELATION ERROR"] == 0


@pytest.mark.skipif(not has("qcmanybody"), reason="qcmanybody comes with Psi4 1.10")
def test_qcmanybody_on_its_own_calls_the_method_through_qcengine():
    from qcelemental.models.v2 import Molecule
    from qcmanybody.models.v2 import ManyBodyInput
    from qcmanybody.v2 import ManyBodyComputer

    def interaction(method):
        task = {"program": "psi4", "driver": "energy", "model": {"method": method, "basis": "6-31g**"}}
        task |= {"keywords": {"scf_type": "pk", "d_convergence": 1e-9}, "extras": {"psiapi": True}}
        specification = {
            "driver": "energy",
            "keywords": {"bsse_type": "cp"},
            "specification": task,
        }
        job = ManyBodyInput(
            molecule=Molecule.from_data("He 0 0 0\n--\nHe 0 0 1.8"), specification=specification
        )
        return ManyBodyComputer.from_manybodyinput(job).return_result

    set_up_psi4("He", "6-31g")
    assert interaction("diagmc-mp4") == pytest.approx(interaction("mp4"), abs=1e-8)
