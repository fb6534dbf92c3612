"""Sums without replacement: their error bars, and how they stop, resume and merge."""

import shutil
import signal
from dataclasses import dataclass, field

import numpy as np
import pytest
from helpers.calibration import Scatter
from helpers.synthetic import SECOND_ORDER, Draws, signal_at, use
from helpers.systems import DATA, random_model, rotated, run_scf, set_up_psi4
from helpers.ways import forced
from hypothesis import given
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCError, DiagMCWarning, Hamiltonian, compute
from diagmc_psi4._job.saved import result_of
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._sampling.checkpoints import saver
from diagmc_psi4._sampling.partial_sum import PartialSum, Stratified
from diagmc_psi4._sampling.strata import labels_of, order_of
from diagmc_psi4._sampling.terms import ExactTerm, Passes, Plan, Term

MODEL = random_model(2, 4)
RNG = np.random.default_rng(1)
SIZES = np.exp(RNG.normal(0, 1.5, 20_000)) * 1e-6
VALUES = SIZES[:, None] * RNG.gamma(3, 1 / 3, (len(SIZES), 1)) * [-1, 0.5]
EXACT = SECOND_ORDER.energy + VALUES.sum()
# Some of the random models have diverging series, which is beside the point here.
pytestmark = pytest.mark.filterwarnings(
    "error::diagmc_psi4.DiagMCWarning", "ignore:The perturbation series diverges"
)


@dataclass(frozen=True)
class Known:
    guided: bool = True
    hook: object = None
    taken: list = field(default_factory=list)
    name, terms = "known", (Term("known", 3), Term("known", 4))
    count, piece_cost, batch = len(SIZES), 1e-4, 1

    def importance(self):
        return SIZES if self.guided else None

    def fingerprint(self):
        return np.ones(3)

    def values(self, pieces, stop):
        self.taken.append(pieces)
        if self.hook:
            self.hook(len(self.taken), stop)
        return VALUES[pieces]


def use_sum(monkeypatch, whole=None, free_cost=0.0):
    whole = whole or Known()
    use(monkeypatch, plan=lambda job: Plan((SECOND_ORDER,), sums=(whole,), free_cost=free_cost))
    return whole


def test_a_plan_that_no_engine_would_run_whole_cannot_be_built():
    with pytest.raises(ValueError, match="cannot also have samplers"):
        Plan(sums=(Known(),)) + Plan(samplers=(Draws(),))
    with pytest.raises(ValueError, match="needs one sampler"):
        Plan(samplers=(Draws(),), passes=Passes(10, 100)) + Plan(samplers=(Draws(),))


@given(st.lists(st.floats(0, 1e6), max_size=60), st.integers(0, 99))
def test_the_order_holds_each_piece_once(importance, seed):
    order = order_of(labels_of(np.array(importance), len(importance)), seed, 0)
    assert sorted(order) == list(range(len(importance)))


def partial_sum(empty, seed, share):
    pieces = order_of(empty.labels, seed, 0)[: int(share * len(SIZES))]
    return empty.plus(pieces, VALUES[pieces], 0.0)


@pytest.mark.slow
@pytest.mark.parametrize("shares", [[0.03], [0.3], [0.9], [0.5, 0.6, 0.1]], ids=str)
def test_error_bars_over_200_seeds_also_of_jobs_that_share_pieces(shares):
    empty, seeds = PartialSum.empty(Known()), iter(range(1000))
    estimates = [Stratified([partial_sum(empty, next(seeds), one) for one in shares]) for _ in range(200)]
    misses = np.array([estimate.energies.sum() - VALUES.sum() for estimate in estimates])
    assert Scatter(misses, np.sqrt([estimate.known_variance for estimate in estimates])).honest


def test_a_job_stops_at_its_target_on_any_number_of_threads(monkeypatch):
    use_sum(monkeypatch)
    one, two = (compute(MODEL, target_error=1e-4, seed=1, threads=n) for n in (1, 2))
    assert one == two
    assert 0.9e-4 < one.error <= 1e-4
    assert one.error == pytest.approx(one.orders[4].error)  # the terms are anticorrelated
    assert abs(one.correlation_energy - EXACT) < 4 * one.error
    assert 1000 < one.steps < len(SIZES) / 2


