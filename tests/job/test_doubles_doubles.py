"""Order 3 without its terms in f_ia, which other programs report as MP3 on Kohn-Sham orbitals."""

import psi4
import pytest
from helpers.equations import in_spin_orbitals
from helpers.systems import random_model, set_up_psi4

from diagmc_psi4 import compute
from diagmc_psi4._job.saved import result_of
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.result import doubles_doubles_energy
from diagmc_psi4._theory import equations
from diagmc_psi4._theory.spin_orbitals import overlap


def from_the_equations(model):
    h = in_spin_orbitals(system_of(model))
    t2_1 = equations.first_order_doubles(h)
    return overlap(t2_1, equations.doubles_from_doubles(h, t2_1)) / 4


@pytest.mark.parametrize(("nocc", "fov", "order"), [(2, 0.0, 3), (2, 0.02, 3), ((3, 2), 0.02, 4)])
def test_it_is_the_doubles_of_v_between_first_order_doubles_also_after_resuming(nocc, fov, order):
    model = random_model(nocc, 6, strength=0.02, fov=fov)
    first, resumed = (compute(model, order, checkpoint="run") for _ in range(2))
    assert [term.seconds for term in resumed.terms[:4]] == [term.seconds for term in first.terms[:4]]
    expected = pytest.approx(from_the_equations(model), rel=1e-10)
    assert (doubles_doubles_energy(first), doubles_doubles_energy(resumed)) == (expected, expected)
    assert (first.orders[3].energy == expected) == (not fov)


def test_it_is_absent_where_it_was_not_computed():
    model = random_model(2, 5, strength=0.02, fov=0.02)
    compute(model, 3, checkpoint="run")
    assert doubles_doubles_energy(result_of(["run"])) is None
    assert doubles_doubles_energy(compute(model, 2)) is None


@pytest.mark.slow
def test_water_on_pbe0_orbitals_gives_the_published_value():
    # Q-Chem 6.4, from h2o_pbe0_cc-pvdz_base.json in flatiron-icc/SSD-OPMP3. Its grid differs from Psi4's.
    set_up_psi4("O 0 0 0\nH 0 0 0.9579\nH 0.9289588892 0 -0.2336831018", "cc-pvdz", diagmc_orbitals="pbe0")
    psi4.energy("diagmc-mp3")
    assert psi4.variable("DIAGMC-MP3 DOUBLES-DOUBLES ENERGY") == pytest.approx(-0.00633424, abs=2e-7)
