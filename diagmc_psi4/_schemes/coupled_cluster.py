"""The scheme of CCSD and CCSD(T): order 2, the CCSD iterations, and the triples of their amplitudes.

The iterations go only as far as the target needs, and the estimate of what they leave enters the error bar.
The (T) correction uses the samplers of the fourth-order triples. docs/internals/coupled-cluster.md has more.
"""

import time
from dataclasses import replace
from functools import partial

from .._base.cost import SECONDS_PER_FLOP, Cost, Step, kept, peak
from .._base.scratch import ScratchFile
from .._base.settings import Settings
from .._base.tasks import on_ranks
from .._base.term_names import HIGHER_SINGLES_AND_DOUBLES
from .._contractions.amplitudes import Amplitudes
from .._contractions.cost import Sizes, exact_steps, ladder_copies, rounding_steps
from .._contractions.doubles import Doubles
from .._contractions.exact import exact_formulas
from .._coupled_cluster import cost
from .._coupled_cluster.amplitudes import ClusterAmplitudes
from .._coupled_cluster.diis import Diis
from .._coupled_cluster.integrals import StoredIntegrals
from .._coupled_cluster.residual import ccsd_residual
from .._coupled_cluster.solver import Tolerances, iterations, not_converged, restored
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.terms import Convergence, ExactTerm, Plan, Term
from .._triples.numerators import SinglesAndDoubles
from .job import INTEGRALS, CostEstimate, Job
from .precision import note_on_rounding, rounding_bound, rounding_is_harmless
from .triples_choice import FourthOrder, triples_correction_plan

CCSD_TERM = Term(HIGHER_SINGLES_AND_DOUBLES, 3)
"""The CCSD correlation energy less order 2. Its diagrams start at order 3."""
_SHARE_OF_TARGET = 0.1
"""The part of the target error that the iterations may leave."""
_NEGLIGIBLE = 1e-7
"""A job that asks for the exact energy reports a remainder only if it is larger than this, in Eh."""
_USUAL_ITERATIONS, _ITERATIONS_TO_THE_END = 8, 16
_FREE_SHARE = 0.25
"""The triples are summed exactly if that costs less than this share of the iterations."""
_HISTORY = "CCSD keeps its DIIS history"


def access(settings: Settings) -> Access:
    return Access.FEW_LADDERS


def memory_needed(system: System, settings: Settings) -> int:
    return _Steps(system, settings, 0).estimate().memory


def estimate_cost(system: System, settings: Settings, memory: int) -> CostEstimate:
    steps = _Steps(system, settings, memory)
    if not steps.history_in_memory:
        ScratchFile(system.scratch, _HISTORY).check_room(cost.history_bytes(steps.sizes))
    return steps.estimate()


def plan(job: Job) -> Plan:
    system, steps = job.system, _Steps(job.system, job.settings, job.memory)
    with on_ranks(job.rank_group):
        terms, t2_1 = _second_order(job, job.agreed(steps.sizes.single))
        start = time.perf_counter()
        state, amplitudes = _solve(job, steps, t2_1)
    job.host.finished(cost.STAGE)
    single, second_order = t2_1.dtype.itemsize == 4, sum(term.energy for term in terms.exact)
    del t2_1
    if single:
        state = replace(state, remainder=max(state.remainder, rounding_bound(system)))
    state = replace(state, counts_as_exact=_runs_to_the_end(job.settings) and state.remainder < _NEGLIGIBLE)
    ccsd = ExactTerm(CCSD_TERM, state.energy - second_order, time.perf_counter() - start, single)
    terms += Plan((ccsd,), convergence=state)
    if not job.settings.method.has_triples:
        return terms
    for_triples = SinglesAndDoubles(amplitudes.t2, (amplitudes.t1[0], amplitudes.t1[-1]))
    job = replace(job, memory=steps.triples_memory, single=single)
    return terms + triples_correction_plan(job, for_triples, steps.free_seconds)


def _second_order(job: Job, single: bool) -> tuple[Plan, Doubles]:
    """Return the terms of order 2, and t₂⁽¹⁾ in the precision of the iterations."""
    amplitudes = Amplitudes(job.system)
    terms = tuple(job.exact(term, formula) for term, formula in exact_formulas(amplitudes, 2).items())
    same_spin = amplitudes.t2_1.through_denominators(amplitudes.t2_1, same_spin=True)
    if single:
        amplitudes.round_to_single()
    notes = note_on_rounding(job.system) if single else {}
    return Plan(terms, notes=notes, same_spin=same_spin), amplitudes.t2_1


