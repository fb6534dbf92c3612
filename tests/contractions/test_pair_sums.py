"""The packed, tiled and batched sums of orders 2 to 4 against the same equations in spin orbitals."""

import copy
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import product

import numpy as np
import pytest
from helpers.equations import in_spin_orbitals
from helpers.systems import random_model, run_scf, set_up_psi4
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from diagmc_psi4 import Hamiltonian
from diagmc_psi4._base import tasks
from diagmc_psi4._base.parallel import on_threads
from diagmc_psi4._base.settings import Settings
from diagmc_psi4._base.tasks import RankGroup, on_ranks
from diagmc_psi4._contractions import channels, doubles, quadruples, square
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._contractions.closed_sums import MatrixElement, matrix_elements
from diagmc_psi4._contractions.crossed_ladder import DIAGRAM
from diagmc_psi4._contractions.doubles import Doubles
from diagmc_psi4._contractions.exact import exact_formulas
from diagmc_psi4._contractions.pair_matrices import PairMatrices
from diagmc_psi4._contractions.pair_products import over_holes, over_particles
from diagmc_psi4._contractions.tensors import PairAmplitudes
from diagmc_psi4._integrals import fitted
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._integrals.pair_matrix import basis_ladder, ladder, orbital_ladder
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._sampling.terms import Term
from diagmc_psi4._schemes import auto
from diagmc_psi4._theory import equations

WATER = "O\nH 1 0.96\nH 1 0.96 2 104.5"
MOLECULES = {
    "rhf": (WATER, {}),
    "uhf": ("0 3\nO\nO 1 1.2", {"reference": "uhf", "freeze_core": True}),
    "uhf, no symmetry": (f"1 2\n{WATER}\nsymmetry c1", {"reference": "uhf"}),
}


def plain_sums(system):
    """Return t₂⁽¹⁾, t₁⁽²⁾, t₂⁽²⁾ and the five terms of MP4(SDQ), from the readable equations."""
    h = in_spin_orbitals(system)
    t1_1, t2_1 = equations.first_order_singles(h), equations.first_order_doubles(h)
    t1_2, t2_2 = equations.second_order_singles(h, t1_1, t2_1), equations.second_order_doubles(h, t1_1, t2_1)
    energies = [equations.mp2_doubles(h, t2_1), equations.mp3_doubles(h, t2_2)]
    energies += [equations.mp4_singles(h, t1_2), equations.mp4_doubles(h, t2_2)]
    return t2_1, t1_2, t2_2, [*energies, equations.mp4_quadruples(h, t2_1)]


def assert_sums_are(expected, amplitudes):
    *arrays, energies = expected
    found = [formula() for formula in exact_formulas(amplitudes, 4).values()]
    assert found == pytest.approx(energies, rel=1e-10, abs=1e-14)
    for tensor, array in zip((amplitudes.t2_1, amplitudes.t1_2, amplitudes.t2_2), arrays, strict=True):
        np.testing.assert_allclose(tensor.dense(), array, rtol=0, atol=1e-12)


def shrink(patch):
    patch.setattr(tasks, "worth_sharing", lambda *costs: True)
    for module, name, size in [
        (channels, "TILE_SIDE", 5),
        (channels, "DEPTH", 3),
        (doubles, "PIECE_DOUBLES", 2),
        (doubles, "BLOCK_DOUBLES", 1),
        (quadruples, "PIECE_DOUBLES", 1),
        (ladder, "SHORTEST_SIDE", 9),
        (ladder, "LONGEST_SIDE", 9),
        (ladder, "_TASKS", 2),
        (orbital_ladder, "ROWS", 9),
        (orbital_ladder, "COLUMNS_AT_ONCE", 11),
        (fitted, "_PAIRS_AT_ONCE", 11),
        (basis_ladder, "PIECE_DOUBLES", 1),
    ]:
        patch.setattr(module, name, size)


def assert_ranks_give(expected, systems, spares=(0, 0, 0)):
    """Threads stand in for the ranks."""
    size = len(systems)
    barrier, offered = threading.Barrier(size, timeout=15), {}

    def rank(number):
        def add_up(values):
            offered[number] = values.copy()
            barrier.wait()
            values[...] = sum(offered[other] for other in range(size))
            barrier.wait()

        # Before Python 3.12, all instances wait for one lock on a cached property.
        unlocked = {
            name: cached_property(getattr(Amplitudes, name).func)
            for name in ("t2_1", "_exchange", "t1_2", "singles_from_t2_1")
        }
        with on_ranks(RankGroup(number, size, 1, add_up)):
            system = systems[number]
            system.integrals.prepare(Access.FEW_LADDERS, spares[number])
            assert_sums_are(expected, type("Own", (Amplitudes,), unlocked)(system, free_memory=0))

    with ThreadPoolExecutor(size) as pool:
        list(pool.map(rank, range(size)))


