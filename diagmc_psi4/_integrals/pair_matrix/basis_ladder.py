"""The particle ladder through integrals over basis functions, which spares their transformation.

x_ijλσ = Σ_cd C_λc C_σd x_ijcd            out_ijab = Σ C_μa C_νb (μλ|νσ) x_ijλσ
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats
from ..._base.blas import product
from ..._base.parallel import in_parallel, zeros
from .ladder import LadderBlock
from .pair_array import EVEN, ODD, PairArray, Part
from .pairs import Pairs, folded, unfolded

PIECE_DOUBLES = 250_000


class Expansion(NamedTuple):
    """A request to add the ladder of `x` to `out`. The sides are C[function, virtual] for a and b."""

    x: PairArray
    out: PairArray
    left: Floats
    right: Floats


class _Piece(NamedTuple):
    """Some pairs ij of one irrep, which are transformed together."""

    expansion: Expansion
    parts: list[Part]
    rows: slice
    places: dict[tuple[int, int], slice]
    """The piece's rows in the `LadderBlock` of each irrep and sign."""


def add_ladders_in_basis(
    apply: Callable[[list[LadderBlock]], None], pairs: Pairs, expansions: Sequence[Expansion], memory: int
) -> None:
    """Add the ladders. Each call of `apply` is a pass over the integrals, for the ij that fit in `memory`."""
    for pieces, heights in _batches(pairs, expansions, memory // 16):
        _one_pass(apply, pairs, pieces, heights)


def _batches(
    pairs: Pairs, expansions: Sequence[Expansion], doubles: int
) -> Iterator[tuple[list[_Piece], Counter[tuple[int, int]]]]:
    """Yield the pieces of each pass, and the number of rows that they fill for each irrep and sign."""
    pieces, heights, size = list[_Piece](), Counter[tuple[int, int]](), 0
    for expansion in expansions:
        for parts, rows in expansion.out.pieces(min(PIECE_DOUBLES, doubles // 4)):
            irrep, count = parts[0].irrep, rows.stop - rows.start
            signs = [part.sign for part in parts] if expansion.out.folded else [EVEN, ODD]
            needed = len(signs) * count * int(pairs.counts[irrep])
            if pieces and size + needed > doubles:
                yield pieces, heights
                pieces, heights, size = [], Counter(), 0
            keys = [(irrep, sign) for sign in signs]
            places = {key: slice(heights[key], heights[key] + count) for key in keys}
            pieces.append(_Piece(expansion, parts, rows, places))
            heights.update(dict.fromkeys(keys, count))
            size += needed
    if pieces:
        yield pieces, heights


def _one_pass(
    apply: Callable[[list[LadderBlock]], None],
    pairs: Pairs,
    pieces: list[_Piece],
    heights: Counter[tuple[int, int]],
) -> None:
    """Transform the pieces to the basis, apply the integrals, and add the results in the orbitals."""
    shapes = {key: (height, pairs.counts[key[0]]) for key, height in heights.items()}
    blocks = {key: LadderBlock(*key, np.empty(shape), zeros(shape)) for key, shape in shapes.items()}

    def to_basis(piece: _Piece) -> None:
        (x, _, left, right), first = piece.expansion, piece.parts[0]
        values = {part.sign: x.part(part.irrep, part.sign).values[piece.rows] for part in piece.parts}
        whole = rotated(unfolded(values, first.particles, (left.shape[1], right.shape[1])), left, right)
        halves = folded(whole, pairs.listed[first.irrep], [sign for _, sign in piece.places])
        for (key, rows), half in zip(piece.places.items(), halves, strict=True):
            blocks[key].x[rows] = half

    def from_basis(piece: _Piece) -> None:
        (_, _, left, right), first = piece.expansion, piece.parts[0]
        values = {key[1]: blocks[key].out[rows] for key, rows in piece.places.items()}
        whole = rotated(unfolded(values, pairs.listed[first.irrep], pairs.places.shape), left.T, right.T)
        halves = folded(whole, first.particles, [part.sign for part in piece.parts])
        for part, half in zip(piece.parts, halves, strict=True):
            part.values[piece.rows] += half

    in_parallel(to_basis, pieces)
    apply(list(blocks.values()))
    in_parallel(from_basis, pieces)


def rotated(stack: Floats, left: Floats, right: Floats) -> Floats:
    """Return left x rightᵀ for each matrix x of stack[n, p, q]."""
    count, height, width = stack.shape
    half = product(stack.reshape(count * height, width), right.T)
    return product(left, half.reshape(count, height, len(right)))
