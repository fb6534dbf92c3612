"""Collect the records of an FCIDUMP file in tables of integrals, and check them.

A record `value i j k l` is (ij|kl), `value i j 0 0` is h_ij, `value i 0 0 0` is an orbital energy, and
`value 0 0 0 0` is the constant. Unrestricted files come in three layouts:

- UHF=.TRUE. (Psi4): indices count spin orbitals, odd for alpha and even for beta.
- IUHF=1 (Molpro): blocks (αα|αα), (ββ|ββ), (αα|ββ), h_α and h_β, each closed by a record of zeros.
- No flag (Qiskit): the indices of beta orbitals are offset by NORB.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Ints
from .._base.errors import DiagMCError
from .._integrals.packed import (
    ROUNDING,
    PackedHamiltonian,
    check_size,
    pair_index,
    pair_table,
    split_electrons,
)
from .._theory.spin_orbitals import Array
from .fcidump_state import named_state, symmetry_labels
from .fcidump_text import Header, Records
from .from_packed import NotEightfoldError, hartree_fock_score
from .index_orders import IndexOrders

Mask = NDArray[np.bool_]

_BLOCKS = 5
"""The number of blocks of integrals in Molpro's unrestricted layout."""
_SPINS_OF_BLOCK = np.array([[0, 1, 0, 0, 1, 0], [0, 1, 1, 0, 1, 0]])
"""The spin of the first and of the second pair of indices in each of Molpro's blocks, as [pair, block].

The last column is for the records that follow the blocks.
"""
_CLASH_IF_EIGHTFOLD = "disagrees with another line under the eight-fold symmetry of real orbitals."
_CLASH = (
    "disagrees with another line for the same integral. The Hamiltonian must be Hermitian, and an "
    "unrestricted file must say UHF=.TRUE. or IUHF=1."
)


