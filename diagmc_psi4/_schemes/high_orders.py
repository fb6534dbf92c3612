"""The default scheme past order 6: a walk over the middle vertices of <ψ₂| V R V … V |ψ₂>."""

from .._integrals.system import System
from .._metropolis.ends import EndTables
from .._metropolis.sampler import Walk
from .._metropolis.sixth_order import summed_plan
from .._metropolis.space import Space
from .._metropolis.tables import LabelTables, doubles_bytes
from .._metropolis.tuning import Tuning
from .._metropolis.warm_up import warm_up
from .._sampling.terms import Plan, Term
from .._triples.amplitudes import Triples
from .job import Job

LOWEST_ORDER = 6
_LOWEST_WALKED = 4
"""Short diagrams are the easiest to grow, so they link the reference state to the orders that count."""
NAME = "dressed walk"
_SPECTATOR_WEIGHT = 0.15
"""Vertices with spectators are averaged, which leaves little of them."""
_PAIR_TABLES = 8
"""Whole [i, j, a, b] arrays: second-order doubles, five crossed ladders of half the size, and work space."""


def memory_needed(system: System) -> int:
    """Bytes, on top of those of the lower orders."""
    return LabelTables.memory_needed(system) + _PAIR_TABLES * doubles_bytes(system)


def plan(job: Job, triples: Triples) -> Plan:
    order, amplitudes = job.settings.order, triples.amplitudes
    space = Space(LabelTables.of(amplitudes, _SPECTATOR_WEIGHT), _LOWEST_WALKED, order, EndTables.of(triples))
    tuning = Tuning.unpacked(job.tuned(NAME, lambda seed: warm_up(space, LOWEST_ORDER, 0.0, seed).packed()))
    terms = tuple(Term("dressed diagrams", n) for n in range(LOWEST_ORDER, order + 1))
    return summed_plan(amplitudes) + Plan(samplers=(Walk(NAME, terms, space, tuning),))
