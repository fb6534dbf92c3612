"""Everything before sampling: refusals, integrals, exact sums and warm-ups, alike on every rank."""

import importlib
from dataclasses import replace
from typing import cast

from .._base.errors import DiagMCError
from .._base.machine import resident_memory
from .._base.parallel import on_threads
from .._base.settings import LOWEST_ORDER, Settings
from .._integrals.system import System
from .._sampling.checkpoints.record import Record
from .._sampling.checkpoints.saver import Saver
from .._sampling.goal import Goal
from .._sampling.partial_sum import PartialSum
from .._sampling.ranks import Ranks
from .._sampling.run import Run
from .._sampling.terms import ExactTerm, Plan, Term
from .._schemes import high_orders
from .._schemes.job import Scheme, outline_of
from .agreement import CheckpointAgreement, RankAgreement
from .fingerprint import identity_of, integral_invariants
from .preflight import check_fov, check_gap, check_memory, excitable_pairs, is_coupled
from .progress import Watcher
from .shared_job import SharedJob


def set_up(
    system: System, settings: Settings, ranks: Ranks, saver: Saver | None, watcher: Watcher
) -> tuple[Plan, Record]:
    """The plan, and the state that sampling starts from. Only the leader has a `saver`."""
    steps = _SetUp(system, settings, ranks, saver, watcher)
    steps.check()
    with on_threads(settings.threads):
        steps.take_leaders_orbitals()
        steps.prepare_integrals()
        plan = steps.plan()
        return plan, steps.first_record(plan)


class _SetUp:
    def __init__(
        self, system: System, settings: Settings, ranks: Ranks, saver: Saver | None, watcher: Watcher
    ) -> None:
        self._system, self._settings, self._ranks = system, settings, ranks
        self._saver, self._saved, self._watcher = saver, saver.earlier if saver else None, watcher
        self._scheme = _scheme_for(settings, self._saved, ranks)
        self._checkpoint, self._peers = CheckpointAgreement(settings, self._saved), RankAgreement(ranks)
        self._identity = identity_of(system, settings)
        self._is_trivial = not (excitable_pairs(system) or system.has_fov)

    def check(self) -> None:
        """All that can be refused before any long work."""
        system, settings = self._system, self._settings
        check_fov(system, settings.scheme, settings.order)
        self._access = self._scheme.access(settings)
        least = self._scheme.memory_needed(system, settings)
        if not self._is_trivial:
            check_gap(system)
            needed = least + system.integrals.memory_needed(self._access, settings.threads)
            spare = check_memory(system, needed, settings) - needed
            self._outline = outline_of(self._scheme, system, settings, least + spare)
            self._own_memory = self._outline.memory if self._outline else least
            self._spare_memory = spare + least - self._own_memory
        start = self._checkpoint.on_orbitals(self._identity)
        self._start = self._peers.on_orbitals(self._identity, start, settings)

    def take_leaders_orbitals(self) -> None:
        if self._ranks.size == 1 or self._is_trivial:
            return
        # Integrals that were read as numbers can differ where the orbital energies do not.
        if self._ranks.broadcast(not self._system.integrals.flop(self._access)):
            self._system.integrals.prepare(self._access, self._spare_memory)
            invariants = integral_invariants(self._system, self._access)
            self._peers.on_integrals(replace(self._identity, invariants=invariants))
        self._system = self._peers.common_system(self._system)

    def prepare_integrals(self) -> None:
        if self._is_trivial:
            return
        system, settings = self._system, self._settings
        if self._outline:
            integrals = system.integrals.memory_needed(self._access, settings.threads)
            peak = (
                resident_memory()
                + self._own_memory
                + integrals
                + min(self._spare_memory, self._outline.cache)
            )
            self._watcher.planned(
                self._outline.without(self._start.earlier), peak, settings.threads * self._ranks.size
            )
        system.integrals.prepare(self._access, self._spare_memory)
        if self._ranks.size > 1 or settings.checkpoint:
            self._identity = replace(self._identity, invariants=integral_invariants(system, self._access))
            self._checkpoint.on_integrals(self._identity)
            self._peers.on_integrals(self._identity)
        self._watcher.finished("integrals")

    def plan(self) -> Plan:
        if self._is_trivial or not is_coupled(self._system):
            return Plan()
        start = self._start
        job = SharedJob(
            self._system,
            self._settings,
            start.seed,
            start.tuning,
            self._own_memory,
            start.earlier,
            ranks=self._ranks,
            team=self._ranks.team(self._settings.threads),
            known=self._ranks.broadcast(self._known_terms()),
            on_exact=self._keep,
        )
        plan = self._scheme.plan(job)
        _check_complete(plan, self._settings)
        return plan

    def first_record(self, plan: Plan) -> Record:
        earlier = self._start.earlier
        run = Run.start(replace(plan, notes=self._identity.origin | plan.notes), self._start.seed)
        sums = self._ranks.broadcast(self._partial_sums(plan) if self._ranks.leads else ())
        record = self._record(replace(run, sums=sums))
        self._peers.on_terms(record)
        self._checkpoint.on_terms(record)
        return replace(record, run=record.run.after(earlier)) if earlier else record

    def _record(self, run: Run) -> Record:
        goal = Goal(self._settings.target_error, self._settings.steps, self._settings.max_time)
        return Record(self._identity, goal, self._start.tuning, run)

    def _known_terms(self) -> dict[Term, ExactTerm]:
        """Where fewer invariants were saved, the terms are made again and compared in their place."""
        if not self._saved or self._saved.identity.invariants.keys() != self._identity.invariants.keys():
            return {}
        return {exact.term: exact for exact in self._saved.run.exact}

    def _keep(self, terms: tuple[ExactTerm, ...]) -> None:
        self._watcher.finished(terms[-1].term, terms[-1].energy)
        if self._saver:
            record = replace(self._record(Run.start(Plan(terms), self._start.seed)), planned=False)
            self._checkpoint.on_terms(record)
            self._saver.save_set_up(record)

    def _partial_sums(self, plan: Plan) -> tuple[PartialSum, ...]:
        saved = {partial.name: partial for partial in self._saved.run.sums} if self._saved else {}
        sums = []
        for whole in plan.sums:
            partial = saved.get(whole.name)
            if partial and partial.left and not partial.is_part_of(whole):
                self._watcher.warn(
                    f"The sum '{whole.name}' starts again: its saved pieces belong to another rotation of "
                    "the orbitals, and would not add up with the rest."
                )
                partial = None
            sums.append(partial or PartialSum.empty(whole))
        return tuple(sums)


def _scheme_for(settings: Settings, saved: Record | None, ranks: Ranks) -> Scheme:
    walked = ranks.broadcast(saved is not None and high_orders.NAME in saved.tuning)
    name = "auto_with_walk" if walked and settings.scheme == "auto" else settings.scheme
    return cast(Scheme, importlib.import_module(f".._schemes.{name}", __package__))


def _check_complete(plan: Plan, settings: Settings) -> None:
    """An order with no term would be reported as exactly zero."""
    terms = [exact.term for exact in plan.exact]
    terms += [term for sampler in plan.samplers for term in sampler.terms]
    terms += [term for whole in plan.sums for term in whole.terms]
    if missing := set(range(LOWEST_ORDER, settings.order + 1)) - {term.order for term in terms}:
        raise DiagMCError(f"The {settings.scheme} scheme has no term of order {min(missing)}. Use another.")
