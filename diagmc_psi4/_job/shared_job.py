"""The `Job` that a scheme is really given: one with ranks, a checkpoint and someone watching."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Floats
from .._base.team import in_team
from .._sampling.ranks import Ranks
from .._sampling.terms import ExactTerm, Term
from .._schemes.job import Job, Value


@dataclass(frozen=True, kw_only=True)
class SharedJob(Job):
    ranks: Ranks
    known: Mapping[Term, ExactTerm]
    """Exact terms from the checkpoint."""
    on_exact: Callable[[tuple[ExactTerm, ...]], None]
    """Called with all so far, whenever one has been computed."""
    _finished: list[ExactTerm] = field(default_factory=list)
    _warmed_up: list[str] = field(default_factory=list)

    def tuned(self, name: str, warm_up: Callable[[np.random.SeedSequence], Floats]) -> Floats:
        """The leader does the warm-ups, and the other ranks take its tuning."""
        if name not in self.tuning:
            self._warmed_up.append(name)
            own = super().tuned(name, warm_up) if self.ranks.leads else np.empty(0)
            self.tuning[name] = self.agreed(own)
        return self.tuning[name]

    def exact(self, term: Term, formula: Callable[[], float]) -> ExactTerm:
        if (known := self.known.get(term)) and (self.single or not known.single):
            self._finished.append(known)
            return known
        # After a warm-up, the leader may hold amplitudes whose sums the others would wait for.
        with in_team(None if self._warmed_up else self.team):
            self._finished.append(super().exact(term, formula))
        self.on_exact(tuple(self._finished))
        return self._finished[-1]

    def agreed(self, choice: Value) -> Value:
        return self.ranks.broadcast(choice)
