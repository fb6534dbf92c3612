"""What a job may take from its checkpoint.

A checkpoint of another job is refused. One of nearly the same Hamiltonian, as from a second SCF or a weak
field, gives only what cannot move the energy by a noticeable part of the error bar.
"""

import math
import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.arrays import Floats
from .._base.errors import DiagMCError
from .._base.settings import Settings
from .._sampling.checkpoints.record import Record
from .._sampling.checkpoints.saver import earlier_record
from .._sampling.checkpoints.storage import GuardedFile
from .._sampling.identity import BIAS_SHARE, Identity, named_difference, options_of
from .._sampling.partial_sum import PartialSum
from .._sampling.run import Run, error_of
from .._sampling.terms import ExactTerm, Plan, Term

_ROUNDING, _SCF_NOISE = 1e-11, 1e-6
"""The drift between two runs of one input, and between SCFs that converged from different guesses."""
_QUICK_SUM = 1.0
"""Modelled seconds. Such a sum is made again rather than trusted."""


@dataclass(frozen=True)
class Start:
    """What all ranks begin from."""

    seed: int
    tuning: dict[str, Floats] = field(default_factory=dict)
    earlier: Run | None = None
    known: dict[Term, ExactTerm] = field(default_factory=dict)
    """The exact terms that need not be made again."""


def check_checkpoint(settings: Settings, of_sub_jobs: bool) -> None:
    """All that can be refused without a Hamiltonian. Sub-jobs each have a file beside the one named."""
    if path := settings.checkpoint:
        with GuardedFile(path.with_name(f"{path.name}.{os.getpid()}") if of_sub_jobs else path) as file:
            Resumption(settings, None if of_sub_jobs else earlier_record(file), print).check_options()


def without_rounded_sums(earlier: Run | None, plan: Plan) -> Run | None:
    """A sum in double precision may run to its end, where no error bar hides the rounding of old pieces."""
    if earlier and "precision" in earlier.notes and "precision" not in plan.notes:
        return replace(earlier, sums=())
    return earlier


class Resumption:
    """With no saved record it refuses nothing, and gives a fresh start."""

    def __init__(self, settings: Settings, saved: Record | None, warn: Callable[[str], None]) -> None:
        self._settings, self._saved, self._warn = settings, saved, warn

    def check_options(self) -> None:
        settings, saved = self._settings, self._saved
        if not saved:
            return
        own = options_of(settings.method, settings.scheme, settings.exact_topologies)
        self._refuse(named_difference(own, saved.identity.options))
        if settings.seed not in (None, saved.run.seed):
            self._refuse(f"a different seed ({saved.run.seed}, not {settings.seed})")
        if settings.unphysical_penalty != (penalty := saved.identity.unphysical_penalty):
            change = f"{penalty or 'tuned'}, not {settings.unphysical_penalty or 'tuned'}"
            self._refuse(f"a different unphysical penalty ({change})")

    def start(self, identity: Identity) -> Start:
        """Until `identity` has its invariants, this is only good for an outline of the job."""
        saved, seed = self._saved, self._settings.seed
        if not saved:
            return Start(secrets.randbits(31) if seed is None else seed)
        self.check_options()
        self._refuse(identity.difference(saved.identity))
        tuning = dict(saved.tuning) if saved.identity.layout == identity.layout else {}
        if not identity.invariants:
            return Start(saved.run.seed, tuning, saved.run)
        drift = identity.drift(saved.identity)
        self._check_draws(saved.run, drift)
        # Where fewer invariants were saved, the terms are made again and compared in their place.
        comparable = saved.identity.invariants.keys() == identity.invariants.keys()
        known = self._terms_that_hold(saved, drift) if comparable else {}
        return Start(saved.run.seed, tuning, self._without_stale_sums(saved.run, drift), known)

    def check_terms(self, record: Record) -> None:
        self._refuse(record.difference(self._saved) if self._saved else None)

    def partial_sums(self, plan: Plan, earlier: Run | None) -> tuple[PartialSum, ...]:
        saved = {partial.name: partial for partial in earlier.sums} if earlier else {}
        sums = []
        for whole in plan.sums:
            partial = saved.get(whole.name)
            if partial and partial.left and not partial.is_part_of(whole):
                self._warn(
                    f"The sum '{whole.name}' starts again: its saved pieces belong to another rotation of "
                    "the orbitals, and would not add up with the rest."
                )
                partial = None
            sums.append(partial or PartialSum.empty(whole, self._settings.method))
        return tuple(sums)

    def _final_error(self, run: Run) -> float:
        """About the error that this job will report, if it goes on drawing."""
        steps, error = self._settings.steps, error_of(run.drawn) if run.draws else math.inf
        if steps is None:
            return min(self._settings.target_error, error)
        return error * math.sqrt(min(run.draws / steps, 1.0)) if run.draws else 0.0

    def _check_draws(self, run: Run, drift: float) -> None:
        bias = drift * sum(float(np.abs(estimate.energies).sum()) for estimate in run.drawn)
        allowed = BIAS_SHARE * self._final_error(run)  # 0 for an exact sum, which takes no draws
        if drift > _ROUNDING and 0 < allowed < bias:
            self._refuse(f"a slightly different Hamiltonian, whose draws could be off by {bias:.0e} Eh")

    def _terms_that_hold(self, saved: Record, drift: float) -> dict[Term, ExactTerm]:
        if drift <= _ROUNDING:
            return saved.current_terms
        bias = drift * sum(abs(exact.energy) for exact in saved.run.exact)
        came_out_exact = saved.planned and not saved.run.error
        if drift > _SCF_NOISE or came_out_exact or bias > BIAS_SHARE * self._final_error(saved.run):
            return {}
        return {term: exact for term, exact in saved.current_terms.items() if term.order > 2}

    def _without_stale_sums(self, run: Run, drift: float) -> Run:
        """A finished sum has no error bar to hide a drift in. An unfinished one has its fingerprint."""
        finished = [partial for partial in run.sums if not partial.left]
        is_quick = sum(partial.taken * partial.piece_cost for partial in finished) < _QUICK_SUM
        if not finished or drift <= (_ROUNDING if is_quick else _SCF_NOISE):
            return run
        if drift > _SCF_NOISE:
            self._warn(
                f"The checkpoint {self._settings.checkpoint} is from a slightly different Hamiltonian or "
                "SCF, so its sums are made again. Give each job of a series a file of its own."
            )
        return replace(run, sums=())

    def _refuse(self, difference: str | None) -> None:
        if difference:
            raise DiagMCError(
                f"The checkpoint {self._settings.checkpoint} is from a job with {difference}. "
                "It was left as it is. Name another file, or delete it to start again."
            )
