"""The default scheme for jobs of order 7 and up: the dressed Metropolis walk.

It samples the connected diagrams of E(n) = <ψ₂| V (R V)^(n−5) |ψ₂> for n ≥ 6, where ψ₂ is the second-order
wavefunction, V the perturbation and R the resolvent. See docs/internals/walks.md.
"""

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
"""The lowest order that the walk visits.

Short diagrams are the easiest to grow, so they link the reference state to the orders that are counted.
"""
NAME = "dressed walk"
_SPECTATOR_WEIGHT = 0.15
"""The factor on the probability of proposing a line that keeps its label through a vertex.

It is small because such vertices are averaged over those lines, and largely cancel.
"""
_PAIR_TABLES = 8
"""The number of dense [i, j, a, b] arrays: t₂⁽²⁾, five crossed ladders of half that size, and work space."""


def memory_needed(system: System) -> int:
    """Return the bytes that the walk needs, on top of those of the lower orders."""
    return LabelTables.memory_needed(system) + _PAIR_TABLES * doubles_bytes(system)


def plan(job: Job, triples: Triples) -> Plan:
    """Return the exactly summed part of order 6, and a tuned walk for its rest and all higher orders."""
    order, amplitudes = job.settings.order, triples.amplitudes
    space = Space(LabelTables.of(amplitudes, _SPECTATOR_WEIGHT), _LOWEST_WALKED, order, EndTables.of(triples))
    tuning = Tuning.unpacked(job.tuned(NAME, lambda seed: warm_up(space, LOWEST_ORDER, 0.0, seed).packed()))
    terms = tuple(Term("dressed diagrams", n) for n in range(LOWEST_ORDER, order + 1))
    return summed_plan(amplitudes) + Plan(samplers=(Walk(NAME, terms, space, tuning),))
