import csv
import functools
import math

import numpy as np
import pytest
from helpers.oracle import exact_series
from helpers.systems import DATA, molecule, random_model, reference_series, run_scf, set_up_reference

from diagmc_psi4 import DiagMCError, Hamiltonian, compute, r_factor, topology_table
from diagmc_psi4._base.settings import format_bytes
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._schemes.topology import TopologyWalk
from diagmc_psi4._theory.topologies import Topology


@functools.cache
def bh_table():
    return topology_table(molecule("bh/6-31g"), 4)


@pytest.mark.slow
def test_table_of_bh():
    stored = list(csv.DictReader((DATA / "bh-631g-order4.csv").read_text().splitlines()))
    for row, known in zip(bh_table(), stored, strict=True):
        assert (row.id, row.excitation_class) == (int(known["id"]), known["class"])
        assert (row.energy, row.abs_sum) == pytest.approx(
            (float(known["energy"]), float(known["abs_sum"])), abs=2e-9
        )
        assert row.r == pytest.approx(float(known["r"]), abs=5.1e-4)
    assert sum(row.energy for row in bh_table()) == pytest.approx(reference_series("bh/6-31g")[4], abs=2e-9)


def test_findings_of_the_supplement():
    assert {row.id for row in sorted(bh_table(), key=lambda row: row.r)[:3]} == {233, 262, 334}
    assert r_factor(row for row in bh_table() if row.excitation_class == "S") == pytest.approx(
        0.041, abs=5e-4
    )


def test_chosen_ids():
    rows = topology_table(molecule("bh/6-31g"), 4, ids=[262, 233])
    assert rows == tuple(row for row in bh_table() if row.id in (233, 262))


def test_single_topology_of_a_high_order():
    # With one hole and one particle of each spin, a ladder of particle pairs is a geometric series.
    model = random_model(1, 2)
    ladder = (9, *range(9))

    (row,) = topology_table(model, 10, ids=[Topology.of(ladder, ladder).id])
    eri, gap = (
        system_of(model).integrals.block("nnnn", (0, 1)),
        2 * np.diff(system_of(model).orbitals[0].energies)[0],
    )
    assert row.energy == pytest.approx(
        eri[0, 1, 0, 1] ** 2 * eri[1, 1, 1, 1] ** 8 / (-gap) ** 9, rel=1e-12, abs=0
    )


@pytest.mark.parametrize("nocc", [(1, 0), 3])
def test_nothing_to_excite(nocc):
    rows = topology_table(random_model(nocc, 3), 3)
    assert [(row.energy, row.abs_sum, math.isnan(row.r)) for row in rows] == [(0, 0, True)] * 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"order": 4, "memory": "1 MB"}, r"needs [\d.]+ MB of memory, but the memory setting is 1 MB"),
        ({"order": 7}, "too many"),
        ({"order": 1}, "from 2 to 10"),
        ({"order": 4, "ids": [234]}, "234 is not the ID"),
        ({"order": 4, "ids": ["x"]}, "ids must be"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(DiagMCError, match=cause):
        topology_table(random_model(3, 8), **arguments)


def test_memory_defaults_to_that_of_psi4():
    import psi4

    set_up_reference("water/cc-pvdz/fc")
    with pytest.raises(DiagMCError, match=f"needs .* GB .* setting is {format_bytes(psi4.get_memory())}"):
        topology_table(Hamiltonian.from_psi4(run_scf()), 4)


def test_vanishing_gap_is_refused():
    model = random_model(1, 2)
    system_of(model).orbitals[0].energies[:] = 0
    with pytest.raises(DiagMCError, match="gap vanishes"):
        topology_table(model, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("nocc", "order"), [(2, 4), ((2, 1), 4), (1, 5)])
def test_walk_over_topologies(nocc, order):
    model = random_model(nocc, 4)
    result = compute(model, order, scheme="topology", steps=2e6, seed=1)
    for n, exact in exact_series(model, order).items():
        row = result.orders[n]
        assert abs(row.energy - exact) <= 4 * row.error + 1e-14
    energies = np.array([row.energy for row in topology_table(model, order)])
    assert result.orders[order].error < 0.005 * np.abs(energies).sum()
    assert result.orders[order].average_sign == pytest.approx(
        energies.sum() / np.abs(energies).sum(), abs=0.015
    )


def test_short_chains_carry_no_bias():
    energies = {2: np.array([-1.0]), 3: np.array([0.0, 0.01, -0.9, 0.09, 0.2])}
    walk, stop = TopologyWalk(energies), np.zeros(1, dtype=np.uint8)
    chains = [walk.run(seed, 2, stop) for seed in np.random.SeedSequence(1).spawn(2000)]
    assert all(chain.steps.sum() == 2 for chain in chains)
    excess = np.array([chain.signed.sum() - energies[3].sum() * chain.norm.sum() for chain in chains])
    assert abs(excess.mean()) < 4 * excess.std() / np.sqrt(len(excess))


def test_walk_refuses_high_orders():
    with pytest.raises(DiagMCError, match="too many"):
        compute(random_model(1, 2), 7, scheme="topology")
