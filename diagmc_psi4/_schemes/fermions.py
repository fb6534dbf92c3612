"""The scheme of the general route, for a dense <pq||rs> without spin symmetry (see `_fermions/`).

Orders 2 to 4, CCSD and (T) are the lines of `_theory/`, summed exactly whatever the target error. Higher
orders are sampled by the paper's walk. The schemes `bare` and `topology` serve such a system as they are.
"""

import time
from collections.abc import Callable
from functools import cache

import numpy as np

from .._base.errors import DiagMCError
from .._base.settings import Settings
from .._base.term_names import TRIPLES
from .._contractions import terms
from .._coupled_cluster.solver import Tolerances, not_converged
from .._fermions.integrals import fermion_integrals
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.terms import Convergence, ExactTerm, Plan, Term
from .._theory import coupled_cluster, equations
from .._theory.spin_orbitals import Array, SpinOrbitalHamiltonian, overlap
from . import bare
from .coupled_cluster import CCSD_TERM
from .job import Job

_HIGHEST_EXACT_ORDER = 4
_TRIPLES_TERM = Term(TRIPLES, 4)
_DOUBLES_HELD, _DOUBLES_HELD_BY_CCSD = 10, 14 + 2 * coupled_cluster.DIIS_VECTORS
"""The most arrays of the size of t2 that the equations hold at a time."""
_NEGLIGIBLE = 1e-7
"""The CCSD energy is reported without an error if what the iterations leave is less than this."""
_LARGEST_STEP = 1e3
"""The amplitudes have run away if a step is longer than this."""
_SAME_OVERLAP = 1e-10
"""Saved amplitudes are used only if their overlap with t₂⁽¹⁾ has changed by less than this share."""


def check(system: System, settings: Settings) -> None:
    """Refuse the methods that the general route does not have."""
    method = settings.method
    subject = "a Hamiltonian in spin orbitals, or with complex or four-fold integrals"
    if method.fno:
        raise DiagMCError(f"There are no frozen natural orbitals for {subject}. Leave out 'fno-'.")
    if method.spin_weights != (1.0, 1.0):
        raise DiagMCError(
            f"{method.name.upper()} scales spin components, which are not separated for {subject}. "
            f"Use mp{method.order}."
        )
    if settings.order > _HIGHEST_EXACT_ORDER or settings.scheme != "auto":
        if system.has_fov:
            raise DiagMCError(
                f"The walks need Hartree-Fock orbitals, but these have a non-zero f_ia. For {subject}, use "
                "the auto scheme through order 4, CCSD or CCSD(T), or orbitals='solve'."
            )
        if not settings.target_error and settings.steps is None:
            raise DiagMCError(
                f"Order {settings.order} of the {settings.scheme} scheme is only sampled for {subject}. "
                "Give a positive target, or use the auto scheme through order 4."
            )


def access(settings: Settings) -> Access:
    return Access.ELEMENTS if settings.order > _HIGHEST_EXACT_ORDER else Access.FEW_LADDERS


def memory_needed(system: System, settings: Settings) -> int:
    """Return the bytes of the amplitudes, of one copied block of the integrals, and of the walk's tables."""
    h = _hamiltonian(system)
    o, v = h.fov.shape
    doubles = _DOUBLES_HELD_BY_CCSD if settings.method.coupled_cluster else _DOUBLES_HELD
    elements = doubles * o**2 * v**2 + (settings.order > 2) * (o * v**3 + 8 * v**3 + 2 * o**3 * (o + v))
    exact = np.result_type(h.eri, h.fov).itemsize * elements
    return max(exact, bare.memory_needed(system, settings)) if access(settings) is Access.ELEMENTS else exact


def plan(job: Job) -> Plan:
    h, method = _hamiltonian(job.system), job.settings.method
    highest = 2 if method.coupled_cluster else _HIGHEST_EXACT_ORDER
    exact = Plan(
        tuple(
            job.exact(term, formula)
            for term, formula in _formulas(h).items()
            if term.order <= highest and method.weight(term.order, term.name)
        )
    )
    if method.coupled_cluster:
        return exact + _coupled_cluster(job, h, sum(term.energy for term in exact.exact))
    if method.order > highest:
        return exact + bare.walk(job, method.order, [], first_measured=highest + 1)
    return exact


def _hamiltonian(system: System) -> SpinOrbitalHamiltonian:
    integrals = fermion_integrals(system)
    assert integrals
    return integrals.hamiltonian


