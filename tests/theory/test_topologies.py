import csv
import doctest
import tracemalloc
from collections import Counter
from itertools import permutations, product

import pytest
from helpers.oracle import exact_series
from helpers.systems import DATA, random_model
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCError
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._theory import topologies as module
from diagmc_psi4._theory.index_sums import IndexSums
from diagmc_psi4._theory.topologies import Topology, topologies


def sums_of(hamiltonian):
    return IndexSums(system_of(hamiltonian).orbitals, system_of(hamiltonian).integrals.block)


def test_example_in_the_module():
    assert doctest.testmod(module) == (0, 2)


@pytest.mark.parametrize(("order", "count"), [(2, 1), (3, 3), (4, 39), (5, 840), (6, 27300)])
def test_counts(order, count):
    ids = [topology.id for topology in topologies(order)]
    assert len(ids) == count
    assert ids == sorted(set(ids))


def test_ids_and_classes_are_the_supplements():
    rows = csv.DictReader((DATA / "bh-631g-order4.csv").read_text().splitlines())
    assert [(t.id, t.excitation_class) for t in topologies(4)] == [(int(r["id"]), r["class"]) for r in rows]


def test_multiplicity_counts_the_pairs_of_permutations():
    pairs = product(permutations(range(5)), repeat=2)
    counts = Counter(Topology(*pair).adjacency.tobytes() for pair in pairs)
    assert all(t.multiplicity == counts[t.adjacency.tobytes()] for t in topologies(5))


@st.composite
def connected_pairs(draw):
    order = draw(st.integers(2, 10))
    tour, second = draw(st.permutations(range(order))), draw(st.permutations(range(order)))
    assume(all(start != end for start, end in enumerate(second)))
    return tuple(tour[tour.index(vertex) - 1] for vertex in range(order)), tuple(second)


@settings(derandomize=True, deadline=None, database=None)
@given(connected_pairs())
def test_id_leads_back_to_the_same_matrix(pair):
    topology = Topology.of(*pair)
    assert (topology.adjacency == Topology(*pair).adjacency).all()
    assert topology.id <= Topology(*pair).id
    assert Topology.from_id(topology.order, topology.id) == topology == Topology.of(*pair[::-1])
    assert topology.mirrored().excitations == topology.excitations[::-1]


@pytest.mark.parametrize("number", [-1, 0, 175, 234, 576, 233.5, 10**30])
def test_unknown_id_is_refused(number):
    with pytest.raises(DiagMCError, match=f"{number} is not the ID"):
        Topology.from_id(4, number)


def test_higher_number_of_a_matrix_points_to_its_id():
    with pytest.raises(DiagMCError, match="use 233"):
        Topology.from_id(4, 24 * 17 + 9)


@pytest.mark.parametrize(("order", "cause"), [(1, "from 2 to 10"), (4.0, "whole number"), (8, "too many")])
def test_order_is_refused_before_any_work(order, cause):
    with pytest.raises(DiagMCError, match=cause):
        topologies(order)


@pytest.mark.parametrize(("nocc", "order"), [(2, 2), (2, 3), (2, 4), (2, 5), ((3, 1), 4), ((2, 0), 5)])
def test_sums_add_up_to_the_exact_order(nocc, order):
    model = random_model(nocc, 4)
    sums = sums_of(model)
    total = sum(sums.of(topology).energy for topology in topologies(order))
    assert total == pytest.approx(exact_series(model, order)[order], rel=1e-10)


@pytest.mark.parametrize(("number", "nocc", "norb"), [(401, 3, 10), (233, 4, 18), (184, 2, 24)])
def test_memory_needed_bounds_the_peak(number, nocc, norb):
    sums, topology = sums_of(random_model(nocc, norb)), Topology.from_id(4, number)
    tracemalloc.start()
    sums.of(topology)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sums.memory_needed(topology) < 3 * peak + 2e7
