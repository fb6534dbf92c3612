"""Frozen natural orbitals against a slow twin over spin orbitals, and the full-CI recursion in its space."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers.fcidumps import psi4_text
from helpers.oracle import exact_series
from helpers.systems import random_model
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCError, DiagMCWarning, Hamiltonian, compute
from diagmc_psi4._base.methods import METHODS
from diagmc_psi4._cli.main import main
from diagmc_psi4._integrals.dense import DenseIntegrals
from diagmc_psi4._integrals.orbitals import Orbitals
from diagmc_psi4._integrals.system import System
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.result import notes_of, spin_components

EXACT = {"target_error": 0, "threads": 1}


def densities_of(system):
    """The virtual block of each spin, from the amplitudes over spin orbitals."""
    labels = system.spin_orbitals
    o, v = slice(labels.nholes), slice(labels.nholes, None)
    difference = labels.energies[o, None] - labels.energies[v]
    t2 = system.antisymmetrised()[o, o, v, v] / (difference[:, None, :, None] + difference[:, None])
    density = np.einsum("ijac,ijbc->ab", t2, t2) / 2
    for spin, one in enumerate(system.orbitals):
        own = labels.spins[v] == spin
        t1 = (0 if one.fov is None else one.fov) / difference[np.ix_(labels.spins[o] == spin, own)]
        yield density[np.ix_(own, own)] + t1.T @ t1


def tolerance_between_levels(model, share):
    """One that drops about this share of the virtual spin orbitals."""
    levels = np.concatenate([2 * np.linalg.eigvalsh(one) for one in densities_of(system_of(model))])
    levels = np.unique(np.maximum(levels, 0).round(10))
    place = int(share * (len(levels) - 1))
    return float(levels[place : place + 2].mean())


def truncated_slowly(model, tolerance):
    system, orbitals, rotations = system_of(model), [], []
    for one, density in zip(system.orbitals, densities_of(system), strict=True):
        occupations, vectors = np.linalg.eigh(density)
        kept = vectors[:, 2 * occupations >= tolerance]
        energies, vectors = np.linalg.eigh(kept.T * one.energies[one.nocc :] @ kept)
        rotation = np.eye(len(one.energies), one.nocc + len(energies))
        rotation[one.nocc :, one.nocc :] = kept @ vectors
        energies = np.concatenate([one.energies[: one.nocc], energies])
        fov = None if one.fov is None else one.fov @ kept @ vectors
        orbitals.append(Orbitals(energies, np.zeros(len(energies), int), one.nocc, fov))
        rotations.append(rotation)
    arrays = {
        (s, t): np.einsum(
            "pqrs,pa,qb,rc,sd->abcd",
            system.integrals.block("nnnn", (s, t)),
            *(rotations[spin] for spin in (s, s, t, t)),
            optimize=True,
        )
        for s, t in ((0, 0), (0, 1), (1, 1))
    }
    return Hamiltonian(System(0.0, tuple(orbitals), DenseIntegrals(tuple(orbitals), arrays)))


def expected_series(model, tolerance, order):
    return exact_series(truncated_slowly(model, tolerance), order) | exact_series(model, 2)


@settings(max_examples=15)
@given(
    st.sampled_from([1, 2, (2, 1), (3, 2), (1, 2), (2, 0)]),
    st.sampled_from([1, 2]),
    st.sampled_from([0.0, 0.05]),
    st.sampled_from([0.2, 0.5, 0.8]),
    st.integers(0, 1000),
)
def test_series_is_that_of_the_kept_space_with_the_whole_second_order(nocc, irreps, fov, share, seed):
    model = random_model(nocc, 6, seed, irreps, fov=fov)
    tolerance = tolerance_between_levels(model, share)
    result = compute(model, method="fno-mp5", occ_tolerance=tolerance, **EXACT)
    found = {order: row.energy for order, row in result.orders.items()}
    assert found == pytest.approx(expected_series(model, tolerance, 5), abs=1e-11)
    assert spin_components(result) == pytest.approx(spin_components(compute(model, 2)), abs=1e-13)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The run is too short")
@pytest.mark.parametrize(("scheme", "order"), [("bare", 3), ("topology", 3), ("auto", 6), ("auto", 7)])
def test_walks_and_higher_orders_take_spins_with_different_numbers_of_orbitals(scheme, order):
    model = random_model((3, 1), 6, irreps=2)
    tolerance = tolerance_between_levels(model, 0.3)
    assert len({len(one.energies) for one in system_of(truncated_slowly(model, tolerance)).orbitals}) == 2
    options = {"scheme": scheme, "steps": 2_000_000 if order == 7 else 200_000, "seed": 1, "threads": 1}
    result = compute(model, method=f"fno-mp{order}", occ_tolerance=tolerance, **options)
    for n, energy in expected_series(model, tolerance, order).items():
        assert abs(result.orders[n].energy - energy) <= 4 * result.orders[n].error + 1e-11
        assert result.orders[n].error < 0.3 * abs(energy)


@pytest.mark.parametrize("name", [name for name, one in METHODS.items() if not one.fno and one.order <= 4])
def test_each_method_lies_between_itself_and_its_second_order(name):
    model = random_model((2, 1), 5, fov=0.05)
    all_kept, none_kept = (
        compute(model, method=f"fno-{name}", occ_tolerance=tolerance, **EXACT) for tolerance in (0, 0.9)
    )
    second = compute(model, method=name[:4] + "mp2" if name.startswith(("scs", "sos")) else "mp2")
    assert all_kept.total_energy == pytest.approx(
        compute(model, method=name, **EXACT).total_energy, abs=1e-12
    )
    assert none_kept.total_energy == pytest.approx(second.total_energy, abs=1e-12)
    assert notes_of(none_kept)["natural virtuals"] == "0 of 3 alpha, 0 of 4 beta"


@pytest.mark.filterwarnings("ignore:The run is too short")
def test_a_checkpoint_resumes_only_with_the_same_cut():
    model = random_model(2, 7)
    job = {"method": "fno-mp4", "occ_tolerance": tolerance_between_levels(model, 0.3), "seed": 1}
    compute(model, steps=2000, checkpoint="a.chk", **job)
    assert compute(model, steps=4000, checkpoint="a.chk", **job) == compute(model, steps=4000, **job)
    with pytest.raises(DiagMCError, match="different natural virtuals"):
        compute(model, steps=5000, checkpoint="a.chk", **job | {"occ_tolerance": 0})
    with pytest.raises(DiagMCError, match="different method"):
        compute(model, 4, checkpoint="a.chk")


@settings(max_examples=10)
@given(st.integers(1, 4), st.sampled_from([1, 2]), st.integers(0, 1000))
def test_the_three_cuts_agree_where_they_keep_the_same_orbitals(count, irreps, seed):
    model = random_model(2, 7, seed, irreps)
    falling = np.linalg.eigvalsh(next(densities_of(system_of(model))))[::-1]
    cuts = {
        "occ_tolerance": falling[count - 1] + falling[count],
        "occ_percentage": 100 * (falling[:count].sum() - falling[count - 1] / 2) / falling.sum(),
        "active_nat_orbs": count,
    }
    results = [compute(model, method="fno-mp3", **{name: value}) for name, value in cuts.items()]
    assert {notes_of(one)["natural virtuals"] for one in results} == {f"{count} of 5"}
    assert len({one.total_energy for one in results}) == 1


def test_counts_and_percentages_on_the_command_line_and_in_checkpoints(capsys):
    Path("FCIDUMP").write_text(psi4_text("bh/6-31g"))
    run = ["run", "FCIDUMP", "--method", "fno-mp3", "--checkpoint", "a.chk"]
    assert main([*run, "--occ-percentage", "100"]) == 0
    assert main([*run, "--active-nat-orbs", "8"]) == 0
    assert capsys.readouterr().out.count("= 8 of 8") == 2
    assert main([*run, "--occ-percentage", "90"]) == 1
    assert "different natural virtuals" in capsys.readouterr().err


def test_a_cut_through_a_degenerate_level_is_warned_of():
    Path("FCIDUMP").write_text(psi4_text("h2/cc-pvdz"))
    hydrogen = Hamiltonian.from_fcidump("FCIDUMP")  # its natural orbitals begin with σu, σg and two πu
    assert not compute(hydrogen, method="fno-mp3", active_nat_orbs=4).warnings
    with pytest.warns(DiagMCWarning, match="splits a degenerate level"):
        compute(hydrogen, method="fno-mp3", active_nat_orbs=3)


def test_command_line_and_its_report(capsys):
    Path("FCIDUMP").write_text(psi4_text("bh/6-31g"))
    run = ["run", "FCIDUMP", "--method", "fno-mp4.5", "--occ-tolerance", "1e-3", "--target-error", "0"]
    assert main([*run, "--checkpoint", "a.chk", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    expected = compute(Hamiltonian.from_fcidump("FCIDUMP"), method="fno-mp4.5", occ_tolerance=1e-3, **EXACT)
    assert data["total_energy"] == pytest.approx(expected.total_energy, abs=1e-12)
    assert main(["report", "a.chk"]) == 0
    report = " ".join(capsys.readouterr().out.split())
    assert "That cut is in no error bar" in report
    assert f"DIAGMC-FNO-MP4.5 total energy = {expected.total_energy:.10f}" in report


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"occ_tolerance": 1e-5}, "set method to fno-mp4"),
        ({"method": "fno-mp4", "occ_tolerance": 5}, "occ_tolerance must be an occupation"),
        ({"method": "fno-mp4", "occ_tolerance": -1e-5}, "occ_tolerance must be an occupation"),
        ({"occ_percentage": 99}, "set method to fno-mp4"),
        ({"method": "fno-mp4", "occ_percentage": 0}, "occ_percentage must be a percentage"),
        ({"method": "fno-mp4", "occ_percentage": 99, "active_nat_orbs": 1}, "only one of them"),
        ({"method": "fno-mp4", "active_nat_orbs": []}, "active_nat_orbs must be"),
        ({"method": "fno-mp4", "active_nat_orbs": 3}, r"asks for \[3\].* number \[2\]"),
        ({"method": "fno-mp4", "active_nat_orbs": "1,1"}, r"asks for \[1, 1\].* number \[2, 0\]"),
        ({"method": "fno-fno-mp4"}, "no method"),
        ({"method": "fno-mp4", "memory": 1000}, "needs .* of memory"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(DiagMCError, match=message):
        compute(random_model(2, 4), **options)
