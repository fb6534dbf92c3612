"""The default scheme from end to end, on molecules."""

import tracemalloc

import numpy as np
import psi4
import pytest
from helpers.systems import REFERENCES, random_model, reference_misses, run_scf, set_up_psi4, set_up_reference
from helpers.ways import KINDS, forced

from diagmc_psi4 import DiagMCError, Hamiltonian, compute
from diagmc_psi4._base.settings import Settings, parse_settings
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._contractions.cost import Sizes
from diagmc_psi4._integrals.basis import repulsion
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._sampling.strata import labels_of, order_of
from diagmc_psi4._sampling.terms import Term
from diagmc_psi4._schemes import auto, bare
from diagmc_psi4._schemes.job import Job
from diagmc_psi4._schemes.triples_choice import FourthOrder, triples_correction_plan
from diagmc_psi4._triples.numerators import SinglesAndDoubles
from diagmc_psi4._triples.slices import DOUBLES_AT_ONCE

WATER = "O 0 0 {z}\nH 0.76 0.59 {z}\nH -0.75 0.6 {z}\n"


@pytest.fixture(autouse=True)
def _draws():
    with forced("draws"):
        yield


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "bh/6-31g",
        "water/sto-3g",
        "h2/cc-pvdz",
        "oh/6-31g/fc",
        "boron/cc-pvdz",
        "helium-triplet/cc-pvtz",
        "water/6-31g*",
        "gaussian16-h2o-sto3g-mp5",
        "std-bh3p-cc-pvdz-uhf-fc-conv",
        "std-hf-cc-pvdz-rhf-fc-df",
        "std-bh3p-cc-pvdz-uhf-ae-df",
    ],
)
def test_reference_rows_agree_through_order_5(name):
    set_up_reference(name)
    order = min(5, max(map(int, REFERENCES[name]["orders"])))
    result = compute(Hamiltonian.from_psi4(run_scf()), order, target_error=1e-5, seed=1)
    assert result.error <= 1e-5
    assert max(map(abs, reference_misses(name, result).values())) < 4


@pytest.mark.slow
def test_exact_parts_equal_psi4s():
    set_up_reference("water/cc-pvdz/fc")
    wfn = run_scf()
    terms = compute(Hamiltonian.from_psi4(wfn), 4, seed=1).terms
    psi4.energy("mp4(sdq)", ref_wfn=wfn)
    for order, method in {2: "MP2", 3: "MP3", 4: "MP4(SDQ)"}.items():
        ours = sum(term.energy for term in terms if term.order <= order and not term.sampled)
        assert ours == pytest.approx(psi4.variable(f"{method} CORRELATION ENERGY"), abs=1e-9)


@pytest.mark.slow
def test_far_apart_copies_give_the_sum_of_their_energies():
    results = []
    for geometry in (WATER.format(z=0), WATER.format(z=0) + WATER.format(z=500)):
        set_up_psi4(geometry, "sto-3g", freeze_core=True)
        results.append(compute(Hamiltonian.from_psi4(run_scf()), 5, target_error=4e-6, seed=len(results)))
    one, two = (result.orders for result in results)
    for order in range(2, 6):
        error = (4 * one[order].error ** 2 + two[order].error ** 2) ** 0.5
        assert two[order].energy == pytest.approx(2 * one[order].energy, abs=4 * error + 1e-8)


@pytest.mark.slow
def test_slabs_of_rounding_noise_do_no_harm():
    # An atom has more symmetry than its point group, so many amplitudes are rounding noise.
    results = []
    for reference in ("rhf", "uhf"):
        set_up_psi4("Be", "cc-pvdz", reference=reference)
        results.append(compute(Hamiltonian.from_psi4(run_scf()), 5, target_error=1e-6, seed=len(results)))
    one, other = results
    assert abs(one.correlation_energy - other.correlation_energy) < 4 * (one.error**2 + other.error**2) ** 0.5


