"""Orders 6 and up of the default scheme: a walk over the middle vertices of <ψ₂| V R V … V |ψ₂>."""

from .._hamiltonian.hamiltonian import Hamiltonian
from .._sampling.terms import Plan, Term
from .._settings import Settings
from .dressed.amplitudes import Amplitudes
from .job import Job
from .walks.ends import EndTables
from .walks.sampler import Walk
from .walks.sixth_order import summed_plan
from .walks.space import Space
from .walks.tables import LabelTables, doubles_bytes
from .walks.tuning import Tuning
from .walks.warm_up import warm_up

LOWEST_ORDER = 6
_NAME = "dressed walk"


def memory_needed(hamiltonian: Hamiltonian, settings: Settings) -> int:
    """Bytes, on top of those of the lower orders."""
    if settings.order < LOWEST_ORDER:
        return 0
    return LabelTables.memory_needed(hamiltonian) + doubles_bytes(hamiltonian)


def plan(job: Job, amplitudes: Amplitudes) -> Plan:
    order = job.settings.order
    # The order below is walked but not measured: taking a vertex out and putting one in flips the sign fast.
    space = Space(LabelTables.of(amplitudes), LOWEST_ORDER - 1, order, EndTables.of(amplitudes))
    tuning = Tuning.unpacked(job.tuned(_NAME, lambda seed: warm_up(space, LOWEST_ORDER, 0.0, seed).packed()))
    terms = tuple(Term("dressed diagrams", n) for n in range(LOWEST_ORDER, order + 1))
    return summed_plan(amplitudes) + Plan(samplers=(Walk(_NAME, terms, space, tuning),))
