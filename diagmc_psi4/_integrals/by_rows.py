"""The part that conventional and fitted integrals share: dense blocks gathered from the pair matrix.

The pair matrix holds (pq|rs) with the pair p ≥ q as its row and r ≥ s as its column. It has one block for
each irrep of a pair. A subclass stores some of its rows, or computes them from fitted factors.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel, spans, zeros
from .basis.adapted_basis import OrbitalBasis
from .integrals import WINDOW_DOUBLES, SpinPair
from .orbitals import Orbitals
from .pair_matrix.pairs import Pairs
from .pair_matrix.rotation import Rotation

ROWS_AT_ONCE = 256
_TABLE_DOUBLES_PER_PAIR = 250
_Self = TypeVar("_Self", bound="IntegralsByRows")


class Places(NamedTuple):
    """Pairs of one irrep: their numbers in the pair matrix, and in the block that is being gathered."""

    sources: Ints
    targets: Ints


class IntegralsByRows(ABC):
    """The base of `Integrals` over a Gaussian basis. A subclass supplies `_move`."""

    def __init__(
        self, orbitals: tuple[Orbitals, Orbitals], coefficients: tuple[Floats, Floats], basis: OrbitalBasis
    ) -> None:
        """Take the orbitals of each spin, with their `coefficients` as [atomic function, orbital]."""
        self._orbitals, self._basis, nirrep = orbitals, basis, len(basis.pairs.members)
        self._atomic = coefficients
        self._spins = (0,) if orbitals[0] is orbitals[1] else (0, 1)
        # Virtual orbitals are numbered first here, so that their pairs lead each irrep.
        self._numbers = [np.roll(np.arange(len(one.energies)), one.nocc) for one in orbitals]
        """The number of each orbital in `_pairs`, as [spin][orbital]."""
        self._pairs = [
            Pairs(np.roll(orbitals[spin].irreps, -orbitals[spin].nocc), nirrep) for spin in self._spins
        ]
        self._coefficients = [
            (basis.adaptation.T @ c) * (basis.pairs.orbital_irreps[:, None] == one.irreps)
            for c, one in zip(coefficients, orbitals, strict=True)
        ]
        """The orbitals as [spin][symmetry-adapted function, orbital]."""
        self._kept: dict[tuple[str, SpinPair], Floats] = {}
        self._whole_places: dict[tuple[str, int], list[Places]] = {}

    def working_copy(self: _Self) -> _Self:
        # `copy.copy` would go through `__reduce__`, which drops what `prepare` has computed.
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), _kept=dict(self._kept), _whole_places=dict(self._whole_places))
        return copy

    @abstractmethod
    def _move(self, spins: SpinPair, irrep: int, rows: Places, columns: Places, out: Floats) -> None:
        """Write (pq|rs) to out[pq, rs], for these pairs of one irrep."""

    def _distinct(self, spins: SpinPair) -> SpinPair:
        """Return the spins under which these integrals are stored: (0, 0) for a closed shell."""
        return spins if len(self._spins) == 2 else (0, 0)

    def _rotation(self, spin: int, irrep: int, first: int = 0) -> Rotation:
        """Return the transformation to the pairs p ≥ q of one irrep that have p ≥ `first`."""
        coefficients = np.roll(self._coefficients[spin], -self._orbitals[spin].nocc, axis=1)
        return Rotation(self._basis.pairs, self._pairs[spin], coefficients, irrep, first)

    def _working_memory(self, threads: int) -> int:
        """Return the bytes of the shell products and of the threads' buffers."""
        return 8 * _TABLE_DOUBLES_PER_PAIR * int(self._basis.pairs.counts.sum()) + self._in_hand(threads)

    def _in_hand(self, threads: int) -> int:
        """Return the bytes of the rows and blocks that the threads work on at one time."""
        n, pairs = len(self._basis.adaptation), int(self._basis.pairs.counts.sum())
        return 8 * threads * (ROWS_AT_ONCE // 2 * pairs + 2 * min(n**3, WINDOW_DOUBLES))

    def block(self, spaces: str, spins: SpinPair, windows: tuple[slice, ...] = ()) -> Floats:
        spins = self._distinct(spins)
        if windows or "n" in spaces:
            return self._gathered(spaces, spins, windows)
        # One stored order serves all eight.
        if spaces[:2] == "vo":
            return self.block("ov" + spaces[2:], spins).swapaxes(0, 1)
        if spaces[2:] == "vo":
            return self.block(spaces[:2] + "ov", spins).swapaxes(2, 3)
        if (spaces[:2], spins[0]) > (spaces[2:], spins[1]):
            return self.block(spaces[2:] + spaces[:2], (spins[1], spins[0])).transpose(2, 3, 0, 1)
        if spaces.count("v") > 2:
            return self._gathered(spaces, spins)
        if (spaces, spins) not in self._kept:
            self._kept[spaces, spins] = self._gathered(spaces, spins)
        return self._kept[spaces, spins]

    def forget_blocks(self) -> None:
        self._kept = {}

    def three_virtual(self, i: int, window: slice, spins: SpinPair, dtype: DTypeLike = float) -> Floats:
        return self._gathered("ovvv", self._distinct(spins), (slice(i, i + 1), window), dtype)[0]

    def _gathered(
        self, spaces: str, spins: SpinPair, windows: tuple[slice, ...] = (), dtype: DTypeLike = float
    ) -> Floats:
        """Return a new block [p, q, r, s]. The arguments are those of `block`."""
        p, q, r, s = (
            self._numbers[spins[axis // 2]][self._orbitals[spins[axis // 2]].span(space)][window]
            for axis, (space, window) in enumerate(zip(spaces, windows + (slice(None),) * 4, strict=False))
        )
        if len(windows) > 2:
            columns = self._places(spins[1], r, s)
        else:
            if (key := (spaces[2:], spins[1])) not in self._whole_places:
                self._whole_places[key] = self._places(spins[1], r, s)
            columns = self._whole_places[key]

        shape = len(p) * len(q), len(r) * len(s)
        out = zeros(shape, dtype) if len(columns) > 1 else np.empty(shape, dtype)
        tasks = [
            (irrep, Places(rows.sources[span], rows.targets[span]), columns[irrep])
            for irrep, rows in enumerate(self._places(spins[0], p, q))
            for span in spans(len(rows.sources), ROWS_AT_ONCE)
            if len(columns[irrep].sources)
        ]
        in_parallel(lambda task: self._move(spins, *task, out), tasks)
        return out.reshape(len(p), len(q), len(r), len(s))

    def _places(self, spin: int, p: Ints, q: Ints) -> list[Places]:
        """Return, for each irrep, where the pairs of these p and q lie."""
        pairs = self._pairs[spin]
        irreps, places = (table[p[:, None], q].ravel() for table in (pairs.irreps, pairs.places))
        chosen = (np.flatnonzero(irreps == irrep) for irrep in range(len(pairs.members)))
        return [Places(places[targets], targets) for targets in chosen]
