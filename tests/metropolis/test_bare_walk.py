"""The paper's walk: where it goes, and what it finds."""

import csv
import threading
from collections import Counter

import numpy as np
import pytest
from helpers.oracle import exact_series
from helpers.systems import DATA, changed, molecule, random_model, reference_series
from helpers.walks import (
    GO,
    UNPHYSICAL,
    assert_agrees,
    bare_walk,
    closed_shell,
    far_apart,
    hubbard_ring,
    trace,
)

from diagmc_psi4 import DiagMCError, compute, topology_table
from diagmc_psi4._integrals.dense import DenseIntegrals
from diagmc_psi4._metropolis import warm_up
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._theory.topologies import Topology, topologies
from diagmc_psi4._theory.weight import Diagram

HARD_TO_WALK = {
    "rhf": lambda: random_model(2, 4),
    "uhf with irreps": lambda: random_model((3, 2), 5, irreps=4),
    "missing irreps": lambda: random_model(3, 5, irreps=8),
    "no beta electrons": lambda: random_model((2, 0), 5),
    "one virtual": lambda: random_model(3, 4),
    "hidden momentum": lambda: hubbard_ring(6, 3),
    "far apart": lambda: far_apart(random_model(1, 3, seed=1), random_model(1, 2, seed=2)),
    "weak coupling": lambda: random_model(2, 4, strength=1e-4),
}


def run(hamiltonian, order, steps, **settings):
    return compute(hamiltonian, order=order, scheme="bare", steps=steps, seed=1, **settings)


def assert_visits_match(hamiltonian, magnitudes):
    """Return each topology's fraction of the visits to order 4, with errors from 20 parts of the chain."""
    diagrams = [
        Diagram.from_lines(lines)
        for order, sector, lines in trace(bare_walk(hamiltonian, 4), 40_000, 50)
        if order == 4 and sector != UNPHYSICAL
    ]
    ids = np.array([Topology.of(diagram.first, diagram.second).id for diagram in diagrams])
    counts = [Counter(stretch.tolist()) for stretch in np.array_split(ids, 20)]
    shares = np.array([[count[number] / count.total() for number in magnitudes] for count in counts])
    expected = np.array(list(magnitudes.values())) / sum(magnitudes.values())
    errors = np.maximum(shares.std(axis=0, ddof=1) / 20**0.5, np.sqrt(expected / len(ids)))
    assert np.all(abs(shares.mean(axis=0) - expected) <= 4 * errors + 1e-12)
    assert errors.max() < 0.01


@pytest.mark.slow
def test_topologies_of_a_molecule_are_visited_as_their_magnitudes_say():
    with (DATA / "bh-631g-order4.csv").open() as table:
        magnitudes = {int(row["id"]): float(row["abs_sum"]) for row in csv.DictReader(table)}
    assert_visits_match(molecule("bh/6-31g"), magnitudes)


def test_topologies_of_an_open_shell_are_visited_as_their_magnitudes_say():
    hamiltonian = random_model((3, 2), 5, irreps=2)
    assert_visits_match(hamiltonian, {row.id: row.abs_sum for row in topology_table(hamiltonian, 4)})


@pytest.mark.slow
@pytest.mark.parametrize("update", ["regrow end", "extend 1", "extend 2", "shuffle", "reorder", "hop"])
def test_each_update_keeps_the_balance(update, monkeypatch):
    """The update under test gets most of the steps, so that the others cannot hide a wrong ratio."""
    for name in {update, update.replace("extend", "squeeze")}:
        monkeypatch.setitem(warm_up._USEFULNESS, name, 30.0)
    if update == "extend 2":
        monkeypatch.setitem(warm_up._USEFULNESS, "shuffle", 30.0)
    hamiltonian = random_model((2, 1), 5, irreps=2)
    penalty = {"unphysical_penalty": 2.0} if update == "extend 2" else {}
    result = run(hamiltonian, 4, 3_000_000, **penalty)
    for n, row in result.orders.items():
        magnitude = sum(one.abs_sum for one in topology_table(hamiltonian, n))
        assert row.energy / row.average_sign == pytest.approx(magnitude, rel=0.05)
    assert_agrees(result, exact_series(hamiltonian, 4), range(2, 5), resolution=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("model", HARD_TO_WALK)
def test_models_meet_the_oracle(model):
    hamiltonian = HARD_TO_WALK[model]()
    result = run(hamiltonian, 5, 2_000_000)
    assert_agrees(result, exact_series(hamiltonian, 5), range(2, 6), resolution=0.03)
    assert all(share > 0 for name, share in result.acceptance.items() if name.startswith(("regrow", "hop")))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "order"), [("bh/6-31g", 5), ("water/sto-3g", 4), ("ch2-triplet/6-31g", 4)])
def test_molecules_meet_their_references(name, order):
    result = run(molecule(name), order, 4_000_000)
    assert_agrees(result, reference_series(name), range(2, order + 1), resolution=0.015)
    assert all(0 < share <= 1 for share in result.acceptance.values())
    assert not result.warnings


