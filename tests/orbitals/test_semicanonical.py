"""Judging a determinant by its Fock matrices."""

import numpy as np
import pytest
from scipy.stats import ortho_group

from diagmc_psi4 import DiagMCError
from diagmc_psi4._orbitals.semicanonical import Fock, Reference, parse_orbitals

LEVELS = np.array([-2.0, -1.0, -0.5, 0.5, 1.0, 2.0])


def fock(nocc, irreps=(0,) * 6, **elements):
    """`f13=x` couples orbitals 1 and 3 by x."""
    matrix = np.diag(LEVELS)
    for (_, p, q), value in elements.items():
        matrix[int(p), int(q)] = matrix[int(q), int(p)] = value
    return Fock(matrix, np.array(irreps), np.arange(6) < nocc)


def rohf():
    return fock(3, f03=0.02, f02=0.1), fock(2, f03=-0.02, f24=0.1)


def test_kinds():
    assert Reference((fock(3, f01=0.3),)).kind == "RHF"
    assert Reference((fock(3, f03=0.01),)).kind is None
    assert Reference((fock(3), fock(2)), np.eye(6)).kind == "UHF"
    assert Reference(rohf(), np.eye(6)).kind == Reference(rohf()[::-1], np.eye(6)).kind == "ROHF"
    assert Reference(rohf()).kind is None
    assert Reference((fock(3, f03=1e-5), fock(2, f03=-1e-5)), np.eye(6)).kind == "UHF"
    for alpha, beta in ({"f03": 0.02}, {}), ({"f23": 0.02}, {}), ({}, {"f12": 0.02}):
        assert Reference((fock(3, **alpha), fock(2, **beta)), np.eye(6)).kind is None


def test_rohf_is_known_in_semicanonical_orbitals_too():
    new = Reference(rohf(), np.eye(6)).semicanonical("hf")
    focks = [
        Fock(one.rotation.T @ old.matrix @ one.rotation, old.irreps, old.occupied)
        for one, old in zip(new, rohf(), strict=True)
    ]
    assert Reference(tuple(focks), new[0].rotation.T @ new[1].rotation).kind == "ROHF"
    for one, turned in zip(new, focks, strict=True):
        assert np.abs(turned.within_spaces).max() < 1e-14
        assert turned.fov == pytest.approx(one.orbitals.fov)
        assert turned.matrix.diagonal() == pytest.approx(one.orbitals.energies)


def test_canonical_orbitals_are_only_sorted():
    (new,) = Reference((fock(3, (1, 0, 0, 0, 1, 0), f12=1e-6, f13=1e-6),)).semicanonical("hf")
    assert new.orbitals.fov is None
    assert (new.rotation == np.eye(6)[:, [1, 2, 0, 3, 5, 4]]).all()


def test_freezing_follows_the_semicanonical_energies():
    turn = np.eye(6)
    turn[:3, :3], turn[3:, 3:] = ortho_group.rvs(3, size=2, random_state=1)
    plain = fock(3, f13=0.1)
    turned = Fock(turn.T @ plain.matrix @ turn, plain.irreps, plain.occupied)
    (new,) = Reference((turned,)).semicanonical("given")
    active = new.frozen([1], [1])
    assert active.orbitals.energies == pytest.approx(LEVELS[1:5])
    assert np.abs(active.orbitals.fov) == pytest.approx(np.array([[0.1, 0], [0, 0]]))
    assert np.abs(turn @ active.rotation) == pytest.approx(np.eye(6)[:, 1:5])
    with pytest.raises(DiagMCError, match="Freeze fewer"):
        new.frozen([4], [0])


def test_spin_contamination():
    overlap = np.eye(6)
    overlap[np.ix_([1, 3], [1, 3])] = [[0.8, 0.6], [-0.6, 0.8]]
    reference = Reference((fock(3), fock(2)), overlap)
    assert reference.notes("hf")["<S^2>"].startswith("1.1100")
    assert "ROHF" in reference.spin_warnings("use it.")[0]
    assert not Reference((fock(3), fock(2))).notes("hf")


def test_the_choice_is_parsed():
    assert [parse_orbitals(word) for word in (None, "", " Given", "SOLVE")] == ["hf", "hf", "given", "solve"]
    with pytest.raises(DiagMCError, match="DIAGMC_ORBITALS must be hf or given, not 'solve'"):
        parse_orbitals("solve", "DIAGMC_ORBITALS", ("hf", "given"))
