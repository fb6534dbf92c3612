"""What it takes to resume the checkpoints of earlier releases.

| Written by | What was different | Mended by |
|---|---|---|
| the first release | Order 6 was a Metropolis walk. | `scheme_of` |
| earlier releases | Each part of 'triples-triples' had its own sampler. | `sampled_pair_terms_apart` |
| format 1 | A loosely converged SCF was used with its own last Fock matrices. | `took_stored_fock` |
| format 2 | The reference energy left out a solvent. | `upgraded` |
| formats 1 and 2 | 'products of singles' of order 4 had two terms in one. | `without_redefined_terms` |

`_sampling/checkpoints/format.py` reads the files themselves.
"""

from dataclasses import replace

from .._base.settings import Settings
from .._contractions.terms import MP4_PRODUCTS_OF_SINGLES
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.checkpoints.record import Record
from .._sampling.identity import REFERENCE_TOLERANCE
from .._sampling.run import Run
from .._sampling.terms import Plan
from .._schemes import auto, high_orders
from .._schemes.job import CostEstimate, Job
from .._schemes.steps import Steps


def upgraded(saved: Record, system: System) -> Record:
    """Return the record as this release would have written it for `system`."""
    saved = without_redefined_terms(saved)
    # Nothing else in a checkpoint depends on the reference energy.
    with_solvent = saved.identity.reference_energy + system.environment_energy
    if saved.version == 2 and abs(with_solvent - system.reference_energy) < REFERENCE_TOLERANCE:
        return replace(saved, identity=replace(saved.identity, reference_energy=with_solvent))
    return saved


def without_redefined_terms(saved: Record) -> Record:
    """Return the record without the exact terms whose definition has changed since it was written.

    Through format 2, the products of singles of order 4 included the triples with singles.
    """
    if saved.version not in (1, 2):
        return saved
    terms = tuple(exact for exact in saved.run.exact if exact.term != MP4_PRODUCTS_OF_SINGLES)
    return replace(saved, run=replace(saved.run, exact=terms))


def took_stored_fock(saved: Record | None, system: System) -> bool:
    """Return whether the saved terms belong to `system.with_stored_fock` rather than to `system`."""
    if not (saved and (stored := system.with_stored_fock)):
        return False
    energy = saved.identity.reference_energy
    return abs(energy - stored.reference_energy) < abs(energy - system.reference_energy)


def sampled_pair_terms_apart(run: Run) -> bool:
    """Return whether the run had a sampler for each part of 'triples-triples'. Today they share one."""
    return any(tally.profile.name == "triples-triples, ring" for tally in run.tallies)


def scheme_of(saved: Record | None, settings: Settings) -> "WalkFromOrder6 | None":
    """Return the scheme that continues the saved samples, or None if today's scheme does."""
    used_walk = saved is not None and high_orders.NAME in saved.tuning
    return WalkFromOrder6() if used_walk and settings.scheme == "auto" and settings.order == 6 else None


class WalkFromOrder6:
    """The default scheme of the first release. It treats order 6 as today's treats orders 7 and up."""

    def access(self, settings: Settings) -> Access:
        return Access.ELEMENTS

    def memory_needed(self, system: System, settings: Settings) -> int:
        return self.estimate_cost(system, settings, 0).memory

    def estimate_cost(self, system: System, settings: Settings, memory: int) -> CostEstimate:
        return Steps(system, settings, Access.ELEMENTS, memory).estimate()

    def plan(self, job: Job) -> Plan:
        return auto.follow(Steps(job.system, job.settings, Access.ELEMENTS, job.memory), job)