def _formulas(h: SpinOrbitalHamiltonian) -> dict[Term, Callable[[], float]]:
    """Return a function for each term of `equations.terms` that is not zero for lack of f_ia."""
    t1_1, t2_1 = equations.first_order_singles(h), equations.first_order_doubles(h)
    t1_2 = cache(lambda: equations.second_order_singles(h, t1_1, t2_1))
    t2_2 = cache(lambda: equations.second_order_doubles(h, t1_1, t2_1))
    formulas = {
        terms.MP2_DOUBLES: lambda: equations.mp2_doubles(h, t2_1),
        terms.MP3_DOUBLES: lambda: equations.mp3_doubles(h, t2_2()),
        terms.MP4_SINGLES: lambda: equations.mp4_singles(h, t1_2()),
        terms.MP4_DOUBLES: lambda: equations.mp4_doubles(h, t2_2()),
        terms.MP4_QUADRUPLES: lambda: equations.mp4_quadruples(h, t2_1),
        _TRIPLES_TERM: lambda: equations.mp4_triples(h, t2_1),
    }
    if h.fov.any():
        formulas |= {
            terms.MP2_SINGLES: lambda: equations.mp2_singles(h, t1_1),
            terms.MP3_SINGLES: lambda: equations.mp3_singles(h, t1_1, t1_2()),
            terms.MP4_TRIPLES_WITH_SINGLES: lambda: equations.mp4_triples_with_singles(h, t1_1, t2_1),
            terms.MP4_PRODUCTS_OF_SINGLES: lambda: equations.mp4_products_of_singles(h, t1_1, t2_1, t2_2()),
        }
    return dict(sorted(formulas.items(), key=lambda item: item[0].order))


def _coupled_cluster(job: Job, h: SpinOrbitalHamiltonian, second_order: float) -> Plan:
    """Return what CCSD adds to order 2, and (T) if the method has it."""
    start = time.perf_counter()
    state, t1, t2 = _solve(job, h)
    exact = [ExactTerm(CCSD_TERM, state.energy - second_order, time.perf_counter() - start)]
    if job.settings.method.has_triples:
        # This is not taken from a checkpoint, whose value may belong to amplitudes that were less converged.
        start = time.perf_counter()
        energy = coupled_cluster.triples_correction(h, t1, t2)
        exact.append(ExactTerm(_TRIPLES_TERM, energy, time.perf_counter() - start))
    return Plan(tuple(exact), convergence=state)


def _solve(job: Job, h: SpinOrbitalHamiltonian) -> tuple[Convergence, Array, Array]:
    """Return the converged state with t1[i, a] and t2[i, j, a, b], from the host's amplitudes if they fit."""
    settings = job.settings
    tolerances = Tolerances(change=settings.e_convergence, step=settings.r_convergence)
    dtype = np.result_type(h.eri, h.fov)
    t1, t2 = equations.first_order_singles(h).astype(dtype), equations.first_order_doubles(h).astype(dtype)
    state = None
    if stored := job.host.stored_amplitudes():
        saved, buffers = stored
        if [buffer.nbytes for buffer in buffers] == [t1.nbytes, t2.nbytes]:
            s1, s2 = (np.reshape(x.view(dtype), t.shape) for x, t in zip(buffers, (t1, t2), strict=True))
            if abs(equations.mp2_doubles(h, s2) - saved.overlap) <= _SAME_OVERLAP * abs(saved.overlap):
                state, t1, t2 = saved, s1, s2

    iterations = coupled_cluster.ccsd_iterations(h, t1, t2)
    while not job.agreed(state is not None and tolerances.met_by(state)):
        count = state.iterations if state else 0
        if state and count >= settings.maxiter:
            raise not_converged(
                f"did not converge in {count} iterations (the last changed the energy by "
                f"{state.change:.0e}, and the amplitudes by {state.step:.0e})",
                first_cure="Raise maxiter, or check",
            )
        t1, t2, change, step = next(iterations)
        if not step < _LARGEST_STEP:
            raise not_converged(f"ran away in iteration {count + 1}")
        energy = coupled_cluster.ccsd_energy(h, t1, t2)
        remainder = max(change, step * abs(energy))
        is_exact = remainder < _NEGLIGIBLE or step <= Settings.r_convergence
        diagnostic = float(np.sqrt(overlap(t1, t1) / (2 * h.nocc)))
        product = equations.mp2_doubles(h, t2)
        state = Convergence(
            count + 1, energy, 0.0 if is_exact else remainder, change, step, diagnostic, product
        )
        job.host.iterated(state, [t.ravel().view(np.float64) for t in (t1, t2)])
    assert state
    return state, t1, t2
