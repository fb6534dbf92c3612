"""Chooses between sampling and summing the terms that hold triples, by a model of their costs.

MP4 and (T) sample single triples, or take blocks until the target is met or all are summed. Order 5 samples
all of its open terms, or sums them all. The rules are listed in docs/internals/triples.md. No clock is read,
so that a seed fixes the result.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from .._base.arrays import Floats
from .._base.cost import Cost, Step, kept
from .._base.methods import Method
from .._base.settings import Settings
from .._base.tasks import on_ranks
from .._contractions.amplitudes import Amplitudes
from .._contractions.item_sums import ItemSum, WholeSum
from .._contractions.tensors import integrals
from .._integrals.system import System
from .._sampling.profile import Profile
from .._sampling.tally import Tally, as_rows
from .._sampling.terms import Passes, Plan, Sampler
from .._triples.algorithms import SHORTEST_PASS, Algorithm, Algorithms, Kind
from .._triples.blocks import TriplesBlocks, block_count
from .._triples.costs import FAR_SLOWER, LONG_SECONDS
from .._triples.fifth_order import NO_TRIPLES, has_triples
from .._triples.fingerprint import fingerprint_of
from .._triples.numerators import TERM, SinglesAndDoubles
from .._triples.rows import Keep, RowParts, TriplesRows
from .._triples.sampler import TriplesSampler
from .job import Job

_FREE = Cost(flop=1e10)
"""An exact sum that costs less than this is always done."""
_BLOCK_VARIANCE = 0.35
"""The relative variance of one block: its variance divided by the square of the triples energy."""
_USUAL_VARIANCE, _HIGH_VARIANCE, _WORST_VARIANCE = 2.0, 8.0, 30.0
"""Three guesses at the relative variance of a single triple, from the likely to the pessimistic."""
_TRUSTED_BLOCKS = 1500
"""The number of blocks from which their error bar can be trusted."""
_MOST_WASTE = 0.1
"""The largest share of the exact sum's cost that may go to a pilot's tables, which blocks cannot use."""
_TRIPLES_PER_ELECTRON = 1.2e-3
"""The typical size of the triples energy for each active electron, in Eh."""
_LONGEST_PASS_SECONDS = 120.0
"""The longest time that a streamed chain samples on one core, unless its fixed cost asks for more. A job that
is killed loses the whole chain."""


class FourthOrder:
    """The cost model of the triples of MP4 and of (T), for a molecule of typical triples energy.

    `samples` and `blocks` are the quickest algorithm of each sort that fits in `memory`, or None. All costs
    are in seconds on one core.
    """

    def __init__(
        self,
        system: System,
        settings: Settings,
        memory: int,
        set_up_seconds: float,
        single: bool = False,
        with_singles: bool = False,
    ) -> None:
        """`set_up_seconds` is the cost of the job so far, and `with_singles` is for (T).

        `single` is for a job in single precision, which is known to end short of the exact sum.
        """
        self._settings, self._available = settings, memory
        self.typical_energy = _TRIPLES_PER_ELECTRON * system.spin_orbitals.nholes
        algorithms = Algorithms(system, settings, single, with_singles)
        self.samples, self.blocks = algorithms.within(memory)
        self.count, self.free_cost = block_count(algorithms.layout), free_cost_after(set_up_seconds)
        trial = self.blocks.tables.cost.seconds / _MOST_WASTE if self.samples and self.blocks else 0.0
        self.is_free = not single and self._all_blocks_cost() <= max(self.free_cost, trial)
        """Whether the exact sum is so cheap that it is done whatever the target."""
        self._smallest_blocks = min(algorithms.blocks, key=lambda one: one.memory, default=None)

    def memory_to_avoid_long_sampling(self) -> int | None:
        """Return the bytes that blocks need, if they do not fit and sampling will take far longer."""
        smallest = self._smallest_blocks
        if self.blocks or not smallest:
            return None
        exact_sum = smallest.tables.cost.seconds + self.count * smallest.per_step.seconds
        is_long = self.sampling_cost(_USUAL_VARIANCE) > max(FAR_SLOWER * exact_sum, LONG_SECONDS)
        return smallest.memory if is_long else None

    def energy_over_target(self) -> float:
        """Return the typical triples energy divided by the target error, kept finite for any target."""
        return min(self.typical_energy / (self._settings.target_error or 1e-100), 1e20)

    def _all_blocks_cost(self) -> float:
        return self.count * self.blocks.per_step.seconds if self.blocks else math.inf

    def _share_of_blocks(self, energy: float) -> float:
        """Return the share of the blocks that the target needs.

        They are taken without replacement, and the largest run out first. The curve is fitted to phenol's.
        """
        count = max(self.count, 1)
        with_replacement = self._steps(_BLOCK_VARIANCE, energy) / count
        root = math.sqrt(with_replacement)
        return min(_TRUSTED_BLOCKS / count + min(with_replacement, root / (root + 3)), 1.0)

    def blocks_cost(self, energy: float) -> float:
        """Return the cost of reaching the target with blocks, including their tables."""
        whole, share = self._all_blocks_cost(), self._share_of_blocks(energy)
        tables = self.blocks.tables.cost.seconds if self.blocks else 0.0
        return tables + (share * whole if (1 - share) * whole > self.free_cost else whole)

    def sampling_cost(self, variance: float) -> float:
        """Return the cost of reaching the target with single triples of this relative variance.

        Their tables are not included, since the pilot builds them whichever algorithm wins.
        """
        if not self.samples or self.is_free:
            return math.inf
        steps = self._settings.steps or self._steps(variance, self.typical_energy)
        return self.passes_cost(steps) + steps * self.samples.per_step.seconds

    def passes_cost(self, steps: float) -> float:
        """Return the cost of building the streamed rows again, for all the chains of so many samples."""
        if not (self.samples and self.samples.step_bytes):
            return 0.0
        passes = self.passes(self.samples)
        count = 1 + math.ceil(max(int(steps) - passes.first, 0) / passes.longest)
        return count * self.samples.per_pass.seconds

    @property
    def sampling_clearly_wins(self) -> bool:
        return self.sampling_cost(_HIGH_VARIANCE) < self.blocks_cost(self.typical_energy)

    @property
    def memory(self) -> int:
        """Return the most bytes that either algorithm can use."""
        return max(
            self._memory_of(algorithm, _WORST_VARIANCE)
            for algorithm in (self.samples, self.blocks)
            if algorithm
        )

    def _memory_of(self, algorithm: Algorithm, variance: float) -> int:
        """Return the bytes for this algorithm, with room for longer passes as far as they would help."""
        wanted = self._settings.steps or self._steps(variance, self.typical_energy)
        longer = max(
            min(4 * algorithm.per_pass.seconds / algorithm.per_step.seconds, wanted) - SHORTEST_PASS, 0
        )
        return max(
            algorithm.memory, min(algorithm.memory + algorithm.step_bytes * int(longer), self._available)
        )

    def expected_steps(self) -> list[Step]:
        """Return the steps of the likely algorithm. Unless the choice is clear, they have room for either."""
        samples, blocks = self.sampling_cost(_USUAL_VARIANCE), self.blocks_cost(self.typical_energy)
        algorithm = self.samples if samples < blocks else self.blocks
        assert algorithm
        is_clear = self.is_free or self.sampling_clearly_wins
        memory = self._memory_of(algorithm, _HIGH_VARIANCE) if is_clear else self.memory
        steps = (
            samples if samples < blocks else blocks - algorithm.tables.cost.seconds
        ) / algorithm.per_step.seconds
        return [
            algorithm.tables,
            Step("triples", steps * algorithm.per_step, work=memory - kept([algorithm.tables])),
        ]

    def passes(self, algorithm: Algorithm) -> Passes:
        """Return the lengths of the streamed chains.

        The first samples for about as long as its fixed cost, so that at most half of either is wasted.
        """
        room = SHORTEST_PASS + int(max(self._available - algorithm.memory, 0) // algorithm.step_bytes)
        fixed, step = algorithm.per_pass.seconds, algorithm.per_step.seconds
        longest = min(room, int(max(_LONGEST_PASS_SECONDS, 4 * fixed) / step))
        first = min(fixed / step, self._steps(_HIGH_VARIANCE, self.typical_energy))
        return Passes(min(max(int(first), TriplesSampler.trusted_steps), longest), longest)

    def _steps(self, variance: float, energy: float) -> float:
        """Return the number of samples of this relative variance that bring `energy` to the target."""
        weighted = abs(energy) * self._settings.method.weight(TERM.order, TERM.name)
        return variance * min(weighted / (self._settings.target_error or 1e-100), 1e20) ** 2


def triples_correction_plan(job: Job, amplitudes: SinglesAndDoubles, set_up_seconds: float) -> Plan:
    """Return the plan for the triples of MP4, or with singles for the (T) correction."""
    if not has_triples(job.system):
        return NO_TRIPLES
    single, with_singles = amplitudes.doubles.dtype == np.float32, amplitudes.singles is not None
    model = job.agreed(
        FourthOrder(job.system, job.settings, job.memory, set_up_seconds, single, with_singles)
    )
    if model.samples and not model.is_free:
        samples = _sampler_plan(job, amplitudes, model, model.samples)
        if not (model.blocks and samples.samplers) or job.agreed(
            _sampling_wins(job, samples.samplers, model)
        ):
            return samples
        del samples  # This frees the rows.
    assert model.blocks
    algorithm = model.blocks
    blocks = TriplesBlocks(
        amplitudes,
        algorithm.kind is Kind.STORED_BLOCKS,
        algorithm.per_step.seconds,
        not model.is_free,
        algorithm.dtype,
    )
    return Plan(sums=(blocks,), free_cost=model.free_cost, notes={"triples": algorithm.note})


def _sampler_plan(job: Job, amplitudes: SinglesAndDoubles, model: FourthOrder, algorithm: Algorithm) -> Plan:
    held, parts = (
        algorithm.kind is Kind.STORED_SAMPLES,
        RowParts(amplitudes.doubles, integrals(job.system, "ooov")),
    )
    with on_ranks(job.rank_group):
        table = TriplesRows(parts, Keep.MEMORY if held else Keep.NOTHING, algorithm.dtype, compact=True)
        disconnected = amplitudes.disconnected(algorithm.dtype)
        job.system.integrals.forget_blocks()
        sampler = TriplesSampler(table, job.settings.threads, algorithm.per_step.seconds, disconnected)
    if sampler.vanishes:
        return NO_TRIPLES
    passes = None if held else model.passes(algorithm)
    return Plan(samplers=(sampler,), passes=passes, notes={"triples": algorithm.note})


def _sampling_wins(job: Job, samplers: Sequence[Sampler], model: FourthOrder) -> bool:
    """Return whether single triples reach the target sooner than blocks, by a pilot if that is in doubt."""
    assert model.samples
    summed = job.host.head_start().summed_seconds
    is_clear = model.sampling_cost(_HIGH_VARIANCE) < model.blocks_cost(model.typical_energy) - summed
    if job.agreed(is_clear and model.samples.per_pass.seconds > 0):  # A pilot would cost a whole pass.
        return True
    energy, cost = _projection(job, samplers)
    passes = model.passes_cost(cost / model.samples.per_step.seconds)
    return cost + passes < model.blocks_cost(energy) - summed


def fifth_order_plan(job: Job, samples: Plan, amplitudes: Amplitudes, set_up_seconds: float) -> Plan:
    """Return the plan `samples`, or the finite sums of the same terms if those are quicker."""
    if job.settings.steps is not None or not samples.samplers:
        return samples
    fingerprint = cache(partial(fingerprint_of, amplitudes.t2_1))
    parts = (part for sampler in samples.samplers for part in cast(ItemSum, sampler).parts())
    sums = tuple(WholeSum.of(part, fingerprint) for part in parts)
    cost = sum(one.count * one.piece_cost for one in sums) - job.host.head_start().summed_seconds
    if job.agreed(job.settings.target_error > 0 and cost > free_cost_after(set_up_seconds)):
        sampling_cost = _projection(job, samples.samplers)[1]
        if job.agreed(sampling_cost < cost):
            return samples
    return replace(samples, samplers=(), sums=sums)


def free_cost_after(set_up_seconds: float) -> float:
    """Return the seconds that are always worth spending to make a result exact."""
    return max(_FREE.seconds, set_up_seconds)


def _projection(job: Job, samplers: Sequence[Sampler]) -> tuple[float, float]:
    """Return a rough energy, and the seconds that the samplers still need to reach the target."""
    energy = spread = least = 0.0
    for sampler in samplers:
        mean, variance = job.tuned(f"pilot of {sampler.name}", partial(_pilot, sampler, job.settings.method))
        energy, spread = energy + mean, spread + math.sqrt(variance * sampler.step_cost)
        least += sampler.trusted_steps * sampler.step_cost
    spent = job.host.head_start().sampled_seconds
    return energy, max(min(spread / job.settings.target_error, 1e100) ** 2, least) - spent


def _pilot(sampler: Sampler, method: Method, seed: np.random.SeedSequence) -> Floats:
    """Return the mean of one sample and its variance, with the terms weighted as in the method.

    These samples go into no result, because the choice that depends on them would bias it.
    """
    steps = sampler.trusted_steps // 4
    rows = as_rows(sampler.run(seed, steps, np.zeros(1, np.uint8)))
    estimate = Tally.empty(Profile.of(sampler, method)).plus(rows, steps, 0.0).estimate
    variance = float(estimate.uncorrelated_variances @ estimate.term_weights**2)
    if len(sampler.terms) > 1:  # Their noise may cancel, which only the scatter of the blocks shows.
        variance = min(variance, 2 * estimate.known_variance)
    return np.array([estimate.energies.sum(), steps * variance])
