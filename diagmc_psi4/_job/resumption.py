"""Decides what a job may take from its checkpoint.

The checkpoint of another job is refused. A checkpoint of nearly the same Hamiltonian, such as that of a
second SCF or of a weak field, gives only what cannot move the energy by a noticeable part of the error bar.
The *drift* is the relative difference between the two Hamiltonians, from `Identity.drift`.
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
from .._sampling.terms import ExactTerm, Plan, StoredAmplitudes, Term

_ROUNDING = 1e-11
"""The largest drift between two runs of one input."""
_SCF_NOISE = 1e-6
"""The largest drift between two SCFs that converged from different guesses."""
_QUICK_SUM = 1.0
"""A finished sum that takes fewer modelled seconds than this is computed again rather than trusted."""


@dataclass(frozen=True)
class Start:
    """The state that all MPI ranks begin from: fresh, or taken from the checkpoint."""

    seed: int
    tuning: dict[str, Floats] = field(default_factory=dict)
    """The outcomes of the warm-ups, by name."""
    earlier: Run | None = None
    """The saved run, whose samples this job continues."""
    known: dict[Term, ExactTerm] = field(default_factory=dict)
    """The exact terms that need not be computed again."""


def check_checkpoint(settings: Settings, of_sub_jobs: bool) -> None:
    """Refuse a checkpoint for any reason that is known without a Hamiltonian.

    The sub-jobs of a composite job each write a file beside the named one, so only its folder is tested.
    """
    if path := settings.checkpoint:
        with GuardedFile(path.with_name(f"{path.name}.{os.getpid()}") if of_sub_jobs else path) as file:
            Resumption(settings, None if of_sub_jobs else earlier_record(file), print).check_options()


def without_rounded_sums(earlier: Run | None, plan: Plan) -> Run | None:
    """Return `earlier` without its finite sums, if they were in single precision and `plan` is not.

    A sum in double precision may run to its end, and then no error bar hides the rounding of old pieces.
    """
    if earlier and "precision" in earlier.notes and "precision" not in plan.notes:
        return replace(earlier, sums=())
    return earlier


class Resumption:
    """Compares a job with its saved record. If there is none, it refuses nothing and gives a fresh start."""

    def __init__(self, settings: Settings, saved: Record | None, warn: Callable[[str], None]) -> None:
        self._settings, self._saved, self._warn = settings, saved, warn

    def check_options(self) -> None:
        """Refuse a checkpoint with another method, scheme, seed or penalty."""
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
        """Return what the job can take from the checkpoint, or refuse the checkpoint.

        The drift is known only once `identity` has its invariants. Until then no exact term is taken.
        """
        saved, seed = self._saved, self._settings.seed
        if not saved:
            return Start(secrets.randbits(31) if seed is None else seed)
        self.check_options()
        self._refuse(identity.difference(saved.identity))
        tuning = dict(saved.tuning) if saved.identity.layout == identity.layout else {}
        if not identity.invariants:
            return Start(saved.run.seed, tuning, saved.run)
        drift = identity.drift(saved.identity)
        self._check_samples(saved.run, drift)
        # Where fewer invariants were saved, the terms are computed again and compared in their place.
        comparable = saved.identity.invariants.keys() == identity.invariants.keys()
        known = self._terms_that_hold(saved, drift) if comparable else {}
        return Start(saved.run.seed, tuning, self._without_stale_sums(saved.run, drift), known)

    def amplitudes(self, identity: Identity) -> StoredAmplitudes | None:
        """Return the saved CCSD amplitudes. Their state allows for the drift, and so may ask for more."""
        saved = self._saved
        if not (saved and saved.amplitudes and (state := saved.run.convergence)):
            return None
        return state.with_uncertainty(identity.drift(saved.identity) * abs(state.energy)), saved.amplitudes

    def check_terms(self, record: Record) -> None:
        """Refuse a checkpoint whose terms differ from those that this job has computed."""
        self._refuse(record.difference(self._saved) if self._saved else None)

    def partial_sums(self, plan: Plan, earlier: Run | None) -> tuple[PartialSum, ...]:
        """Return the state of each finite sum of `plan`: the saved pieces if they fit, and otherwise none."""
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
        """Return roughly the error that this job will report if it continues to sample."""
        steps, error = self._settings.steps, error_of(run.from_samplers) if run.sampler_steps else math.inf
        if steps is None:
            return min(self._settings.target_error, error)
        return error * math.sqrt(min(run.sampler_steps / steps, 1.0)) if run.sampler_steps else 0.0

    def _check_samples(self, run: Run, drift: float) -> None:
        """Refuse saved samples whose bias from the drift would be a noticeable part of the final error."""
        bias = drift * sum(float(np.abs(estimate.energies).sum()) for estimate in run.from_samplers)
        allowed = BIAS_SHARE * self._final_error(run)  # 0 for an exact sum, which takes no samples
        if drift > _ROUNDING and 0 < allowed < bias:
            self._refuse(f"a slightly different Hamiltonian, whose samples could be off by {bias:.0e} Eh")

    def _terms_that_hold(self, saved: Record, drift: float) -> dict[Term, ExactTerm]:
        """Return the saved exact terms that the drift leaves valid. Order 2 is cheap to compute again."""
        terms = {exact.term: exact for exact in saved.run.exact}
        if drift <= _ROUNDING:
            return terms
        bias = drift * sum(abs(exact.energy) for exact in saved.run.exact)
        came_out_exact = saved.planned and not saved.run.error
        if drift > _SCF_NOISE or came_out_exact or bias > BIAS_SHARE * self._final_error(saved.run):
            return {}
        return {term: exact for term, exact in terms.items() if term.order > 2}

    def _without_stale_sums(self, run: Run, drift: float) -> Run:
        """Return `run` without its sums if one is finished and the Hamiltonian has drifted beyond noise.

        A finished sum has no error bar to hide a drift in. An unfinished one is checked by its fingerprint,
        in `partial_sums`.
        """
        finished = [partial for partial in run.sums if not partial.left]
        is_quick = sum(partial.taken * partial.piece_cost for partial in finished) < _QUICK_SUM
        if not finished or drift <= (_ROUNDING if is_quick else _SCF_NOISE):
            return run
        if drift > _SCF_NOISE:
            self._warn(
                f"The checkpoint {self._settings.checkpoint} is from a slightly different Hamiltonian or "
                "SCF, so its sums are computed again. Give each job of a series a file of its own."
            )
        return replace(run, sums=())

    def _refuse(self, difference: str | None) -> None:
        if difference:
            raise DiagMCError(
                f"The checkpoint {self._settings.checkpoint} is from a job with {difference}. "
                "It was left as it is. Name another file, or delete it to start again."
            )