@pytest.mark.slow
def test_one_and_two_threads_agree():
    set_up_reference("water/6-31g")
    hamiltonian = Hamiltonian.from_psi4(run_scf())
    one, two = (compute(hamiltonian, 5, steps=60_000, seed=3, threads=threads) for threads in (1, 2))
    assert (one.correlation_energy, one.error) == pytest.approx(
        (two.correlation_energy, two.error), abs=1e-14
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::diagmc_psi4.DiagMCWarning")
@pytest.mark.parametrize(
    ("scheme", "order", "kind", "reference", "threads"),
    [
        ("auto", 2, "conv", "rhf", 1),
        ("auto", 4, "conv", "uhf", 1),
        ("auto", 4, "df", "rhf", 1),
        ("auto", 4, "df", "uhf", 4),
        ("auto", 5, "conv", "rhf", 2),
        ("auto", 4, "df", "rohf", 1),
        ("auto", 6, "df", "rhf", 1),
        ("bare", 3, "conv", "uhf", 1),
    ],
)
def test_a_job_stays_within_the_memory_that_it_asks_for(scheme, order, kind, reference, threads):
    geometry = "1 2\n" * (reference == "rohf") + "N\nH 1 1\nH 1 1.01 2 105\nH 1 1.02 2 107 3 115"
    set_up_psi4(geometry, "6-311g**", mp_type=kind, reference=reference)
    hamiltonian = Hamiltonian.from_psi4(run_scf())
    job = {"order": order, "scheme": scheme, "threads": threads}
    if scheme == "bare" or order > 5:
        job["steps"] = 4_000  # a walk would take minutes to reach the target
    settings, module = Settings(**job), {"auto": auto, "bare": bare}[scheme]
    needed = module.memory_needed(system_of(hamiltonian), settings)
    needed += system_of(hamiltonian).integrals.memory_needed(module.access(settings), threads)
    with pytest.raises(DiagMCError, match=r"needs .* MB.*df" if kind == "conv" else "needs .* MB"):
        compute(hamiltonian, memory=needed - 1, **job)
    repulsion._boys_table.cache_clear()  # The estimate is for a process's first job, which builds this table.
    tracemalloc.start()
    try:
        compute(hamiltonian, memory=needed, seed=1, **job)
        # The model lets all threads hold their work space at once, which a real job need not do.
        assert 0.65 * needed / threads < tracemalloc.get_traced_memory()[1] < needed
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["rhf", "uhf"])
def test_each_way_to_the_triples_stays_within_its_memory(reference):
    set_up_psi4(
        "N\nH 1 1\nH 1 1.01 2 105\nH 1 1.02 2 107 3 115", "6-311g**", mp_type="df", reference=reference
    )
    system = system_of(Hamiltonian.from_psi4(run_scf()))
    system.integrals.prepare(Access.FEW_LADDERS, 0)
    job = Job(system, Settings(target_error=1e-3), 1, memory=0)
    for name in KINDS:
        amplitudes = Amplitudes(system)
        with forced(name):
            needed = FourthOrder(system, job.settings, 0, 0).memory + 8 * Sizes(system).t2_1
            tracemalloc.start()
            try:
                plan = triples_correction_plan(job, SinglesAndDoubles(amplitudes.t2_1), 0)
                if plan.passes:
                    plan.samplers[0].run(
                        np.random.SeedSequence(1), plan.passes.longest, np.zeros(1, np.uint8)
                    )
                for whole in plan.sums:
                    whole.values(np.arange(whole.count), np.zeros(1, np.uint8))
                    order_of(labels_of(whole.importance(), whole.count), 1, 0)
                # So small a molecule does not fill the fixed buffer of the fitted blocks.
                unused = 16 * DOUBLES_AT_ONCE if name == "fitted blocks" else 0
                assert 0.55 * (needed - unused) < tracemalloc.get_traced_memory()[1] < needed, name
            finally:
                tracemalloc.stop()


@pytest.mark.parametrize("name", ["mp4(dq)", "mp4(sdq)"])
def test_a_method_is_not_charged_for_terms_that_it_leaves_out(name):
    system = system_of(random_model(4, 32))
    settings = (parse_settings({"method": one, "threads": 1}) for one in ("mp4", name))
    whole, part = (auto.estimate_cost(system, one, 10**9) for one in settings)
    assert "triples" in whole.stages
    assert [stage for stage in part.stages if isinstance(stage, str)] == ["integrals"]
    assert (Term("singles", 4) in part.stages) == ("s" in name)
    assert part.memory < whole.memory
