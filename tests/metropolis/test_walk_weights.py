"""The kernel's weights against their twins, and the twins against the determinant oracle."""

from itertools import permutations, product

import numpy as np
import pytest
from helpers.equations import triples_amplitudes
from helpers.oracle import exact_series
from helpers.systems import random_model
from helpers.walks import NEGATIVE, UNPHYSICAL, bare_walk, dressed_walk, trace
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._core.walk import key_of, stream_bits
from diagmc_psi4._metropolis.sixth_order import summed_plan
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._sampling.terms import stream_state
from diagmc_psi4._theory.closed import closed_diagrams
from diagmc_psi4._theory.dressed_weight import DressedRules, is_summed, with_other_spectators
from diagmc_psi4._theory.topologies import Topology, topologies
from diagmc_psi4._theory.weight import Diagram, labellings

MODELS = {"rhf": {"nocc": 2, "norb": 5}, "uhf with irreps": {"nocc": (3, 2), "norb": 6, "irreps": 2}}


@given(st.integers(0, 2**64))
@settings(max_examples=10)
def test_the_random_stream_is_numpys_sfc64(entropy):
    seed = np.random.SeedSequence(entropy)
    assert stream_bits(stream_state(seed), 200) == np.random.SFC64(seed).random_raw(200).tolist()


def twin_weights(hamiltonian):
    energies, integrals = (
        system_of(hamiltonian).spin_orbitals.energies,
        system_of(hamiltonian).antisymmetrised(),
    )
    return lambda diagram: diagram.weight(energies, integrals)


