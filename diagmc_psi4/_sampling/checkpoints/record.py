"""Defines the contents of a checkpoint, and decides whether two checkpoints belong to one job."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..._base.arrays import Floats
from ..._base.term_names import HIGHER_SINGLES_AND_DOUBLES
from ..goal import Goal
from ..identity import Identity, agree
from ..run import Run
from ..terms import Term


@dataclass(frozen=True, eq=False)
class Record:
    """A record holds a job and its state. That suffices to report it and, with the Hamiltonian, to resume."""

    identity: Identity
    goal: Goal
    tuning: dict[str, Floats]
    run: Run
    planned: bool = True
    """Whether the set-up has ended. Until then the run holds some exact terms and nothing else."""
    damage: str | None = None
    """The warning to give if the newest save was damaged, and this record is from the save before it."""
    version: int | None = None
    """The version of the file format, if this record was read from a file."""
    amplitudes: Sequence[Floats] = ()
    """The CCSD amplitudes of `run.convergence`, as flat arrays."""

    def difference(self, other: "Record") -> str | None:
        """Return why the samples of `other` cannot be pooled with these, or None if they can."""
        if difference := self.identity.difference(other.identity):
            return difference
        if self.planned and other.planned and not _divided_alike(self.run, other.run):
            return "a different division into exact and sampled terms"
        theirs = {exact.term: exact.energy for exact in other.run.exact}
        # The value of this term depends on where the iterations were stopped.
        theirs = {term: energy for term, energy in theirs.items() if term.name != HIGHER_SINGLES_AND_DOUBLES}
        for own in self.run.exact:
            if not agree(own.energy, theirs.get(own.term, own.energy)):
                return (
                    f"a different value of '{own.term.name}' at order {own.term.order} "
                    f"({theirs[own.term]:.8f}, not {own.energy:.8f})"
                )
        return None


def _divided_alike(one: Run, other: Run) -> bool:
    """Return whether both runs sample the same terms, in a form that can be pooled.

    Samplers and finite sums may stand in for one another. A run with neither has nothing to pool.
    """
    if not (_open_terms(one) and _open_terms(other)):
        return True
    first, second = ([(t.profile.terms, t.profile.updates) for t in run.tallies] for run in (one, other))
    return _open_terms(one) == _open_terms(other) and (first == second or not (first and second))


def _open_terms(run: Run) -> set[Term]:
    """Return the terms that the run estimates with samplers or finite sums."""
    return {term for estimate in run.estimates for term in estimate.terms}
