"""Draws or finite sums for the terms that hold triples: whichever a model of their costs finds quicker.

No clock is read, so that a seed fixes the result.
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
from .._triples.blocks import TERM, TriplesBlocks, block_count
from .._triples.column_draws import ColumnDraws
from .._triples.draws import NO_TRIPLES, has_triples
from .._triples.fingerprint import fingerprint_of
from .._triples.numerators import SinglesAndDoubles
from .._triples.rows import Keep, RowParts, TriplesRows
from .._triples.ways import SHORTEST_PASS, Kind, Way, Ways
from .job import Job

_FREE = Cost(flop=1e10)
_BLOCK_VARIANCE, _DRAW_VARIANCE, _HIGH_DRAW_VARIANCE, _WORST_DRAW_VARIANCE = 0.35, 2.0, 8.0, 30.0
"""Of one step, over the square of a typical energy."""
_TRUSTED_BLOCKS = 1500
_MOST_WASTE = 0.1
"""Of the exact sum, that its tables may cost. Those of draws cost as much, and are lost if blocks win."""
_TRIPLES_PER_ELECTRON = 1.2e-3
"""In Eh, typically."""
_LONGEST_PASS_SECONDS = 120.0
"""Of draws on one core, unless the pass itself takes longer: a kill loses the pass."""


class FourthOrder:
    """The ways that fit in `memory`, and what they would cost for a typical molecule."""

    def __init__(
        self,
        system: System,
        settings: Settings,
        memory: int,
        set_up_seconds: float,
        single: bool = False,
        with_singles: bool = False,
    ) -> None:
        """`single` is for a job in single precision, which is known to end short of the exact sum."""
        self._settings, self._available = settings, memory
        self.typical_energy = _TRIPLES_PER_ELECTRON * system.spin_orbitals.nholes
        ways = Ways(system, settings, single, with_singles)
        self.draws, self.blocks = ways.within(memory)
        self.count, self.free_cost = block_count(ways.layout), free_cost_after(set_up_seconds)
        trial = self.blocks.tables.cost.seconds / _MOST_WASTE if self.draws and self.blocks else 0.0
        self.is_free = not single and self._all_blocks_cost() <= max(self.free_cost, trial)

    def _all_blocks_cost(self) -> float:
        return self.count * self.blocks.per_step.seconds if self.blocks else math.inf

    def _share_of_blocks(self, energy: float) -> float:
        """Taken without replacement, and the largest run out first. The curve is fitted to phenol's."""
        count = max(self.count, 1)
        with_replacement = self._steps(_BLOCK_VARIANCE, energy) / count
        root = math.sqrt(with_replacement)
        return min(_TRUSTED_BLOCKS / count + min(with_replacement, root / (root + 3)), 1.0)

    def blocks_cost(self, energy: float) -> float:
        """With their tables. Those of the draws are made first, whichever way wins."""
        whole, share = self._all_blocks_cost(), self._share_of_blocks(energy)
        tables = self.blocks.tables.cost.seconds if self.blocks else 0.0
        return tables + (share * whole if (1 - share) * whole > self.free_cost else whole)

    def draws_cost(self, variance: float) -> float:
        if not self.draws or self.is_free:
            return math.inf
        steps = self._settings.steps or self._steps(variance, self.typical_energy)
        return self.passes_cost(steps) + steps * self.draws.per_step.seconds

    def passes_cost(self, steps: float) -> float:
        if not (self.draws and self.draws.step_bytes):
            return 0.0
        passes = self.passes(self.draws)
        return (
            1 + math.ceil(max(int(steps) - passes.first, 0) / passes.longest)
        ) * self.draws.per_pass.seconds

    @property
    def draws_clearly_win(self) -> bool:
        return self.draws_cost(_HIGH_DRAW_VARIANCE) < self.blocks_cost(self.typical_energy)

    @property
    def memory(self) -> int:
        """The bytes that either way can use."""
        return max(self._memory_of(way, _WORST_DRAW_VARIANCE) for way in (self.draws, self.blocks) if way)

    def _memory_of(self, way: Way, variance: float) -> int:
        """With room for longer passes, as far as they would help."""
        wanted = self._settings.steps or self._steps(variance, self.typical_energy)
        longer = max(min(4 * way.per_pass.seconds / way.per_step.seconds, wanted) - SHORTEST_PASS, 0)
        return max(way.memory, min(way.memory + way.step_bytes * int(longer), self._available))

    def expected_steps(self) -> list[Step]:
        """Unless the choice is clear, the memory is that of the larger way."""
        draws, blocks = self.draws_cost(_DRAW_VARIANCE), self.blocks_cost(self.typical_energy)
        way = self.draws if draws < blocks else self.blocks
        assert way
        is_clear = self.is_free or self.draws_clearly_win
        memory = self._memory_of(way, _HIGH_DRAW_VARIANCE) if is_clear else self.memory
        steps = (draws if draws < blocks else blocks - way.tables.cost.seconds) / way.per_step.seconds
        return [way.tables, Step("triples", steps * way.per_step, work=memory - kept([way.tables]))]

    def passes(self, way: Way) -> Passes:
        """The first is about as long as its fixed cost, so that at most half of either is wasted."""
        room = SHORTEST_PASS + int(max(self._available - way.memory, 0) // way.step_bytes)
        fixed, step = way.per_pass.seconds, way.per_step.seconds
        longest = min(room, int(max(_LONGEST_PASS_SECONDS, 4 * fixed) / step))
        first = min(fixed / step, self._steps(_HIGH_DRAW_VARIANCE, self.typical_energy))
        return Passes(min(max(int(first), ColumnDraws.trusted_steps), longest), longest)

    def _steps(self, variance: float, energy: float) -> float:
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
    if model.draws and not model.is_free:
        draws = _draws(job, amplitudes, model, model.draws)
        if not (model.blocks and draws.samplers) or job.agreed(_draws_win(job, draws.samplers, model)):
            return draws
        del draws  # and with them their rows
    assert model.blocks
    way = model.blocks
    blocks = TriplesBlocks(
        amplitudes, way.kind is Kind.STORED_BLOCKS, way.per_step.seconds, not model.is_free, way.dtype
    )
    return Plan(sums=(blocks,), free_cost=model.free_cost, notes={"triples": way.note})


def _draws(job: Job, amplitudes: SinglesAndDoubles, model: FourthOrder, way: Way) -> Plan:
    held, parts = way.kind is Kind.STORED_DRAWS, RowParts(amplitudes.doubles, integrals(job.system, "ooov"))
    with on_ranks(job.rank_group):
        table = TriplesRows(parts, Keep.MEMORY if held else Keep.NOTHING, way.dtype, compact=True)
        disconnected = amplitudes.disconnected(way.dtype)
        job.system.integrals.forget_blocks()
        sampler = ColumnDraws(table, job.settings.threads, way.per_step.seconds, disconnected)
    if sampler.vanishes:
        return NO_TRIPLES
    passes = None if held else model.passes(way)
    return Plan(samplers=(sampler,), passes=passes, notes={"triples": way.note})


def _draws_win(job: Job, samplers: Sequence[Sampler], model: FourthOrder) -> bool:
    assert model.draws
    is_clear = model.draws_cost(_HIGH_DRAW_VARIANCE) < model.blocks_cost(model.typical_energy) - _cost_summed(
        job
    )
    if job.agreed(is_clear and model.draws.per_pass.seconds > 0):  # a pilot would cost a pass
        return True
    energy, cost = _projection(job, samplers)
    return cost + model.passes_cost(cost / model.draws.per_step.seconds) < model.blocks_cost(
        energy
    ) - _cost_summed(job)


def fifth_order_plan(job: Job, draws: Plan, amplitudes: Amplitudes, set_up_seconds: float) -> Plan:
    """`draws` as it is, or with every sampler summed to its end."""
    if job.settings.steps is not None or not draws.samplers:
        return draws
    fingerprint = cache(partial(fingerprint_of, amplitudes.t2_1))
    parts = (part for sampler in draws.samplers for part in cast(ItemSum, sampler).parts())
    sums = tuple(WholeSum.of(part, fingerprint) for part in parts)
    cost = sum(one.count * one.piece_cost for one in sums) - _cost_summed(job)
    if job.agreed(job.settings.target_error > 0 and cost > free_cost_after(set_up_seconds)):
        draw_cost = _projection(job, draws.samplers)[1]
        if job.agreed(draw_cost < cost):
            return draws
    return replace(draws, samplers=(), sums=sums)


def free_cost_after(set_up_seconds: float) -> float:
    """What it is always worth spending to make a result exact."""
    return max(_FREE.seconds, set_up_seconds)


def _cost_summed(job: Job) -> float:
    return sum(partial.taken * partial.piece_cost for partial in job.earlier.sums) if job.earlier else 0.0


def _projection(job: Job, samplers: Sequence[Sampler]) -> tuple[float, float]:
    """A rough energy, and the seconds that the draws still need to reach the target."""
    energy = spread = least = 0.0
    for sampler in samplers:
        mean, variance = job.tuned(f"pilot of {sampler.name}", partial(_pilot, sampler, job.settings.method))
        energy, spread = energy + mean, spread + math.sqrt(variance * sampler.step_cost)
        least += sampler.trusted_steps * sampler.step_cost
    spent = sum(tally.steps * tally.profile.step_cost for tally in job.earlier.tallies) if job.earlier else 0
    return energy, max(min(spread / job.settings.target_error, 1e100) ** 2, least) - spent


def _pilot(sampler: Sampler, method: Method, seed: np.random.SeedSequence) -> Floats:
    """The mean of a step, and its weighted variance. No result has these draws: the choice would bias it."""
    steps = sampler.trusted_steps // 4
    rows = as_rows(sampler.run(seed, steps, np.zeros(1, np.uint8)))
    estimate = Tally.empty(Profile.of(sampler, method)).plus(rows, steps, 0.0).estimate
    variance = float(estimate.uncorrelated_variances @ estimate.term_weights**2)
    if len(sampler.terms) > 1:  # their noise may cancel, which only the few blocks can show
        variance = min(variance, 2 * estimate.known_variance)
    return np.array([estimate.energies.sum(), steps * variance])