@settings(max_examples=25, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(1, 5), st.integers(0, 6), st.sampled_from([1, 2, 4, 8]), st.booleans(), st.booleans())
def test_any_filling_whole_or_in_tiny_tiles(alpha, beta, irreps, restricted, tiny):
    system = system_of(random_model(alpha if restricted else (alpha, beta), 7, alpha, irreps))
    with pytest.MonkeyPatch.context() as patch:
        if tiny:
            shrink(patch)
        assert_sums_are(plain_sums(system), Amplitudes(system))


def assert_single_precision_gives(expected, system):
    amplitudes, (*arrays, energies) = Amplitudes(system), expected
    amplitudes.round_to_single()
    found = [formula() for formula in exact_formulas(amplitudes, 4).values()]
    assert found == pytest.approx(energies, rel=3e-6, abs=1e-12)
    assert amplitudes.t2_1.dtype == amplitudes.t2_2.dtype == np.float32
    for tensor, array in zip((amplitudes.t2_1, amplitudes.t1_2, amplitudes.t2_2), arrays, strict=True):
        np.testing.assert_allclose(tensor.dense(), array, rtol=0, atol=1e-7)


@settings(max_examples=10, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(1, 5), st.integers(0, 6), st.sampled_from([1, 2, 8]), st.booleans())
def test_any_filling_in_single_precision(alpha, beta, irreps, restricted):
    system = system_of(random_model(alpha if restricted else (alpha, beta), 7, alpha, irreps))
    assert_single_precision_gives(plain_sums(system), system)


@pytest.mark.parametrize("nocc", [3, (4, 2)])
def test_ranks_share_the_sums_of_a_model(nocc, monkeypatch):
    shrink(monkeypatch)
    system = system_of(random_model(nocc, 8, irreps=2))
    assert_ranks_give(plain_sums(system), [system] * 3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["conv", "df"])
@pytest.mark.parametrize("molecule", MOLECULES)
def test_the_least_memory_threads_and_ranks_change_nothing(molecule, kind, monkeypatch):
    geometry, options = MOLECULES[molecule]
    set_up_psi4(geometry, "6-31g", mp_type=kind, **options)
    wfn = run_scf()
    whole, tight = (system_of(Hamiltonian.from_psi4(wfn)) for _ in range(2))
    whole.integrals.prepare(Access.ELEMENTS, 10**8)
    expected = plain_sums(whole)
    assert_sums_are(expected, Amplitudes(whole))
    shrink(monkeypatch)
    tight.integrals.prepare(Access.FEW_LADDERS, 0)
    with on_threads(2):
        assert_sums_are(expected, Amplitudes(tight, free_memory=0))
    # One rank's integrals are prepared already, and then only one has room to keep them.
    for first, spares in ((tight, (10**8, 10**8)), (copy.deepcopy(tight), (0, 10**8, 0))):
        assert_ranks_give(expected, [first, *(copy.deepcopy(tight) for _ in spares[1:])], spares)
    # Ranks keep only their parts of the exact integrals. Left alone, each computes what it lacks.
    divided = [copy.deepcopy(tight) for _ in range(3)]
    assert_ranks_give(expected, divided, [10**8] * 3)
    divided[0].integrals.prepare(Access.ELEMENTS, 10**8)
    for system in divided[:2]:
        assert_sums_are(expected, Amplitudes(system))
    assert_single_precision_gives(expected, tight)
    tight.integrals.prepare(Access.FEW_LADDERS, 0)
    assert_sums_are(expected, Amplitudes(tight))


