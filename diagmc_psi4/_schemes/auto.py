"""The default scheme: sum what costs N⁶ or less, and sample what holds triples."""

from .._hamiltonian.hamiltonian import Hamiltonian
from .._hamiltonian.integrals import Access
from .._sampling.terms import Plan
from .._settings import Settings
from . import high_orders
from .dressed.amplitudes import Amplitudes
from .dressed.crossed_ladder import crossed_ladder_plan
from .dressed.exact import exact_terms
from .dressed.memory import dressed_memory
from .dressed.triples_samplers import triples_plan
from .job import Job


def access(settings: Settings) -> Access:
    by_order = {2: Access.PAIRS, 3: Access.FEW_LADDERS, 4: Access.FEW_LADDERS, 5: Access.MANY_LADDERS}
    return by_order.get(settings.order, Access.ELEMENTS)


def memory_needed(hamiltonian: Hamiltonian, settings: Settings) -> int:
    lower_orders = dressed_memory(hamiltonian, settings.order, settings.threads)
    return lower_orders + high_orders.memory_needed(hamiltonian, settings)


def plan(job: Job) -> Plan:
    order = job.settings.order
    amplitudes = Amplitudes(job.hamiltonian)
    terms = Plan(exact_terms(amplitudes, order))
    if order >= 5:
        terms += crossed_ladder_plan(amplitudes.first)
    if order >= 4:
        terms += triples_plan(amplitudes, order)
    if order >= high_orders.LOWEST_ORDER:
        terms += high_orders.plan(job, amplitudes)
    return terms
