"""The sampled terms of orders 5 and 6, as sums over many items that can be either sampled or summed in full.

An item is one set of orbital indices, such as a triple ijk. A piece is a group of items in the full sum.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.parallel import spans
from .._sampling.terms import Blocks, StopFlag, Term
from .direct_draws import blocks_of_values

FEW_ITEMS = 4
"""A sum with at most this many times `trusted_steps` items is summed in full, and not sampled."""


class ItemSum(ABC):
    """A `Sampler` of independent samples, whose full sum is cut into `pieces`."""

    name: str
    terms: tuple[Term, ...]
    updates: tuple[str, ...] = ()
    step_cost: float
    shortest_chain: int
    trusted_steps: int
    pieces: int
    piece_cost: float
    """The estimated seconds that one piece takes."""
    fewest_pieces = 1
    """The fewest pieces for which a call of `piece_sums` runs at full speed."""

    @abstractmethod
    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        """Take `steps` samples, and return their sums in blocks."""

    @abstractmethod
    def piece_sums(self, pieces: Ints, stop: StopFlag) -> Floats:
        """Return the exact sum over each of these pieces, as [piece, term]."""

    def exact_sum(self) -> Floats:
        """Return the sum over all pieces, as [term]."""
        return np.asarray(self.piece_sums(np.arange(self.pieces), np.zeros(1, np.uint8)).sum(axis=0))

    def parts(self) -> list["ItemSum"]:
        """Return one sum for each term if the terms share nothing but their samples, or else this sum."""
        return [self]


@dataclass(frozen=True)
class WholeSum:
    """The `FiniteSum` over all pieces of an `ItemSum`."""

    name: str
    terms: tuple[Term, ...]
    count: int
    piece_cost: float
    batch: int
    values: Callable[[Ints, StopFlag], Floats]
    fingerprint: Callable[[], Floats]

    @classmethod
    def of(cls, items: ItemSum, fingerprint: Callable[[], Floats]) -> "WholeSum":
        sizes = items.pieces, items.piece_cost, items.fewest_pieces
        return cls(items.name, items.terms, *sizes, items.piece_sums, fingerprint)

    def importance(self) -> None:
        return None


class ListedItems(ItemSum):
    """An `ItemSum` whose items are rows of orbital indices. A sample is one item."""

    def __init__(self, size: float, count: float, pieces: int, step_cost: float, batch: int) -> None:
        """Set the sizes and costs.

        `size` is about the number of items that spin allows, whatever the point group and the kind of
        reference. The full sum must visit about `count` of them. `values` runs best on `batch` items at once.
        """
        self.pieces, self.step_cost, self._batch = pieces, step_cost, batch
        self.piece_cost = step_cost * count / max(pieces, 1)
        self.shortest_chain = min(batch, self.trusted_steps // 16)
        self.is_few = size <= FEW_ITEMS * self.trusted_steps or not count
        """Whether the full sum takes little longer than the fewest samples that could be trusted.

        It goes by `size`, so that a checkpoint resumes in another point group.
        """

    @abstractmethod
    def piece(self, number: int) -> tuple[Ints, Floats]:
        """Return the items of a piece as [item, index], and how often each counts."""

    @abstractmethod
    def values(self, items: Ints, stop: StopFlag) -> Floats:
        """Return the energy of each item, as [item, term]."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats]:
        """Return `count` independent items, with weights such that the mean of weight × f(item) is Σ f."""

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        rng, values = np.random.default_rng(seed), np.zeros((steps, len(self.terms)))
        for span in spans(steps, self._batch):
            if not stop[0]:
                values[span] = self._weighted(*self.draw(rng, span.stop - span.start), stop)
        return blocks_of_values(values)

    def piece_sums(self, pieces: Ints, stop: StopFlag) -> Floats:
        out = np.zeros((len(pieces), len(self.terms)))
        if len(pieces):
            items, weights = zip(*map(self.piece, pieces.tolist()), strict=True)
            owners = np.repeat(np.arange(len(pieces)), [len(own) for own in weights])
            np.add.at(out, owners, self._weighted(np.concatenate(items), np.concatenate(weights), stop))
        return out

    def _weighted(self, items: Ints, weights: Floats, stop: StopFlag) -> Floats:
        """Return weight × value as [item, term], without evaluating the items whose weight is 0."""
        values, wanted = np.zeros((len(items), len(self.terms))), np.flatnonzero(weights)
        for span in spans(len(wanted), self._batch):
            if not stop[0]:
                values[wanted[span]] = weights[wanted[span], None] * self.values(items[wanted[span]], stop)
        return values


def with_floor(weights: Floats, share: float) -> Floats:
    """Normalise weights to probabilities along the last axis, spreading `share` evenly so that none is 0."""
    totals = weights.sum(axis=-1, keepdims=True)
    raised = weights + np.where(totals > 0, share * totals, 1.0) / max(weights.shape[-1], 1)
    return np.asarray(raised / raised.sum(axis=-1, keepdims=True))
