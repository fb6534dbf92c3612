"""Read a Hamiltonian from an FCIDUMP file (Knowles and Handy, Comput. Phys. Commun. 54, 75 (1989)).

A record `value i j k l` is (ij|kl), `value i j 0 0` is h_ij, `value i 0 0 0` is an orbital energy, and
`value 0 0 0 0` is the constant. Unrestricted files come in three layouts:

- UHF=.TRUE. (Psi4): indices count spin orbitals, odd for alpha and even for beta.
- IUHF=1 (Molpro): blocks (αα|αα), (ββ|ββ), (αα|ββ), h_α and h_β, each closed by a record of zeros.
- No flag (Qiskit): the indices of beta orbitals are offset by NORB.
"""

import os
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._base.errors import DiagMCError
from .._integrals.packed import (
    ROUNDING,
    PackedHamiltonian,
    check_size,
    pair_index,
    pair_table,
    split_electrons,
)
from .._integrals.system import System
from .._orbitals.frozen_spaces import FrozenSpaces
from .fcidump_state import named_state, symmetry_labels
from .fcidump_text import Header, Records, open_text, read_records
from .from_packed import system_from_packed
from .index_orders import IndexOrders

Mask = NDArray[np.bool_]

_BLOCKS = 5
"""The number of blocks of integrals in Molpro's unrestricted layout."""
_SPINS_OF_BLOCK = np.array([[0, 1, 0, 0, 1, 0], [0, 1, 1, 0, 1, 0]])
"""The spin of the first and of the second pair of indices in each of Molpro's blocks, as [pair, block].

The last column is for the records that follow the blocks.
"""


def system_from_fcidump(
    path: str | os.PathLike[str], memory: float | str | None, orbitals: str, frozen: FrozenSpaces
) -> System:
    """Return the system of a file. The arguments are those of `Hamiltonian.from_fcidump`."""
    if not isinstance(path, str | os.PathLike):
        raise DiagMCError(f"Give the path of an FCIDUMP file, not a {type(path).__name__}.")
    try:
        with open_text(Path(path)) as stream:
            header = Header.read(stream)
            tables = _Tables(header, memory)
            for records in read_records(stream, header.lines + 1):
                tables.add(records)
        packed = tables.finish()
        del tables
        return system_from_packed(packed, orbitals, frozen, {"integrals": "FCIDUMP"})
    except DiagMCError as error:
        raise DiagMCError(f"{path}: {error}") from None
    except (EOFError, zlib.error) as error:
        raise DiagMCError(f"{path}: The gzip file is cut off or damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise DiagMCError(f"{path}: Cannot read the file: {error.strerror or error}.") from None
    except MemoryError:
        raise DiagMCError(f"{path}: The integrals do not fit in the memory that is free.") from None


class _Tables:
    """The integrals that have been read so far, with each pair of orbitals p ≥ q packed into one index."""

    def __init__(self, header: Header, memory: float | str | None) -> None:
        if header.flag("TREL"):
            raise DiagMCError("The header sets TREL, but only real, spin-free integrals can be used.")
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
        (p, q, r, s), (left, right) = self._orbitals_and_spins(records, rank)

        rows, columns = pair_index(p, q), pair_index(r, s)
        swap = (left > right) | ((left == right) & (rows < columns))
        place = (left + right, np.where(swap, columns, rows), np.where(swap, rows, columns))
        _store(self._two, place, records, rank == 4, unset=0.0)
        # Which of the eight index orders the record has, numbered as in index_orders.py.
        orders = np.where(swap, (r < s) + 2 * (p < q) + 4, (p < q) + 2 * (r < s))
        for table, listing in enumerate(self._orders):
            chosen = (rank == 4) & (place[0] == table) & (records.values != 0)
            listing.add(place[1][chosen], place[2][chosen], orders[chosen])
        _store(self._one, (left, rows), records, rank == 2)
        if not self._blocked:
            _store(self._energies, (left, p), records, rank == 1)
        self._constants += records.values[rank == 0].tolist()
        self._ends_with_constant = bool(rank[-1] == 0)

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
        """Check the file as a whole, and return its Hamiltonian."""
        warnings = self._check_layout() + self._check_complete()
        pairs, same_spin = pair_table(np.arange(self._norb)), self._orders[::2]
        if self._header.flag("IGENERAL"):
            self._check_all_orders_are_listed()
        hinted = not self._header.flag("IGENERAL") and any(
            one.hints_at_fourfold_symmetry() for one in same_spin
        )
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
            fourfold_exchange=tuple(one.has_exchange(pairs) for one in same_spin) if hinted else (),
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
                raise DiagMCError(
                    "The integrals lack the eight-fold symmetry of real orbitals: with IGENERAL=1, what is "
                    f"not listed is zero, and {integral} is listed in only some of its index orders. Use "
                    "real orbitals; if the other orders are meant to be equal, remove IGENERAL."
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


def _store(
    table: Floats, place: tuple[Ints, ...], records: Records, chosen: Mask, unset: float = np.nan
) -> None:
    """Write the chosen records into `table`, whose elements are `unset` until then.

    A file may list an integral in several equivalent index orders. Values that disagree are refused.
    """
    place, values = tuple(axis[chosen] for axis in place), records.values[chosen]
    before = table[place]
    table[place] = values
    clashes = np.zeros_like(chosen)
    clashes[chosen] = (before != unset) & (np.abs(before - values) > ROUNDING)
    clashes[chosen] |= np.abs(table[place] - values) > ROUNDING
    records.refuse(
        clashes,
        "disagrees with another line for the same integral. Integrals must have the eight-fold symmetry "
        "of real orbitals, and an unrestricted file must say UHF=.TRUE. or IUHF=1.",
    )
