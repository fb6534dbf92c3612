"""The interfaces round the engine: what its caller offers, what a scheme is given, and what a scheme is."""

import time
import zlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np

from .._base.arrays import Floats
from .._base.cost import Cost, Step
from .._base.settings import Settings
from .._base.tasks import RankGroup
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.terms import Convergence, ExactTerm, Plan, StoredAmplitudes, Term

Value = TypeVar("Value")

INTEGRALS, NATURAL_ORBITALS = "integrals", "natural orbitals"
"""The names of two stages that are not terms, as the progress report prints them."""
RECOMPUTATION = "integrals, in a short sampling"
"""The name of the passes over the integrals that sampling makes. A longer run makes more of them."""
WARM_UP_STREAMS = 0
"""The first spawn key of the random streams of warm-ups. The Monte Carlo chains use other keys."""


@dataclass(frozen=True)
class CostEstimate:
    """The time and memory that a job will take, from the numbers of orbitals alone.

    All sizes are in bytes, and come on top of the memory of the integrals themselves.
    """

    steps: Sequence[Step]
    """The steps that the job is expected to take, in their order."""
    memory: int
    """The memory that the scheme asks for."""
    peak: int
    """The memory that it expects to use. This is less if it leaves room for a second algorithm."""
    cache: int
    """The most memory that the integrals can put to use beyond their minimum."""
    recomputes_integrals: bool = False
    """Whether they lack that `cache`, and so are computed again for each pass."""
    exact_sum_memory: int | None = None
    """The memory for the exact sum of the triples, if the job lacks it and so must sample for far longer."""

    @property
    def stages(self) -> dict[Term | str, float]:
        """The modelled seconds of each named step, in their order."""
        return {step.name: step.cost.seconds for step in self.steps if isinstance(step.name, Term | str)}

    def with_recomputation(self, flop: float) -> "CostEstimate":
        """Return the estimate for a job in which each pass over the integrals costs `flop` more."""
        steps = [
            replace(step, name=step.name or RECOMPUTATION, cost=step.cost + Cost(step.passes * flop))
            if step.passes
            else step
            for step in self.steps
        ]
        return replace(self, steps=steps, recomputes_integrals=any(step.passes for step in steps))

    def without(self, terms: Collection[Term]) -> "CostEstimate":
        """Return the estimate for a job that need not compute these terms."""
        return replace(self, steps=[step for step in self.steps if step.name not in terms])


@dataclass(frozen=True)
class HeadStart:
    """The work on the sampled terms that the caller already has. It counts in favour of its algorithm."""

    summed_seconds: float = 0.0
    """The modelled seconds that went into finite sums."""
    sampled_seconds: float = 0.0
    """The modelled seconds that went into samples."""
    pair_terms_apart: bool = False
    """Whether each of the three parts of 'triples-triples' had a sampler of its own, and must keep it."""


class Host:
    """Everything that the engine asks of its caller.

    This base class is a single process that stores nothing and reports nothing. `_job/setup.py` overrides
    it to add MPI ranks, the checkpoint and the progress report. The methods are called in this order.
    """

    rank_group: RankGroup | None = None
    """The MPI ranks, if there are several."""

    def finished(self, stage: str) -> None:
        """Take note that a stage which is not a term has ended."""

    def adopt(self, system: System, access: Access) -> System:
        """Return the system to work on. MPI ranks must all use the same orbitals, signs included."""
        return system

    def estimated(self, estimate: CostEstimate, peak_bytes: int) -> None:
        """Take note of the cost of the job, before any long work."""

    def prepared(self, system: System, access: Access) -> None:
        """Take note that the integrals of `system` can now be read."""

    def seed(self, settings: Settings) -> int:
        """Return the seed of the warm-ups."""
        return settings.seed or 0

    def agreed(self, choice: Value) -> Value:
        """Return the first rank's `choice`. Ranks may differ in their memory and threads."""
        return choice

    def exact(self, term: Term, formula: Callable[[], float], single: bool) -> ExactTerm:
        """Return the value of `term`. A host that knows it already need not call `formula`."""
        start = time.perf_counter()
        return ExactTerm(term, formula(), time.perf_counter() - start, single)

    def stored_amplitudes(self) -> StoredAmplitudes | None:
        """Return the CCSD amplitudes of an earlier run, if there are any."""
        return None

    def iterated(self, state: Convergence, amplitudes: Sequence[Floats]) -> None:
        """Take note of a CCSD iteration. The arrays do not change afterwards."""

    def warn(self, text: str) -> None:
        """Tell the user of something that costs time, but does not put the result in doubt."""

    def head_start(self) -> HeadStart:
        """Return what is already done of the sampled terms."""
        return HeadStart()

    def tuned(self, name: str, warm_up: Callable[[], Floats]) -> Floats:
        """Return the outcome of a warm-up. A host may store it by name, and reuse it in a later run.

        So it must suit any choice of orbital signs, and any rotation among degenerate orbitals.
        """
        return warm_up()


@dataclass(frozen=True)
class Job:
    """What the engine hands to a scheme."""

    system: System
    """The engine's working copy, with prepared integrals. The scheme may round them and free their blocks."""
    settings: Settings
    seed: int
    memory: int = 1 << 62
    """The bytes that the scheme may use. They are never fewer than its `memory_needed`."""
    host: Host = field(default_factory=Host)
    single: bool = False
    """Whether the exact terms are now computed in single precision."""

    @property
    def rank_group(self) -> RankGroup | None:
        return self.host.rank_group

    def exact(self, term: Term, formula: Callable[[], float]) -> ExactTerm:
        """Return the value of `term`, from the host if it knows it, and otherwise from `formula`."""
        return self.host.exact(term, formula, self.single)

    def agreed(self, choice: Value) -> Value:
        """Return the first MPI rank's `choice`."""
        return self.host.agreed(choice)

    def tuned(self, name: str, warm_up: Callable[[np.random.SeedSequence], Floats]) -> Floats:
        """Return the host's stored tuning of this name, or run `warm_up` on a random stream of its own."""
        stream = np.random.SeedSequence(self.seed, spawn_key=(WARM_UP_STREAMS, zlib.crc32(name.encode())))
        return self.host.tuned(name, lambda: warm_up(stream))


class Scheme(Protocol):
    """A recipe for the terms of a method: a module or an object with these three functions.

    The first two are cheap, and may refuse the settings. A scheme with a cost model also has
    `estimate_cost(system, settings, memory)`, by which it chooses how much of `memory` it takes.
    If nothing fits in that, it returns the estimate for its smallest algorithms.
    """

    def access(self, settings: Settings) -> Access:
        """Return how the integrals will be read."""

    def memory_needed(self, system: System, settings: Settings) -> int:
        """Return the fewest bytes that will do, on top of those of the integrals."""

    def plan(self, job: Job) -> Plan:
        """Compute the exact terms, and set up the samplers. The integrals are prepared, and not all zero."""


def cost_estimate_of(scheme: Scheme, system: System, settings: Settings, memory: int) -> CostEstimate | None:
    """Return the scheme's estimate, or None if it has no cost model."""
    return scheme.estimate_cost(system, settings, memory) if hasattr(scheme, "estimate_cost") else None