def test_a_cheap_rest_is_finished_and_so_is_a_sum_without_an_importance(monkeypatch):
    for whole, free_cost in ((Known(), 1.99), (Known(guided=False), 0.0)):
        use_sum(monkeypatch, whole, free_cost)
        result = compute(MODEL, target_error=1e-4)
        assert (result.error, result.steps) == (0, len(SIZES))
        assert result.correlation_energy == pytest.approx(EXACT, abs=1e-14)


def test_the_time_limit_leaves_an_estimate_and_says_so(monkeypatch):
    use_sum(monkeypatch, Known(hook=lambda chain, stop: chain > 12 and signal_at(0, 0)(0, stop)))
    with pytest.warns(DiagMCWarning, match="short of the exact sum"):
        result = compute(MODEL, target_error=0, max_time=0.3, seed=1, threads=1)
    assert not result.converged
    assert abs(result.correlation_energy - EXACT) < 4 * result.error


def test_a_few_pieces_of_a_sum_without_an_importance_give_no_error_bar(monkeypatch):
    use_sum(monkeypatch, Known(False, lambda chain, stop: chain > 1 and signal_at(0, 0)(0, stop)))
    with pytest.warns(DiagMCWarning, match="time limit|6 of its 20,000 pieces"):
        result = compute(MODEL, target_error=0, max_time=1e-3, seed=1, threads=1)
    assert (result.error, result.converged) == (np.inf, False)