@pytest.mark.slow
@settings(max_examples=10, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.integers(1, 4), st.integers(0, 4), st.sampled_from([1, 2, 8]), st.booleans(), st.sampled_from([2, 9])
)
def test_the_quadruples_of_order_5_are_their_diagrams(alpha, beta, irreps, restricted, segment):
    amplitudes = Amplitudes(system_of(random_model(alpha if restricted else (alpha, beta), 7, 1, irreps)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(square, "LONGEST_SEGMENT", segment)
        found = exact_formulas(amplitudes, 5)[Term("quadruples-quadruples", 5)]()
    generated = matrix_elements(
        [MatrixElement(1, bra="t2_1 t2_1", vertex="V", ket="t2_1 t2_1", without=(DIAGRAM,))],
        t2_1=amplitudes.t2_1,
    )
    assert found == pytest.approx(generated, rel=1e-10, abs=1e-18)


@pytest.mark.parametrize(
    ("element", "complaint"),
    [
        (MatrixElement(1, bra="t2_1 t2_1", vertex="V", ket="t2_1 t2_1"), "costs more than"),
        (MatrixElement(1, bra="t2_1 t2_1 t2_1", vertex=None, ket="t2_1 t2_1 t2_1"), "costs more than"),
        (
            MatrixElement(
                1, bra="t2_1 t2_1", vertex="V", ket="t2_1 t2_1", without=(DIAGRAM, "ijab,klcd,efgh,ijab,klcd")
            ),
            "not all of",
        ),
    ],
)
def test_no_diagram_is_left_out_in_silence(element, complaint):
    with pytest.raises(ValueError, match=complaint):
        matrix_elements([element], t2_1=Amplitudes(system_of(random_model(2, 4))).t2_1)


@pytest.mark.parametrize("nocc", [3, (3, 2), (3, 0)])
def test_the_matrices_of_hole_pairs_are_those_of_the_whole_tensor(nocc):
    t = Amplitudes(system_of(random_model(nocc, 7, irreps=2))).t2_1
    pairs, whole = PairMatrices(t), t.dense()
    whole = whole[np.triu_indices(len(whole), 1)]
    p, q = np.indices((len(whole),) * 2).reshape(2, -1)
    blocks = pairs.products(p, q)
    found = np.block([[blocks[s, t] for t in (0, 1)] for s in (0, 1)])
    assert np.allclose(found, whole[p] @ whole[q].swapaxes(1, 2), rtol=1e-10, atol=1e-20)
    for found, x in ((pairs.overlaps(), whole), (pairs.density_overlaps(), whole @ whole)):
        assert np.allclose(found, np.tril(np.einsum("pab,qab->pq", x, x)), rtol=1e-10, atol=1e-20)


@given(st.sampled_from([2, 3, (3, 2), (1, 3), (2, 0)]), st.sampled_from([1, 2, 4]), st.integers(0, 99))
@settings(max_examples=12, deadline=None, derandomize=True)
def test_packed_products_and_half_forms_are_those_of_the_whole_tensor(nocc, irreps, seed):
    a, rng = Amplitudes(system_of(random_model(nocc, 7, seed, irreps))), np.random.default_rng(seed)
    for x, spins in product((a.t2_1, a.t2_2), [(0, 1)] if a.system.restricted else np.ndindex(2, 2)):
        block = x.block(spins * 2)
        holes, particles = rng.normal(size=(3, *block.shape[:2])), rng.normal(size=(3, *block.shape[2:]))
        assert np.allclose(over_holes(x, spins, holes), np.tensordot(holes, block), rtol=0, atol=1e-14)
        assert np.allclose(
            over_particles([a.t2_1, x], spins, particles)[1],
            np.tensordot(particles, block.transpose(2, 3, 0, 1)),
            rtol=0,
            atol=1e-14,
        )
    whole = np.vdot(a.t2_2.dense(), a.doubles_from(a.t2_2).dense()) / 4
    assert a.doubles_form(a.t2_2) == pytest.approx(whole, rel=1e-10, abs=1e-20)


@pytest.mark.parametrize("nocc", [3, (3, 2)])
def test_packing_undoes_unpacking(nocc):
    u = Amplitudes(system_of(random_model(nocc, 7, irreps=2))).t2_2
    assert np.abs(u.dense()).max() > 1e-6
    assert np.allclose(Doubles.packed(PairAmplitudes.of(u)).dense(), u.dense(), rtol=0, atol=1e-16)


def test_every_term_has_a_cost_and_none_is_summed_before_it_is_asked_for():
    amplitudes = Amplitudes(system_of(random_model(2, 5)))
    stages = auto.estimate_cost(amplitudes.system, Settings(order=5), 10**9).stages
    costs = {stage: seconds for stage, seconds in stages.items() if not isinstance(stage, str)}
    assert list(exact_formulas(amplitudes, 5)) == list(costs)
    assert min(costs.values()) > 0
    assert "t2_1" not in vars(amplitudes)