def _runs_to_the_end(settings: Settings) -> bool:
    """Return whether there is no target that could end the iterations early."""
    return not settings.target_error or settings.steps is not None


def _solve(job: Job, steps: "_Steps", t2_1: Doubles) -> tuple[Convergence, ClusterAmplitudes]:
    """Iterate from the host's stored amplitudes, or else from the first order, until the goal is met."""
    settings, host = job.settings, job.host
    tolerances = Tolerances(remainder=_SHARE_OF_TARGET * settings.target_error)
    if _runs_to_the_end(settings):
        tolerances = Tolerances(change=settings.e_convergence, step=settings.r_convergence)
    state, amplitudes = restored(host.stored_amplitudes(), t2_1, host.warn)
    state, maxiter = job.agreed((state, settings.maxiter))
    if state and job.agreed(tolerances.met_by(state)):
        return state, amplitudes

    flop = job.agreed(cost.iteration_cost(steps.sizes).seconds / SECONDS_PER_FLOP)
    residual = partial(ccsd_residual, StoredIntegrals.of(t2_1), ladder_memory=steps.ladder_memory, flop=flop)
    diis = Diis(None if steps.history_in_memory else ScratchFile(job.system.scratch, _HISTORY))
    states = iterations(residual, t2_1, diis, amplitudes, state)
    while state is None or state.iterations < maxiter:
        state, amplitudes = next(states)
        host.iterated(state, amplitudes.buffers)
        if job.agreed(tolerances.met_by(state)):
            return state, amplitudes
    raise not_converged(
        f"did not converge in {state.iterations} iterations (the last changed the energy by "
        f"{state.change:.0e} Eh, and the amplitudes by {state.step:.0e})",
        first_cure="Raise maxiter, or check",
    )


class _Steps:
    """The steps of the job, and the choices that make them fit in `memory` bytes on top of the integrals.

    Free memory goes first to exact integrals, which each iteration would otherwise compute again.
    """

    def __init__(self, system: System, settings: Settings, memory: int) -> None:
        self._system, self._settings = system, settings
        self._lent = system.integrals.work_space(access(settings), settings.threads)
        self.sizes = Sizes(system, single=rounding_is_harmless(Sizes(system), settings))
        self._count = _ITERATIONS_TO_THE_END if _runs_to_the_end(settings) else _USUAL_ITERATIONS
        self.free_seconds = _FREE_SHARE * self._count * cost.iteration_cost(self.sizes).seconds

        self._room, smallest = memory + self._lent, self._ccsd(0, False)
        needed = max(peak(smallest), kept(smallest) + self._triples(0).memory * settings.method.has_triples)
        if needed + self.sizes.ladder.cache <= self._room:
            self._room -= self.sizes.ladder.cache
        least, most = ladder_copies(self.sizes)
        extra = min(max(self._room - peak(smallest), 0), most - least)
        self.ladder_memory = least + extra
        self.history_in_memory = peak(self._ccsd(extra, True)) <= self._room
        self._iterations = self._ccsd(extra, self.history_in_memory)
        self.triples_memory = self._room - kept(self._iterations)

    def _ccsd(self, ladder_memory: int, history_in_memory: bool) -> list[Step]:
        n, settings = self.sizes, self._settings
        # A checkpoint is put together in memory, and the one that a job resumes from stays there.
        in_checkpoint = 2 * cost.amplitude_bytes(n) if settings.checkpoint else 0
        return [
            Step(INTEGRALS, Cost(self._system.integrals.flop(access(settings))), {"file": in_checkpoint}),
            *exact_steps(n, 2, settings.threads, 0),
            *rounding_steps(n),
            cost.iteration_step(n, self._count, settings.threads, ladder_memory, history_in_memory),
            Step(None, keeps={"t2_1": 0}),
        ]

    def _triples(self, memory: int) -> FourthOrder:
        single = self.sizes.single
        return FourthOrder(self._system, self._settings, memory, self.free_seconds, single, with_singles=True)

    def estimate(self) -> CostEstimate:
        expected = possible = self._iterations
        wanted = None
        if self._settings.method.has_triples:
            triples = self._triples(self.triples_memory)
            expected = [*self._iterations, *triples.expected_steps()]
            possible = [*self._iterations, Step(None, work=triples.memory)]
            if blocks := triples.memory_to_avoid_long_sampling():
                wanted = peak([*self._iterations, Step(None, work=blocks)]) - self._lent
        memory, highest = (max(peak(steps) - self._lent, 0) for steps in (possible, expected))
        return CostEstimate(expected, memory, highest, self.sizes.ladder.cache, exact_sum_memory=wanted)
