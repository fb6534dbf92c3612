"""What a scheme is given, and what it must offer."""

import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np

from .._base.arrays import Floats
from .._base.cost import Step
from .._base.settings import Settings
from .._base.team import Team
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.run import Run
from .._sampling.terms import ExactTerm, Plan, Term

Value = TypeVar("Value")

WARM_UP_STREAMS = 0
"""First spawn key of the warm-up's random streams; the chains use others."""


@dataclass(frozen=True)
class Job:
    system: System
    settings: Settings
    seed: int
    tuning: dict[str, Floats] = field(default_factory=dict)
    """What the warm-ups found, by name. A checkpoint keeps it, so it must suit any choice of orbital
    signs and of rotations among degenerate orbitals."""
    memory: int = 1 << 62
    """Bytes that the scheme may use, never fewer than it said it needs."""
    earlier: Run | None = None
    """What the checkpoint holds."""
    team: Team | None = None
    """The MPI ranks, if there are several."""
    single: bool = False
    """Whether the exact terms are now made in single precision."""

    def exact(self, term: Term, formula: Callable[[], float]) -> ExactTerm:
        """A job with a checkpoint saves the value, and does not call `formula` if it has it."""
        start = time.perf_counter()
        return ExactTerm(term, formula(), time.perf_counter() - start, self.single)

    def agreed(self, choice: Value) -> Value:
        """The same on all MPI ranks, whose settings may differ."""
        return choice

    def tuned(self, name: str, warm_up: Callable[[np.random.SeedSequence], Floats]) -> Floats:
        """The saved tuning of this name, or else the outcome of `warm_up` on a stream of its own."""
        if name not in self.tuning:
            key = (WARM_UP_STREAMS, zlib.crc32(name.encode()))
            self.tuning[name] = warm_up(np.random.SeedSequence(self.seed, spawn_key=key))
        return self.tuning[name]


@dataclass(frozen=True)
class Outline:
    """What a job will take, before any of it is done."""

    steps: Sequence[Step]
    """Those that are expected."""
    memory: int
    """The bytes that the scheme wants. Here and below, they are on top of the integrals' own."""
    peak: int
    """The bytes that it expects to use: fewer, if it wants room for a way that it will not take."""
    cache: int
    """The most bytes that the integrals can use beyond their need."""

    @property
    def stages(self) -> dict[Term | str, float]:
        """In their order, with their modelled seconds."""
        return {step.name: step.cost.seconds for step in self.steps if isinstance(step.name, Term | str)}

    def without(self, earlier: Run | None) -> "Outline":
        done = {exact.term for exact in earlier.exact} if earlier else set()
        return replace(self, steps=[step for step in self.steps if step.name not in done])


class Scheme(Protocol):
    """A module with these three functions. The first two are cheap, and may refuse the settings.

    It may also have `outline(system, settings, memory)`, to choose how much of `memory` it takes.
    """

    def access(self, settings: Settings) -> Access:
        """How the integrals will be read."""

    def memory_needed(self, system: System, settings: Settings) -> int:
        """The fewest bytes that will do, on top of the integrals' own."""

    def plan(self, job: Job) -> Plan:
        """Do the exact sums and the warm-up. The integrals are prepared, and not trivially zero."""


def outline_of(scheme: Scheme, system: System, settings: Settings, memory: int) -> Outline | None:
    return scheme.outline(system, settings, memory) if hasattr(scheme, "outline") else None
