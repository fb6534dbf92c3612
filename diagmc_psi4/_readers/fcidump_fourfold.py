"""Collect the records of an FCIDUMP whose integrals are complex, or have only four-fold symmetry.

A record stands for (pq|rs) = (rs|pq) = (qp|sr)* = (sr|qp)*, and with IGENERAL=1 for itself alone. An integral
that no record stands for is zero.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import Ints
from .._base.errors import DiagMCError
from .._integrals.packed import ROUNDING
from .._theory.spin_orbitals import Array
from .fcidump_tables import Tables, store
from .fcidump_text import Header, Records
from .fourfold import FourfoldHamiltonian, check_fourfold_size, require_fourfold
from .from_packed import hartree_fock_score

_CLASH = (
    "disagrees with another line for the same integral, or with its own complex conjugate. The Hamiltonian "
    "must be Hermitian, which a transcorrelated one is not, and an unrestricted file must say UHF=.TRUE. or "
    "IUHF=1."
)


class FourfoldTables(Tables):
    """The whole arrays of the integrals, with NaN for those not listed. The packed ones hold real parts."""

    def __init__(self, header: Header, memory: float | str | None, stated: bool) -> None:
        """`stated` says that the user has given the symmetry."""
        super().__init__(header, memory)
        check_fourfold_size(self._norb, False, memory)
        self._stated, self._is_general = stated, header.flag("IGENERAL") and not stated
        self._whole_one: Array = np.full((2, self._norb, self._norb), np.nan)
        self._whole_two: Array = np.empty((0, *(self._norb,) * 4))
        """(pq|rs) as [αα, αβ or ββ, p, q, r, s]."""

    def _store(
        self, records: Records, rank: Ints, orbitals: Ints, spins: Ints, place: tuple[Ints, ...]
    ) -> None:
        if missing := len(self._two) - len(self._whole_two):
            more = np.full((missing, *self._whole_two.shape[1:]), np.nan)
            self._whole_two = np.concatenate([self._whole_two, more])
        if np.iscomplexobj(records.values) and not np.iscomplexobj(self._whole_two):
            check_fourfold_size(self._norb, True, self._memory)
            self._whole_one, self._whole_two = (
                self._whole_one.astype(complex),
                self._whole_two.astype(complex),
            )

        (left, right), one_body, two_body = spins, rank == 2, rank == 4
        conjugates = replace(records, values=records.values.conj())
        store(self._whole_one, (left, orbitals[0], orbitals[1]), records, one_body, _CLASH)
        store(self._whole_one, (left, orbitals[1], orbitals[0]), conjugates, one_body, _CLASH)
        p, q, r, s = np.where(left > right, orbitals[[2, 3, 0, 1]], orbitals)  # the alpha pair comes first
        same_spin = two_body & (left == right)
        orders = [
            ((p, q, r, s), records, two_body),
            ((q, p, s, r), conjugates, two_body),
            ((r, s, p, q), records, same_spin),
            ((s, r, q, p), conjugates, same_spin),
        ]
        for indices, values, chosen in orders[: 1 if self._is_general else None]:
            store(self._whole_two, (left + right, *indices), values, chosen, _CLASH)
        self._one[left[one_body], place[3][one_body]] = records.values.real[one_body]
        self._two[tuple(axis[two_body] for axis in place[:3])] = records.values.real[two_body]

    def fourfold(self) -> FourfoldHamiltonian:
        """Check the file as a whole, and return its Hamiltonian."""
        eightfold, whole = self._packed(), self._whole_two
        # Some (qp|rs) is not listed although (pq|rs) is, so the two symmetries give different Hamiltonians.
        is_ambiguous = bool((np.isnan(whole).swapaxes(1, 2) & (np.abs(whole) > ROUNDING)).any())
        whole[np.isnan(whole)] = 0
        one = np.where(np.isnan(self._whole_one), 0, self._whole_one)[: self._spins]
        two = dict(zip(((0, 0), (0, 1), (1, 1)), whole if whole.imag.any() else whole.real, strict=False))
        for (s, t), integrals in two.items() if self._is_general else ():
            require_fourfold(
                "the list of integrals, which IGENERAL=1 calls complete,", integrals, s == t, _named
            )
        hamiltonian = FourfoldHamiltonian(list(one), two, eightfold)
        if is_ambiguous and not (self._stated or self._is_general):
            self._check_is_meant(hamiltonian)
        return hamiltonian

    def _check_is_meant(self, hamiltonian: FourfoldHamiltonian) -> None:
        """Refuse what may be an eight-fold list with a damaged line, or with a complex h."""
        gain = hartree_fock_score(hamiltonian.packed, True) - hartree_fock_score(hamiltonian.packed)
        is_shown = self._hints_at_fourfold_symmetry() or np.abs(self._whole_two.imag).max() > ROUNDING
        if gain < 0 or (gain == 0 and not is_shown):
            raise DiagMCError(
                "The rest of the file looks like a list with eight-fold symmetry. Mend that line, or list "
                "both (pq|rs) and (qp|rs). If those that are missing are zero, set symmetry=4 (--symmetry 4)."
            )


def _named(indices: Sequence[int]) -> str:
    return "({} {}|{} {})".format(*np.add(indices, 1))
