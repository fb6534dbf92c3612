"""Everything before sampling: refusals, integrals, exact sums and warm-ups, alike on every rank."""

import importlib
from dataclasses import dataclass, replace
from typing import cast

from .._base.errors import DiagMCError
from .._base.machine import resident_memory
from .._base.methods import LOWEST_ORDER
from .._base.parallel import on_threads
from .._base.settings import Settings
from .._base.team import in_team
from .._integrals.system import System
from .._sampling.checkpoints.record import Record
from .._sampling.checkpoints.saver import Saver
from .._sampling.goal import Goal
from .._sampling.ranks import Ranks
from .._sampling.run import Run
from .._sampling.terms import ExactTerm, Plan
from .._schemes import high_orders
from .._schemes.job import Outline, Scheme, outline_of
from .agreement import Agreement
from .natural_orbitals import truncate
from .preflight import check_fov, check_gap, excitable_pairs, is_coupled, memory_left, planned_memory
from .progress import Watcher
from .resumption import Resumption, with_environment, without_rounded_sums
from .shared_job import SharedJob


def set_up(
    system: System, settings: Settings, ranks: Ranks, saver: Saver | None, watcher: Watcher
) -> tuple[Plan, Record, tuple[str, ...]]:
    """The plan, the state that sampling starts from, and the reader's doubts. Only the leader saves."""
    steps = _SetUp(system, settings, ranks, saver, watcher)
    if steps.has_nothing_to_excite():
        return Plan(), steps.first_record(Plan()), steps.doubts
    memory = steps.share_out_memory()
    steps.announce(memory)
    with on_threads(settings.threads):
        steps.prepare_integrals(memory)
        plan = steps.plan(memory)
        return plan, steps.first_record(plan), steps.doubts


def scheme_named(name: str) -> Scheme:
    return cast(Scheme, importlib.import_module(f".._schemes.{name}", __package__))


@dataclass(frozen=True)
class _Memory:
    scheme: int
    spare: int
    """Bytes that the integrals may use beyond their need."""
    outline: Outline | None


class _SetUp:
    def __init__(
        self, system: System, settings: Settings, ranks: Ranks, saver: Saver | None, watcher: Watcher
    ) -> None:
        self._settings, self._ranks, self._saver, self._watcher = settings, ranks, saver, watcher
        saved = saver.earlier if saver else None
        self._scheme = _scheme_for(settings, saved, ranks)
        self._access = self._scheme.access(settings)
        self._resumption = Resumption(settings, saved and with_environment(saved, system), watcher.warn)
        if ranks.broadcast(self._resumption.took_stored_fock(system)):
            system = system.with_stored_fock or system
        self._system, self.doubts = system, system.warnings
        check_fov(self._system.has_fov, settings)
        self._correction = None
        if settings.method.fno:
            self._resumption.check_options()
            self._system, self._correction = truncate(system, settings)
            watcher.finished("natural orbitals")
        self._agreement = Agreement(self._system, settings, self._resumption, ranks)
        self._start = self._agreement.on_orbitals()

    def has_nothing_to_excite(self) -> bool:
        return not (excitable_pairs(self._system) or self._system.has_fov)

    def share_out_memory(self) -> _Memory:
        system, settings = self._system, self._settings
        check_gap(system)
        least = self._scheme.memory_needed(system, settings)
        integrals = system.integrals.memory_needed(self._access, settings.threads)
        planned = planned_memory(system, least + integrals, settings) - integrals
        outline = outline_of(self._scheme, system, settings, planned)
        own = outline.memory if outline else least
        left = memory_left(system, least + integrals, own + integrals, settings)
        return _Memory(own, min(planned - own, left), outline)

    def announce(self, memory: _Memory) -> None:
        if outline := memory.outline:
            threads = self._settings.threads
            integrals = self._system.integrals.memory_needed(self._access, threads)
            peak = resident_memory() + outline.peak + integrals + min(memory.spare, outline.cache)
            self._watcher.planned(outline.without(self._start.earlier), peak, threads * self._ranks.size)

    def prepare_integrals(self, memory: _Memory) -> None:
        self._system = self._agreement.common_system(self._system, self._access, memory.spare)
        with in_team(self._ranks.team(self._settings.threads)):
            self._system.integrals.prepare(self._access, memory.spare)
        if self._ranks.broadcast(bool(self._settings.checkpoint)):
            self._start = self._agreement.on_integrals(self._system, self._access, self._start)
        self._watcher.finished("integrals")

    def plan(self, memory: _Memory) -> Plan:
        if not is_coupled(self._system):
            return Plan()
        start = self._start
        job = SharedJob(
            self._system,
            self._settings,
            start.seed,
            start.tuning,
            memory.scheme,
            start.earlier,
            ranks=self._ranks,
            team=self._ranks.team(self._settings.threads),
            known=start.known,
            on_exact=self._keep,
        )
        plan = self._scheme.plan(job)
        _check_complete(plan, self._settings)
        return plan

    def first_record(self, plan: Plan) -> Record:
        if self._correction:
            plan = self._correction.added_to(plan, self._system, self._settings.scheme)
        earlier, ranks = without_rounded_sums(self._start.earlier, plan), self._ranks
        sums = ranks.broadcast(self._resumption.partial_sums(plan, earlier) if ranks.leads else ())
        record = self._record(replace(plan, notes=self._agreement.identity.origin | plan.notes))
        record = replace(record, run=replace(record.run, sums=sums))
        self._agreement.on_terms(record)
        return replace(record, run=record.run.after(earlier)) if earlier else record

    def _record(self, plan: Plan) -> Record:
        settings, start = self._settings, self._start
        goal = Goal(settings.target_error, settings.steps, settings.max_time)
        return Record(
            self._agreement.identity, goal, start.tuning, Run.start(plan, start.seed, settings.method)
        )

    def _keep(self, terms: tuple[ExactTerm, ...]) -> None:
        self._watcher.finished(terms[-1].term, terms[-1].energy)
        if self._saver:
            record = replace(self._record(Plan(terms)), planned=False)
            self._resumption.check_terms(record)
            self._saver.save_set_up(record)


def _scheme_for(settings: Settings, saved: Record | None, ranks: Ranks) -> Scheme:
    walked = ranks.broadcast(saved is not None and high_orders.NAME in saved.tuning)
    return scheme_named("auto_with_walk" if walked and settings.scheme == "auto" else settings.scheme)


def _check_complete(plan: Plan, settings: Settings) -> None:
    """An order with no term would be reported as exactly zero."""
    terms = [exact.term for exact in plan.exact]
    terms += [term for sampler in plan.samplers for term in sampler.terms]
    terms += [term for whole in plan.sums for term in whole.terms]
    if missing := set(range(LOWEST_ORDER, settings.order + 1)) - {term.order for term in terms}:
        raise DiagMCError(f"The {settings.scheme} scheme has no term of order {min(missing)}. Use another.")
