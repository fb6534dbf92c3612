"""Makes sure that a job is the one in its checkpoint, and that all MPI ranks run the same job."""

from dataclasses import replace

from .._base.errors import DiagMCError
from .._base.settings import Settings
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.checkpoints.record import Record
from .._sampling.identity import Identity
from .._sampling.ranks import Ranks
from .._schemes.preflight import has_excitations
from .fingerprint import identity_of, integral_invariants
from .resumption import Resumption, Start


class Agreement:
    """Compares the orbitals, the integrals and the terms, each as soon as it is known.

    All ranks call each method together. Only the `resumption` of the first rank has a checkpoint.
    """

    def __init__(self, system: System, settings: Settings, resumption: Resumption, ranks: Ranks) -> None:
        self._settings, self._resumption, self._ranks = settings, resumption, ranks
        self.identity = identity_of(system, settings)

    def on_orbitals(self) -> Start:
        """Compare the settings and the orbital energies, and return the first rank's starting state."""
        own, counts_steps = self.identity, self._settings.steps is not None
        leader, start, leader_counts = self._ranks.broadcast((own, self._resumption.start(own), counts_steps))
        self._refuse(leader.difference(own))
        if leader.layout != own.layout:
            self._refuse("orbitals of different symmetry")
        if leader.unphysical_penalty != own.unphysical_penalty:
            self._refuse("a different unphysical penalty")
        if leader_counts != counts_steps:
            self._refuse("a number of steps" if counts_steps else "a target error in place of steps")
        return start

    def common_system(self, system: System, access: Access) -> System:
        """Return the first rank's system on every rank.

        Each rank's SCF finds its own orbital signs and rotations, and partial sums over different orbitals
        would not add up.
        """
        if self._ranks.size == 1 or not has_excitations(system):
            return system
        # Integrals that were read as numbers can differ where the orbital energies do not.
        if self._ranks.broadcast(not system.integrals.flop(access)):
            self._with_invariants(system, access)
        bare = replace(system, memory=None, warnings=(), scratch=None, with_stored_fock=None)
        common = self._ranks.leaders_copy(bare)
        return system if common is bare else replace(common, scratch=system.scratch)

    def on_integrals(self, system: System, access: Access, start: Start) -> Start:
        """Compare the prepared integrals, and return `start` with the saved terms that are still valid."""
        if self._ranks.size == 1 and not self._settings.checkpoint:
            return start
        self.identity = self._with_invariants(system, access)
        return self._ranks.broadcast(self._resumption.start(self.identity) if start.earlier else start)

    def on_terms(self, record: Record) -> None:
        """Compare the exact terms, and the choice of the terms that are sampled."""
        self._refuse(self._ranks.broadcast(replace(record, tuning={})).difference(record))
        self._resumption.check_terms(record)

    def _with_invariants(self, system: System, access: Access) -> Identity:
        identity = replace(self.identity, invariants=integral_invariants(system, access))
        self._refuse(self._ranks.broadcast(identity).difference(identity))
        return identity

    def _refuse(self, difference: str | None) -> None:
        if difference:
            raise DiagMCError(
                f"The MPI ranks must all run one job, but this one has {difference}. "
                "Give them the same input, or set DIAGMC_MPI=0 to run each as a job of its own."
            )