@pytest.mark.parametrize("order", [2, 3])
def test_the_twin_summed_over_all_pairs_and_labels_is_exact(order):
    hamiltonian = random_model((2, 1), 3)
    pairs = product(permutations(range(order)), repeat=2)
    total = sum(sum(map(twin_weights(hamiltonian), labellings(*pair, 3, 6))) for pair in pairs)
    assert total == pytest.approx(exact_series(hamiltonian, order)[order], rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("order", [4, 5])
def test_the_twin_summed_over_all_topologies_and_labels_is_exact(order):
    """There is one hole and one particle of each spin. Labels that do not conserve spin are skipped."""
    hamiltonian = random_model((1, 1), 2)
    weight, total = twin_weights(hamiltonian), 0.0
    spins = np.array(list(product((0, 1), repeat=2 * order)))
    for topology in topologies(order):
        tails, heads = np.array(topology.lines).T
        flow = np.eye(order, dtype=int)[tails] - np.eye(order, dtype=int)[heads]
        for labels in (spins[~(spins @ flow).any(axis=1)] + 2 * (tails > heads)).tolist():
            total += topology.multiplicity * weight(Diagram(topology.first, topology.second, tuple(labels)))
    assert total == pytest.approx(exact_series(hamiltonian, order)[order], rel=1e-10)


@pytest.mark.parametrize("model", MODELS)
def test_the_bare_kernel_weighs_as_the_twin_does(model):
    """The kernel's set of lines stands for all the pairs of permutations, and labellings, that draw it."""
    hamiltonian = random_model(**MODELS[model])
    walk, weight, orders = bare_walk(hamiltonian, 10), twin_weights(hamiltonian), set()
    for order, sector, lines in trace(walk, 1500, 200):
        diagram = Diagram.from_lines(lines)
        shape = Topology(diagram.first, diagram.second)
        expected = weight(diagram) * shape.multiplicity * 2**shape.equivalent_pairs
        assert sorted(diagram.lines) == sorted(lines)
        assert walk._kernel.weight(lines, order) == pytest.approx(expected, rel=1e-10, abs=0)
        assert (sector == UNPHYSICAL, sector == NEGATIVE) == (not diagram.physical, expected < 0)
        orders.add((order, diagram.physical))
    assert orders >= {(order, True) for order in range(2, 11)} | {(10, False)}


def test_the_kernels_agree_on_diagrams_the_walk_never_visits():
    hamiltonian = random_model((2, 1), 4)
    kernel, weight, rng = (
        bare_walk(hamiltonian, 4)._kernel,
        twin_weights(hamiltonian),
        np.random.default_rng(0),
    )
    found = []
    for topology in list(topologies(4)) * 100:
        labels = [rng.integers(*((0, 3) if tail < head else (3, 8))) for tail, head in topology.lines]
        diagram = Diagram(topology.first, topology.second, tuple(labels))
        found.append(weight(diagram) * topology.multiplicity * 2**topology.equivalent_pairs)
        assert kernel.weight(diagram.lines, 4) == pytest.approx(found[-1], rel=1e-10, abs=1e-18)
    assert 10 < np.count_nonzero(found) < len(found) / 2


def test_each_topology_has_its_own_key():
    keys = {key_of(topology.lines) for topology in topologies(5)}
    assert len(keys) == 840
    assert {key_of(Topology(one.second, one.first).lines) for one in topologies(5)} == keys


def dressed_rules(hamiltonian):
    amplitudes, labels = Amplitudes(system_of(hamiltonian)), system_of(hamiltonian).spin_orbitals
    second = {1: amplitudes.t1_2.dense(), 2: amplitudes.t2_2.dense(), 3: triples_amplitudes(hamiltonian)}
    integrals = system_of(hamiltonian).antisymmetrised()
    return DressedRules(labels.energies, integrals, labels.nholes, amplitudes.t2_1.dense(), second)


def spectators(lines):
    return len({(head, label) for _, head, label in lines} & {(tail, label) for tail, _, label in lines})


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_the_dressed_kernel_weighs_as_the_twin_does(model):
    hamiltonian = random_model(**MODELS[model])
    walk, rules, kinds = dressed_walk(hamiltonian, 8), dressed_rules(hamiltonian), set()
    for order, sector, lines in trace(walk, 500, 100):
        if spectators(lines) > 3:
            continue  # The twin would list tens of thousands of diagrams.
        expected = rules.weight(lines, order)
        assert walk._kernel.weight(lines, order) == pytest.approx(expected, rel=1e-8, abs=0)
        assert (sector == NEGATIVE) == (expected < 0)
        kinds.add((order, sum(tail < 2 for tail, _, _ in lines)))
    assert kinds >= set(product((6, 7, 8), (2, 4)))
    assert {rank for _, rank in kinds} == {1, 2, 3, 4}


def test_spectators_part_the_diagrams_into_classes():
    """This makes the mean over a class keep the sum, both inside and outside the exactly summed part."""
    walk, sizes = dressed_walk(random_model(2, 5), 7), []
    for order, _, lines in trace(walk, 100, 100):
        members = {frozenset(other) for _, other in with_other_spectators(lines, order)}
        other = list(min(members, key=sorted))
        assert frozenset(lines) in members
        assert {frozenset(again) for _, again in with_other_spectators(other, order)} == members
        assert not any(is_summed(list(member), order) for member in members)
        sizes.append(len(members))
    assert max(sizes) > 20


def summed_part_by_einsum(hamiltonian):
    """The reference adds up, one by one, the diagrams that `is_summed` picks."""
    rules, total = dressed_rules(hamiltonian), 0.0
    spaces = {True: slice(rules.nholes), False: slice(rules.nholes, None)}
    for bottom, top in product([(1,), (2,), (2, 2)], repeat=2):
        for diagram in closed_diagrams(bottom, 2, top):
            heights = [*range(5 if len(bottom) == 2 else 4, 1, -1), *(1, 0)[: len(top)]]
            nodes = dict(zip(heights, diagram.subscripts, strict=True))
            lines = {}
            for k, p in enumerate(sorted(set("".join(diagram.subscripts)))):
                ends = sorted((v for v in nodes if p in nodes[v]), reverse=p not in diagram.holes)
                lines[p] = (*ends, k)
            if not is_summed(list(lines.values()), 6):
                continue
            tensors = [
                rules.integrals[tuple(spaces[p in diagram.holes] for p in letters)]
                if v in (2, 3)
                else rules.first
                if len(top if v < 2 else bottom) == 2
                else rules.second[len(letters) // 2]
                for v, letters in nodes.items()
            ]
            cut = [p for p, (tail, head, _) in lines.items() if (tail < 3) != (head < 3)]
            energies = [
                rules.energies[spaces[p in diagram.holes]] * (2 * (p in diagram.holes) - 1) for p in cut
            ]
            subscripts = ",".join([*diagram.subscripts, "".join(cut)]) + "->"
            resolvent = 1 / sum(np.ix_(*energies))
            total += diagram.coefficient * np.einsum(
                subscripts, *tensors, resolvent, optimize=("greedy", 10**6)
            )
    return total


@pytest.mark.slow
@pytest.mark.parametrize("nocc", [1, (2, 1)])
def test_the_summed_part_of_sixth_order_is_the_one_the_walk_leaves_out(nocc):
    hamiltonian = random_model(nocc, 3)
    plan = summed_plan(Amplitudes(system_of(hamiltonian)))
    total = sum(term.energy for term in plan.exact) + plan.samplers[0].exact_sum()[0]
    assert total == pytest.approx(summed_part_by_einsum(hamiltonian), rel=1e-9)
