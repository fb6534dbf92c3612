"""Everything before sampling: the engine, run with the job's MPI ranks, checkpoint and progress report."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .._base.settings import Settings
from .._base.tasks import on_ranks
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.checkpoints.record import Record
from .._sampling.checkpoints.saver import Saver
from .._sampling.goal import Goal
from .._sampling.ranks import Ranks
from .._sampling.run import Run
from .._sampling.terms import Convergence, ExactTerm, Plan, StoredAmplitudes, Term
from .._schemes.engine import plan_terms
from .._schemes.job import INTEGRALS, CostEstimate, HeadStart, Host, Value
from . import older_checkpoints
from .agreement import Agreement
from .early_warning import EarlyWarning
from .progress import Watcher
from .resumption import Resumption, without_rounded_sums


def set_up(
    system: System, settings: Settings, ranks: Ranks, saver: Saver | None, watcher: Watcher
) -> tuple[Plan, Record, tuple[str, ...]]:
    """Return the plan, the state that sampling starts from, and the warnings about the system.

    Every MPI rank calls this. Only the first has a `saver`.
    """
    saved = older_checkpoints.upgraded(saver.earlier, system) if saver and saver.earlier else None
    scheme = ranks.broadcast(older_checkpoints.scheme_of(saved, settings))
    if ranks.broadcast(older_checkpoints.took_stored_fock(saved, system)):
        system = system.with_stored_fock or system
    resumption = Resumption(settings, saved, watcher.warn)
    resumption.check_options()

    host = _JobHost(settings, ranks, resumption, saver, watcher)
    plan = plan_terms(system, settings, host, scheme)
    return plan, host.first_record(plan), host.system_warnings


class _JobHost(Host):
    """The engine's host in a real job. It keeps the ranks in step, saves terms, and reports progress."""

    def __init__(
        self, settings: Settings, ranks: Ranks, resumption: Resumption, saver: Saver | None, watcher: Watcher
    ) -> None:
        self._settings, self._ranks, self._resumption = settings, ranks, resumption
        self._saver, self._watcher = saver, watcher
        self._finished_terms: list[ExactTerm] = []
        self._early_warning = EarlyWarning(settings, watcher.warn, reports=ranks.leads)
        self._has_warmed_up = False
        self._earlier: Run | None = None
        """The saved run, whose samples this job continues."""
        self._stored: StoredAmplitudes | None = None
        """The latest CCSD amplitudes, which only the rank with the checkpoint keeps."""
        self.system_warnings: tuple[str, ...] = ()
        """The warnings of the reader, and of any cut of the virtual space."""
        self.rank_group = ranks.group(settings.threads)

    def finished(self, stage: str) -> None:
        self._watcher.finished(stage)

    def adopt(self, system: System, access: Access) -> System:
        self.system_warnings = system.warnings
        self._agreement = Agreement(system, self._settings, self._resumption, self._ranks)
        self._start = self._agreement.on_orbitals()
        self._earlier = self._start.earlier
        return self._agreement.common_system(system, access)

    def estimated(self, estimate: CostEstimate, peak_bytes: int) -> None:
        saved_terms = {exact.term for exact in self._earlier.exact} if self._earlier else set()
        threads = self._settings.threads * self._ranks.size
        self._watcher.planned(estimate.without(saved_terms), peak_bytes, threads)

    def prepared(self, system: System, access: Access) -> None:
        if self._ranks.broadcast(bool(self._settings.checkpoint)):
            self._start = self._agreement.on_integrals(system, access, self._start)
            self._earlier = self._start.earlier
            self._stored = self._resumption.amplitudes(self._agreement.identity)
        self._watcher.finished(INTEGRALS)

    def seed(self, settings: Settings) -> int:
        return self._start.seed

    def agreed(self, choice: Value) -> Value:
        return self._ranks.broadcast(choice)

    def exact(self, term: Term, formula: Callable[[], float], single: bool) -> ExactTerm:
        """Return the checkpoint's value if it is precise enough. Otherwise compute, report and save it."""
        if (known := self._start.known.get(term)) and (single or not known.single):
            self._finished_terms.append(known)
            return known
        # After a warm-up, the first rank may hold amplitudes whose sums the others would wait for.
        with on_ranks(None if self._has_warmed_up else self.rank_group):
            computed = super().exact(term, formula, single)
        self._finished_terms.append(computed)
        self._watcher.finished(term, computed.energy)
        self._early_warning.after_term(self._finished_terms)
        if self._saver:
            record = self._unplanned_record()
            self._resumption.check_terms(record)
            self._saver.save_set_up(record)
        return computed

    def stored_amplitudes(self) -> StoredAmplitudes | None:
        stored = self.agreed(self._stored)
        if stored:
            self._watcher.iterated(stored[0], is_stored=True)
        return stored

    def iterated(self, state: Convergence, amplitudes: Sequence[Floats]) -> None:
        """Report and save the iteration. Triples that were sampled with older amplitudes are given up."""
        if self._earlier and self._earlier.steps:
            self.warn(
                "The saved triples are computed again, because this job needs better converged CCSD "
                "amplitudes than those that they came from."
            )
        self._earlier = None
        if self._saver:
            self._stored = state, amplitudes
            self._saver.save_iteration(self._unplanned_record())
        self._watcher.iterated(state)

    def warn(self, text: str) -> None:
        if self._ranks.leads:
            self._watcher.warn(text)

    def head_start(self) -> HeadStart:
        if not (run := self._earlier):
            return HeadStart()
        return HeadStart(
            summed_seconds=sum(partial.taken * partial.piece_cost for partial in run.sums),
            sampled_seconds=sum(tally.steps * tally.profile.step_cost for tally in run.tallies),
            pair_terms_apart=older_checkpoints.sampled_pair_terms_apart(run),
        )

    def tuned(self, name: str, warm_up: Callable[[], Floats]) -> Floats:
        """Return the checkpoint's tuning. If it has none, the first rank runs the warm-up for all."""
        tuning = self._start.tuning
        if name not in tuning:
            self._has_warmed_up = True
            tuning[name] = self.agreed(warm_up() if self._ranks.leads else np.empty(0))
        return tuning[name]

    def first_record(self, plan: Plan) -> Record:
        """Return the state that sampling starts from: the plan's terms, and the samples of earlier runs."""
        self._early_warning.after_all_terms(plan.exact)
        earlier, ranks = without_rounded_sums(self._earlier, plan), self._ranks
        sums = ranks.broadcast(self._resumption.partial_sums(plan, earlier) if ranks.leads else ())
        record = self._record(replace(plan, notes=self._agreement.identity.origin | plan.notes))
        record = replace(record, run=replace(record.run, sums=sums))
        self._agreement.on_terms(record)
        record = replace(record, amplitudes=self._stored[1] if self._stored else ())
        return replace(record, run=record.run.after(earlier)) if earlier else record

    def _unplanned_record(self) -> Record:
        """Return the exact terms and the amplitudes that the set-up has so far."""
        state, amplitudes = self._stored or (None, ())
        record = self._record(Plan(tuple(self._finished_terms), convergence=state))
        return replace(record, planned=False, amplitudes=amplitudes)

    def _record(self, plan: Plan) -> Record:
        settings, start = self._settings, self._start
        goal = Goal(settings.target_error, settings.steps, settings.max_time)
        run = Run.start(plan, start.seed, settings.method)
        return Record(self._agreement.identity, goal, start.tuning, run)
