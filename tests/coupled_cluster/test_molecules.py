"""CCSD and CCSD(T) of molecules through Psi4's `energy`, for each kind of reference and of integrals."""

import psi4
import pytest
from helpers.equations import in_spin_orbitals
from helpers.psi4_jobs import WATER
from helpers.systems import prepared, set_up_psi4

from diagmc_psi4 import Hamiltonian
from diagmc_psi4._theory.coupled_cluster import solve_ccsd, triples_correction

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The T1 diagnostic")]

HYDROXYL = "0 2\nO\nH 1 0.97"
FROZEN = {"freeze_core": "true"}
FITTED = {"cc_type": "df", "df_basis_cc": "def2-svp-ri", "scf_type": "df"}
EXACT = {"diagmc_target_error": 0, "e_convergence": 1e-8, "r_convergence": 1e-6}

# The total energies of CCSD and CCSD(T) from Psi4 1.11 with r_convergence 1e-8, in 6-31G unless a basis is
# named. They are CCENERGY's, or DFOCC's with fitted integrals, or FNOCC's with natural orbitals.
PSI4 = {
    "rohf": (HYDROXYL, FROZEN | {"reference": "rohf"}, -75.461129023, -75.461677804),
    "fitted rhf": (WATER, FROZEN | FITTED, -76.118585776, -76.119577115),
    "fitted uhf": (HYDROXYL, FITTED | {"reference": "uhf"}, -75.461970858, -75.462527832),
    "anion": ("-1 1\nO\nH 1 0.96", FROZEN | {"basis": "6-31+g"}, -75.515410937, -75.518733383),
    "stretched bond": ("F\nH 1 2.0", FROZEN, -99.958834753, -99.967672167),
    "metal, uhf": (
        "1 2\nSc\nH 1 1.8",
        {"basis": "sto-3g", "reference": "uhf", "num_frozen_docc": 6},
        -752.524199428,
        -752.524782075,
    ),
}


@pytest.mark.parametrize(("geometry", "options", "ccsd", "with_triples"), PSI4.values(), ids=PSI4)
def test_a_target_of_zero_gives_psi4s_energies(geometry, options, ccsd, with_triples):
    set_up_psi4(geometry, **{"basis": "6-31g"} | EXACT | options)
    assert psi4.energy("diagmc-ccsd(t)") == pytest.approx(with_triples, abs=1e-7)
    assert psi4.variable("DIAGMC-CCSD TOTAL ENERGY") == pytest.approx(ccsd, abs=1e-7)
    assert psi4.variable("DIAGMC-CCSD(T) CORRELATION ERROR") == 0


def test_frozen_natural_orbitals_are_psi4s():
    set_up_psi4(WATER, "6-31g", occ_tolerance=1e-3, **FROZEN | EXACT)
    assert psi4.energy("diagmc-fno-ccsd(t)") == pytest.approx(-76.118767060, abs=1e-7)
    for prefix in ("DIAGMC-", "DIAGMC-FNO-"):
        assert psi4.variable(f"{prefix}(T) CORRECTION ENERGY") == pytest.approx(-0.000520056, abs=1e-7)
        assert psi4.variable(f"{prefix}CCSD T1 DIAGNOSTIC") == pytest.approx(0.00407981, abs=1e-6)


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        ("Li\nH 1 1.6", {"diagmc_orbitals": "pbe0", "dft_spherical_points": 50, "dft_radial_points": 20}),
        ("Li\nH 1 1.6", {"diagmc_orbitals": "koomp2"}),
        ("0 2\nBe\nH 1 1.3", {"reference": "rohf", "mp_type": "df"}),
    ],
    ids=["kohn-sham", "koomp2", "fitted rohf"],
)
def test_what_psi4_lacks_follows_the_readable_equations(geometry, options):
    set_up_psi4(geometry, "sto-3g", **EXACT | options)
    _, wfn = psi4.energy("diagmc-ccsd(t)", return_wfn=True)
    h = in_spin_orbitals(prepared(Hamiltonian.from_psi4(wfn, orbitals="given")))
    solution = solve_ccsd(h)
    assert abs(h.fov).max() > 1e-4
    assert wfn.variable("DIAGMC-CCSD CORRELATION ENERGY") == pytest.approx(solution.energy, abs=1e-7)
    triples = triples_correction(h, solution.t1, solution.t2)
    assert wfn.variable("DIAGMC-(T) CORRECTION ENERGY") == pytest.approx(triples, abs=1e-8)
