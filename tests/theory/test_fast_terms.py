"""Every term of orders 2 to 5 that a job reports, against its line in the readable equations."""

import pytest
from helpers.equations import in_spin_orbitals, readable_terms
from helpers.systems import prepared, random_model, run_scf, set_up_psi4

from diagmc_psi4 import Hamiltonian, compute

MODELS = {
    "rhf": {"nocc": 3, "norb": 6},
    "uhf with irreps": {"nocc": (3, 2), "norb": 6, "irreps": 2},
    "closed shell with f_ia": {"nocc": 3, "norb": 6, "irreps": 2, "fov": 0.1},
    "open shell with f_ia": {"nocc": (3, 2), "norb": 6, "fov": 0.1},
}


def assert_terms_match(hamiltonian, order):
    result = compute(hamiltonian, order, target_error=0, threads=1)
    fast = {(term.order, term.name): term.energy for term in result.terms}
    readable = readable_terms(in_spin_orbitals(prepared(hamiltonian)))
    # A job does not list the terms that vanish with f_ia.
    expected = {key: value for key, value in readable.items() if key[0] <= order and abs(value) > 1e-16}
    assert fast == pytest.approx(expected, rel=1e-9, abs=1e-15)


@pytest.mark.filterwarnings("ignore:The perturbation series diverges")
@pytest.mark.parametrize("order", [4, 5])
@pytest.mark.parametrize("model", MODELS)
def test_random_integrals(model, order):
    """A job of order 4 computes its doubles and triples by other algorithms than one of order 5."""
    assert_terms_match(random_model(**MODELS[model]), order)


@pytest.mark.slow
@pytest.mark.parametrize("order", [4, 5])
@pytest.mark.parametrize("kind", ["conv", "df"])
def test_a_radical_in_rohf_orbitals(kind, order):
    set_up_psi4("0 2\nN\nH 1 1\nH 1 1 2 105", "6-31g", reference="rohf", mp_type=kind, freeze_core=True)
    assert_terms_match(Hamiltonian.from_psi4(run_scf()), order)