@pytest.mark.slow
def test_order_10_meets_the_oracle_in_short_excursions():
    hamiltonian = random_model(1, 3, strength=0.2)
    assert_agrees(
        run(hamiltonian, 10, 3_000_000), exact_series(hamiltonian, 10), range(2, 11), resolution=0.1
    )
    walk = bare_walk(molecule("water/6-31g"), 10)
    blocks = walk.run(np.random.SeedSequence(0), 1_000_000, GO)
    assert blocks.proposed.sum() < 1.5 * blocks.steps.sum()


def test_an_order_that_vanishes_does_not_bar_the_next():
    """Two electrons whose only integrals are (ia|jb) between unlike spins have no diagram of order 3."""
    model = random_model((1, 1), 3)
    excites = (np.arange(3) < 1)[:, None] != (np.arange(3) < 1)
    eri = system_of(model).integrals.block("nnnn", (0, 1)) * np.multiply.outer(excites, excites)
    integrals = DenseIntegrals(system_of(model).orbitals, {(0, 0): 0 * eri, (0, 1): eri, (1, 1): 0 * eri})
    hamiltonian = changed(model, integrals=integrals)
    result = run(hamiltonian, 4, 1_000_000)
    assert_agrees(result, exact_series(hamiltonian, 4), (2, 4), resolution=0.03)
    assert result.orders[3].energy == 0
    assert any("order 3" in warning for warning in result.warnings)


def test_threads_do_not_change_the_result():
    one, two = (run(random_model(2, 4), 4, 300_000, threads=threads) for threads in (1, 2))
    assert one.orders == two.orders


def test_rounding_noise_does_not_change_the_path():
    clean = hubbard_ring(6, 3)
    noise = system_of(random_model(3, 6, strength=1e-15)).integrals.block("nnnn", (0, 0))
    noisy = closed_shell(
        system_of(clean).orbitals[0].energies, 3, system_of(clean).integrals.block("nnnn", (0, 0)) + noise
    )
    one, other = (run(hamiltonian, 5, 300_000) for hamiltonian in (clean, noisy))
    assert one.correlation_energy == pytest.approx(other.correlation_energy, abs=1e-10)


def test_a_chain_stops_when_it_is_told_to():
    walk, stop = bare_walk(random_model(2, 4), 4), np.zeros(1, np.uint8)
    threading.Timer(0.01, stop.fill, [1]).start()
    blocks = walk.run(np.random.SeedSequence(0), 10**13, stop)
    assert blocks.steps.sum() == 10**13
    assert blocks.proposed.sum() < 10**10


def test_the_mixed_scheme_sums_what_the_walk_leaves_out():
    chosen = (233, 262, 334)
    hamiltonian = random_model((2, 2), 4)
    table = {row.id: row for row in topology_table(hamiltonian, 4)}
    result = run(hamiltonian, 4, 2_000_000, exact_topologies=[*chosen, 233])
    exact = {term.name: term.energy for term in result.terms if not term.sampled}
    assert exact == pytest.approx({f"topology {number}": table[number].energy for number in chosen})
    assert_agrees(result, exact_series(hamiltonian, 4), (2, 3, 4), resolution=0.01)
    for order, sector, lines in trace(bare_walk(hamiltonian, 4, exact_topologies=chosen), 5000, 20):
        diagram = Diagram.from_lines(lines)
        if order == 4 and diagram.physical:
            assert (sector == UNPHYSICAL) == (Topology.of(diagram.first, diagram.second).id in chosen)


@pytest.mark.parametrize("order", [2, 3])
def test_an_order_may_be_summed_whole(order):
    hamiltonian = random_model(2, 4)
    result = run(hamiltonian, order, 200_000, exact_topologies=[one.id for one in topologies(order)])
    row = result.orders[order]
    assert (row.energy, row.error) == pytest.approx((exact_series(hamiltonian, order)[order], 0))


def test_an_unknown_topology_is_refused_before_any_integral_is_read():
    hamiltonian = changed(random_model(2, 4), integrals=None)
    with pytest.raises(DiagMCError, match="234 is not the ID"):
        run(hamiltonian, 4, 1000, exact_topologies=[233, 234])


@pytest.mark.parametrize("penalty", [0.5, 1e9])
def test_the_penalty_changes_the_time_in_the_unphysical_sector_alone(penalty):
    hamiltonian = random_model(2, 4)
    result = run(hamiltonian, 4, 2_000_000, unphysical_penalty=penalty)
    assert_agrees(result, exact_series(hamiltonian, 4), (2, 3, 4), resolution=0.03)
    states = trace(bare_walk(hamiltonian, 4, unphysical_penalty=penalty), 2000, 50)
    share = np.mean([sector == UNPHYSICAL for _, sector, _ in states])
    assert share > 0.2 if penalty < 1 else share == 0


def test_a_penalty_that_would_trap_the_walk_is_refused():
    with pytest.raises(DiagMCError, match="Leave it unset"):
        run(random_model(2, 4), 4, 1000, unphysical_penalty=1e-12)
