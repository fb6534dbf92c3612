"""From pairs of basis functions to pairs of orbitals."""

import numpy as np

from .._arrays import Floats
from .._core.gathers import move_columns
from .._parallel import in_parallel
from .pairs import Pairs, chunks


class Rotation:
    """For the rows of one irrep, and the pairs p ≥ q of orbitals with p ≥ `first`."""

    def __init__(
        self, basis: Pairs, orbitals: Pairs, coefficients: Floats, irrep: int, first: int = 0
    ) -> None:
        blocks = [coefficients[np.ix_(*both)] for both in zip(basis.members, orbitals.members, strict=True)]
        self.width = int(orbitals.counts[irrep] - orbitals.starts[first, irrep])
        self._parts = []
        for own, members in enumerate(orbitals.members):
            other, wanted = own ^ irrep, members >= first
            # With every p wanted, the mirror image of a block need not be made.
            kept = (orbitals.members[other][:, None] <= members[wanted]) | (first == 0 and other != own)
            if kept.any() and (first > 0 or other <= own):
                places = orbitals.squares[other][own][:, wanted][kept] - orbitals.starts[first, irrep]
                sides = blocks[other].T.copy(), blocks[own][:, wanted].copy()
                self._parts.append((basis.squares[other][own], *sides, np.flatnonzero(kept), places))

    def __call__(self, rows: Floats, in_place: bool = False) -> Floats:
        out = rows[:, : self.width] if in_place else np.empty((len(rows), self.width))

        def rotate(span: slice) -> None:
            chunk = rows[span]
            result = np.empty((len(chunk), self.width))
            for square, left, right, kept, places in self._parts:
                quarter = chunk.take(square, axis=1).reshape(-1, len(right)) @ right
                both = left @ quarter.reshape(len(chunk), len(square), -1)
                move_columns(both.reshape(len(chunk), -1), kept, result, np.arange(len(chunk)), places)
            out[span] = result

        in_parallel(rotate, chunks(rows))
        return out