class Tables:
    """The integrals that have been read so far, with each pair of orbitals p ≥ q packed into one index."""

    def __init__(self, header: Header, memory: float | str | None) -> None:
        if header.flag("TREL"):
            raise DiagMCError(
                "The header sets TREL, but a file must hold spin-free integrals. "
                "Give those over spinors to Hamiltonian.from_spin_orbitals."
            )
        self._header, self._memory = header, memory
        self._blocked = header.flag("IUHF")
        self._interleaved = header.flag("UHF") and not self._blocked
        self._highest_index = header.integer("NORB")
        self._norb, odd = divmod(self._highest_index, 2 if self._interleaved else 1)
        if self._norb < 1 or odd:
            raise DiagMCError(f"NORB={self._highest_index} must be positive and, with UHF=.TRUE., even.")
        nelec = header.integer("NELEC")
        excess = header.integer("MS2", nelec % 2)
        # Qiskit writes MS2=0 for a doublet, but its layout shows only later.
        self._spin_is_guessed = bool(nelec % 2) and not excess and nelec < 2 * self._norb
        self._electrons = split_electrons(nelec, 1 if self._spin_is_guessed else excess, self._norb)
        spins = 2 if self._blocked or self._interleaved else 1
        check_size(self._norb, spins == 2 or self._electrons[0] != self._electrons[1], memory)
        self._unless_offset: DiagMCError | None = None
        """The error for the first index above NORB. It is dropped if that proves to be a beta orbital."""

        self._two = np.zeros((0, *(self._norb * (self._norb + 1) // 2,) * 2))
        """(pq|rs) as [αα, αβ or ββ, pq, rs]. For equal spins, only the lower triangle is filled."""
        self._orders: list[IndexOrders] = []
        self._one = np.full((2, self._two.shape[1]), np.nan)
        """h_pq as [spin, pq]. NaN marks an element that has not been listed, here and in the energies."""
        self._energies = np.full((2, self._norb), np.nan)
        self._make_room(spins)
        self._constants: list[float] = []
        self._ends_with_constant = False
        self._lz = np.zeros(self._norb, dtype=np.intp)
        """The SYMLZ of each orbital. All are 0 if the header has none, or if an integral changes Lz."""
        with suppress(DiagMCError, ValueError):
            self._lz[:] = header.integers("SYMLZ")[:: 2 if self._interleaved else 1]
        self._transfers_lz = False

    def _make_room(self, spins: int) -> None:
        """Allocate the two-electron tables for one or two sets of orbitals, keeping what has been read."""
        self._spins, so_far = spins, self._two
        self._two = np.zeros((2 * spins - 1, *so_far.shape[1:]))
        self._two[: len(so_far)] = so_far
        self._orders += [IndexOrders(self._norb, table != 1) for table in range(len(so_far), len(self._two))]

    def add(self, records: Records) -> None:
        """Check a chunk of records, and store each in its table."""
        records.refuse(
            ~np.isfinite(records.values), "holds a NaN or an infinity. Check the run that wrote it."
        )
        self._check_range(records)
        given = records.indices > 0
        rank = given.sum(axis=0)  # 4 for (pq|rs), 2 for h_pq, 1 for an orbital energy, 0 for the constant
        records.refuse(
            (given[1:] > given[:-1]).any(axis=0) | (rank == 3),
            "has an index out of range: orbitals count from 1, and zeros may only fill the last places.",
        )
        records.refuse((rank < 2) & (np.abs(records.values.imag) > ROUNDING), "is complex, but is an energy.")
        orbitals, spins = self._orbitals_and_spins(records, rank)
        (p, q, r, s), (left, right) = orbitals, spins

        rows, columns = pair_index(p, q), pair_index(r, s)
        swap = (left > right) | ((left == right) & (rows < columns))
        place = (left + right, np.where(swap, columns, rows), np.where(swap, rows, columns))
        self._store(records, rank, orbitals, spins, (*place, rows))
        # Which of the eight index orders the record has, numbered as in index_orders.py.
        orders = np.where(swap, (r < s) + 2 * (p < q) + 4, (p < q) + 2 * (r < s))
        for table, listing in enumerate(self._orders):
            chosen = (rank == 4) & (place[0] == table) & (records.values != 0)
            listing.add(place[1][chosen], place[2][chosen], orders[chosen])
        if self._lz.any():
            self._follow_lz(self._lz[orbitals[:, (rank == 4) & (np.abs(records.values) > ROUNDING)]])
        records = replace(records, values=records.values.real)
        if not self._blocked:
            store(self._energies, (left, p), records, rank == 1, _CLASH)
        self._constants += records.values[rank == 0].tolist()
        self._ends_with_constant = bool(rank[-1] == 0)

    def _store(
        self, records: Records, rank: Ints, orbitals: Ints, spins: Ints, place: tuple[Ints, ...]
    ) -> None:
        """Store the integrals. `place` is each one's table, row and column in `_two`, and place in `_one`."""
        try:
            records.refuse(records.values.imag != 0, "is complex: its imaginary part is not zero.")
            store(self._two, place[:3], records, rank == 4, _CLASH_IF_EIGHTFOLD, unset=0.0)
        except DiagMCError as error:
            raise NotEightfoldError(str(error)) from None
        store(self._one, (spins[0], place[3]), records, rank == 2, _CLASH)

    def _follow_lz(self, lz: Ints) -> None:
        """Note whether integrals whose orbitals have this Lz [4, record] pass Lz between the electrons."""
        if (lz[0] - lz[1] + lz[2] - lz[3]).any():
            self._lz[:], self._transfers_lz = 0, False
        else:
            self._transfers_lz |= bool((lz[0] != lz[1]).any())

    def _check_range(self, records: Records) -> None:
        """Refuse indices that are out of range. Pairs above NORB may be beta orbitals in Qiskit's layout."""
        cause = f"has an index out of range: the header says NORB={self._highest_index}."
        above = records.indices > self._highest_index
        bad = records.indices < 0
        if self._blocked or self._interleaved:
            bad |= above
        elif above.any():
            partners = [1, 0, 3, 2]
            bad |= (records.indices > 2 * self._norb) | (
                above & ~above[partners] & (records.indices[partners] > 0)
            )
            if self._spins == 1 and not bad.any():
                self._unless_offset = records.error(above.any(axis=0), cause)
                check_size(self._norb, True, self._memory)
                self._make_room(2)
        if bad.any():
            raise self._unless_offset or records.error((bad | above).any(axis=0), cause)

    def _orbitals_and_spins(self, records: Records, rank: Ints) -> tuple[Ints, Ints]:
        """Return the orbitals from 0, as [4, record], and the spins of the two pairs, as [2, record]."""
        orbitals = records.indices - 1
        if self._interleaved:
            orbitals, spins = np.divmod(orbitals, 2)
            flips = (spins[0] != spins[1]) | (spins[2] != spins[3])
            records.refuse(
                flips & (rank > 1),
                "pairs an alpha orbital with a beta one: with UHF=.TRUE., odd indices are alpha, even beta.",
            )
            return orbitals, spins[::2]
        if self._blocked:
            block = np.minimum(len(self._constants) + np.cumsum(rank == 0), _BLOCKS)
            records.refuse(
                ((rank == 4) & (block > 2)) | ((rank == 2) & ((block < 3) | (block > 4))),
                "is in the wrong block: IUHF=1 calls for (αα|αα), (ββ|ββ), (αα|ββ), h_α and h_β, "
                "each closed by a line of zeros.",
            )
            return orbitals, _SPINS_OF_BLOCK[:, block]
        spins = (orbitals >= self._norb).astype(np.intp)
        return orbitals - self._norb * spins, spins[::2]

    def finish(self) -> PackedHamiltonian:
        """Check the file as a whole, and return its Hamiltonian with eight-fold symmetry."""
        packed, pairs = self._packed(), pair_table(np.arange(self._norb))
        if self._header.flag("IGENERAL"):
            self._check_all_orders_are_listed()
        elif self._hints_at_fourfold_symmetry():
            exchange = (
                table[pairs[:, None, :], pairs] * listing.has_exchange(pairs)
                for table, listing in zip(self._two[::2], self._orders[::2], strict=True)
            )
            packed = replace(packed, fourfold_exchange=tuple(exchange))
            if self._transfers_lz and hartree_fock_score(packed, True) >= hartree_fock_score(packed):
                raise NotEightfoldError("By SYMLZ, the orbitals are eigenfunctions of Lz.")
        return packed

    def _hints_at_fourfold_symmetry(self) -> bool:
        return self._transfers_lz or any(one.hints_at_fourfold_symmetry() for one in self._orders[::2])

    def _packed(self) -> PackedHamiltonian:
        """Check the layout and that nothing is missing, and return the packed tables as a Hamiltonian."""
        warnings = self._check_layout() + self._check_complete()
        pairs = pair_table(np.arange(self._norb))
        for table in self._two[::2]:
            for row in range(len(table)):
                table[:row, row] = table[row, :row]
        labels = symmetry_labels(self._header, self._norb, self._interleaved)
        named, header_warnings = named_state(self._header, labels, self._norb, self._electrons)
        return PackedHamiltonian(
            constant=next((value for value in self._constants if value), 0.0),
            one_electron=tuple(np.nan_to_num(self._one[: self._spins])[:, pairs]),
            two_electron=dict(zip(((0, 0), (0, 1), (1, 1)), self._two, strict=False)),
            electrons=self._electrons,
            symmetry_labels=labels,
            listed_energies=tuple(self._energies[: self._spins]),
            named=named,
            warnings=tuple(warnings + header_warnings),
        )

    def _check_layout(self) -> list[str]:
        """Refuse indices above NORB, or an impossible MS2=0, outside Qiskit's layout. Return any warnings."""
        # With offset indices, beta orbitals have integrals of every kind that alpha ones have.
        if self._unless_offset and not (
            self._two[1].any()
            and self._two[0].any() == self._two[2].any()
            and np.isfinite(self._one[1]).any()
        ):
            cut_off = "" if self._constants else " If beta indices are offset by NORB, the file is cut off."
            raise DiagMCError(f"{self._unless_offset}{cut_off}")
        if not self._spin_is_guessed:
            return []
        if not self._unless_offset:
            split_electrons(sum(self._electrons), 0, self._norb)
        return [
            f"The header says MS2=0, which {sum(self._electrons)} electrons cannot have. MS2=1 was taken; "
            "correct the header if the state is no doublet."
        ]

    def _check_all_orders_are_listed(self) -> None:
        """Refuse a file with IGENERAL=1, which implies no symmetry, if it omits an index order."""
        for table, listing in zip(self._two, self._orders, strict=True):
            if integral := listing.incomplete(table, ROUNDING):
                raise NotEightfoldError(
                    f"The integrals lack the eight-fold symmetry of real orbitals: {integral} is listed in "
                    "only some of its index orders. If the others are meant to be equal, remove IGENERAL."
                )

    def _check_complete(self) -> list[str]:
        """Refuse a file that is cut off or has lost integrals. Return a warning if that cannot be decided."""
        separators = _BLOCKS if self._blocked else 0
        has_constant = len(self._constants) > separators
        # Writers end with h, by rising orbital, and then the constant.
        short = any(np.isnan(h).all() or np.isnan(h[-1]) > np.isnan(h[0]) for h in self._one[: self._spins])
        if not has_constant and (short or len(self._constants) < separators or any(self._constants)):
            raise DiagMCError(
                "The file is cut off: it lacks the closing line, the constant energy with indices 0 0 0 0, "
                "and some of what comes before. Write it again or, if it is complete, add that line."
            )
        if len(set(self._constants) - {0.0}) > 1:
            raise DiagMCError("Lines with indices 0 0 0 0 give different constant energies. Keep only one.")
        # Psi4's files are recognised by their UHF entry. With a frozen core it can write too small a block
        # of h, which always leaves the last orbital out.
        first, last = np.isfinite(self._one[0, [0, -1]])
        if "UHF" in self._header.entries and first and not last and self._ends_with_constant:
            raise DiagMCError(
                "The last orbital has no one-electron integrals. Psi4 loses some when the core is frozen "
                "(with UHF, and in Psi4 1.3 also with RHF). Write the file without freeze_core and read it "
                "with frozen_core (--frozen-core), or use Hamiltonian.from_psi4. If that integral really is "
                "zero, list it."
            )
        if not has_constant:
            return [
                "The FCIDUMP has no constant energy (indices 0 0 0 0), which was taken to be zero. The file "
                "may be cut off: check the reference energy, or add that line."
            ]
        if not self._ends_with_constant:
            return [
                "The FCIDUMP does not end with the constant energy (indices 0 0 0 0), so there is no telling "
                "whether it is cut off. Check the reference energy."
            ]
        return []


def store(
    table: Array, place: tuple[Ints, ...], records: Records, chosen: Mask, clash: str, unset: float = np.nan
) -> None:
    """Write the chosen records into `table`, whose elements are `unset` until then.

    A file may list an integral in several equivalent index orders. Values that disagree are refused, with the
    words `clash`.
    """
    place, values = tuple(axis[chosen] for axis in place), records.values[chosen]
    before = table[place]
    table[place] = values
    clashes = np.zeros_like(chosen)
    clashes[chosen] = (before != unset) & (np.abs(before - values) > ROUNDING)
    clashes[chosen] |= np.abs(table[place] - values) > ROUNDING
    records.refuse(clashes, clash)