def test_a_resumed_sum_takes_no_piece_twice(monkeypatch):
    use_sum(monkeypatch, Known(hook=signal_at(15, signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt):
        compute(MODEL, target_error=0, seed=1, threads=1, checkpoint="a")
    stopped = result_of("a")
    assert 0 < stopped.steps < 5000
    use_sum(monkeypatch)
    assert compute(MODEL, target_error=5e-5, checkpoint="a") == compute(MODEL, target_error=5e-5, seed=1)

    before, whole = result_of("a").steps, use_sum(monkeypatch)
    result = compute(MODEL, target_error=0, checkpoint="a")
    assert sum(map(len, whole.taken)) == len(SIZES) - before
    assert result == result_of("a")
    assert (result.correlation_energy, result.error) == (pytest.approx(EXACT, abs=1e-14), 0)


def test_merged_jobs_have_a_smaller_error_and_an_exact_one_decides(monkeypatch):
    use_sum(monkeypatch)
    parts = [compute(MODEL, target_error=5e-5, seed=seed, checkpoint=str(seed)) for seed in range(4)]
    merged = result_of("0123")
    assert merged.error == pytest.approx(parts[0].error / 2, rel=0.1)
    assert abs(merged.correlation_energy - EXACT) < 4 * merged.error
    compute(MODEL, target_error=0, seed=2, checkpoint="4")
    assert (result_of("01234").correlation_energy, result_of("01234").error) == (pytest.approx(EXACT), 0)


@pytest.mark.parametrize("exact_seed", [1, 3])
def test_a_job_of_exact_terms_alone_decides_a_merge(monkeypatch, exact_seed):
    use_sum(monkeypatch)
    compute(MODEL, target_error=1e-4, seed=2, checkpoint="a")
    terms = [ExactTerm(Term("whole", n), VALUES[:, n - 3].sum(), 0.0) for n in (3, 4)]
    use(monkeypatch, exact=(SECOND_ORDER, *terms))
    compute(MODEL, seed=exact_seed, checkpoint="b")
    assert (result_of("ab").correlation_energy, result_of("ab").error) == (pytest.approx(EXACT), 0)


@pytest.mark.slow
def test_blocks_of_rotated_orbitals_are_never_mixed():
    model = random_model(3, 34, strength=0.01)
    energies = system_of(model).orbitals[0].energies
    energies[5] = energies[4]
    rotation = np.eye(34)
    rotation[4:6, 4:6] = [[0.6, 0.8], [-0.8, 0.6]]
    exact = compute(model, target_error=0).correlation_energy
    with forced("blocks"):
        assert compute(model, target_error=1, checkpoint="a").error > 0
        shutil.copy("a", "b")
        flipped = compute(rotated(model, np.diag((-1.0) ** np.arange(34))), target_error=0, checkpoint="a")
        with pytest.warns(DiagMCWarning, match="starts again"):
            turned = compute(rotated(model, rotation), target_error=0, checkpoint="b")
    assert [flipped.correlation_energy, turned.correlation_energy] == pytest.approx([exact] * 2, abs=1e-15)


@pytest.mark.parametrize(
    ("order", "model", "energy"),
    [
        (4, random_model((4, 3), 7, irreps=2), -0.06308889718555975),
        (5, random_model(3, 7, irreps=2), -0.07664955110424837),
    ],
)
def test_checkpoints_of_format_1_go_on_with_draws_or_become_exact(order, model, energy):
    shutil.copy(DATA / f"checkpoint-format-1-order-{order}.npz", "a")
    saved = result_of("a")
    assert (saved.correlation_energy, saved.steps) == (pytest.approx(energy, abs=1e-15), 30_000)
    drawn = compute(model, order, steps=120_000, checkpoint="a")
    assert drawn.error < 0.6 * saved.error
    exact = compute(model, order, target_error=0, checkpoint="a")
    assert exact == result_of("a")
    assert exact.error == 0
    assert abs(drawn.correlation_energy - exact.correlation_energy) < 4 * drawn.error


def test_a_checkpoint_of_format_2_goes_on_with_the_blocks_that_it_lacks():
    model = random_model(3, 34, strength=0.01)
    shutil.copy(DATA / "checkpoint-format-2.npz", "a")
    saved = result_of("a")
    assert (saved.correlation_energy, saved.error) == pytest.approx(
        (-0.19038792460371842, 1.0635157739783455e-4), abs=1e-15
    )
    resumed = compute(model, target_error=0, checkpoint="a")
    assert resumed.error == 0
    assert resumed.correlation_energy == pytest.approx(
        compute(model, target_error=0).correlation_energy, abs=1e-13
    )


def test_a_checkpoint_of_format_3_goes_on_with_the_weights_of_its_method():
    model = random_model(3, 7, irreps=2, fov=0.05)
    shutil.copy(DATA / "checkpoint-format-3.npz", "a")
    saved = result_of("a")
    assert (saved.correlation_energy, saved.error, saved.steps) == pytest.approx(
        (-0.13272345176899736, 6.285509639559999e-05, 30_000), abs=1e-15
    )
    drawn = compute(model, method="mp4.5", steps=120_000, checkpoint="a")
    assert drawn.error < 0.6 * saved.error
    exact = compute(model, method="mp4.5", target_error=0)
    assert abs(drawn.correlation_energy - exact.correlation_energy) < 4 * drawn.error


def test_exact_terms_are_saved_one_by_one_and_never_made_again(monkeypatch):
    made = []

    def plan(job):
        def formula():
            made.append(len(made))
            if len(made) == 3:
                raise KeyboardInterrupt
            return -0.1

        return Plan(tuple(job.exact(Term("term", n), formula) for n in (2, 3, 4)))

    use(monkeypatch, plan=plan)
    monkeypatch.setattr(saver, "SHORTEST_INTERVAL", 0.0)
    with pytest.raises(KeyboardInterrupt):
        compute(MODEL, checkpoint="a")
    with pytest.raises(DiagMCError, match="no result yet: its job has computed 2 exact terms"):
        result_of("a")
    for _ in range(2):
        assert compute(MODEL, checkpoint="a").correlation_energy == pytest.approx(-0.3)
    assert len(made) == 4


@pytest.mark.slow
def test_another_scf_of_a_degenerate_molecule_goes_on_with_the_saved_blocks():
    found = []
    for guess, target in (("sad", 1), ("gwh", 0)):
        set_up_psi4("N\nN 1 1.1\nsymmetry c1", "cc-pvtz", guess=guess, freeze_core=True, d_convergence=1e-11)
        with forced("blocks"):
            found.append(
                compute(hamiltonian := Hamiltonian.from_psi4(run_scf()), target_error=target, checkpoint="a")
            )
    assert found[0].error > 0
    assert found[1].correlation_energy == pytest.approx(compute(hamiltonian).correlation_energy, abs=1e-10)
