"""The open terms of orders 5 and 6 are sums over many items. Each can be drawn from, or summed to its end."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.parallel import spans
from .._sampling.terms import Blocks, StopFlag, Term
from .direct_draws import blocks_of_values

FEW_ITEMS = 4
"""Times the trusted steps."""


class ItemSum(ABC):
    """A `Sampler` of direct draws, whose whole sum is cut into `pieces`."""

    name: str
    terms: tuple[Term, ...]
    updates: tuple[str, ...] = ()
    step_cost: float
    shortest_chain: int
    trusted_steps: int
    pieces: int
    piece_cost: float
    fewest_pieces = 1
    """Fewer in one call of `piece_sums` waste time."""

    @abstractmethod
    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks: ...

    @abstractmethod
    def piece_sums(self, pieces: Ints, stop: StopFlag) -> Floats:
        """[piece, term]."""

    def exact_sum(self) -> Floats:
        """[term]."""
        return np.asarray(self.piece_sums(np.arange(self.pieces), np.zeros(1, np.uint8)).sum(axis=0))

    def parts(self) -> list["ItemSum"]:
        """If its terms share nothing but their draws, one sum for each."""
        return [self]


@dataclass(frozen=True)
class WholeSum:
    """The `FiniteSum` of all the items."""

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
    """A step draws one item, which is a row of labels."""

    def __init__(self, size: float, count: float, pieces: int, step_cost: float, batch: int) -> None:
        """Spin allows about `size` items, in any point group and for any kind of reference. A whole sum must
        visit about `count` of them. `values` should get a `batch` at once."""
        self.pieces, self.step_cost, self._batch = pieces, step_cost, batch
        self.piece_cost = step_cost * count / max(pieces, 1)
        self.shortest_chain = min(batch, self.trusted_steps // 16)
        self.is_few = size <= FEW_ITEMS * self.trusted_steps or not count
        """Summing takes little longer than the fewest draws that could be trusted. It goes by `size`, so that
        a checkpoint resumes in another point group."""

    @abstractmethod
    def piece(self, number: int) -> tuple[Ints, Floats]:
        """Its items, and how often each counts."""

    @abstractmethod
    def values(self, items: Ints, stop: StopFlag) -> Floats:
        """[item, term]."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats]:
        """Independent items and their weights: the mean of weight × f(item) is Σ f, for any f."""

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
        values, wanted = np.zeros((len(items), len(self.terms))), np.flatnonzero(weights)
        for span in spans(len(wanted), self._batch):
            if not stop[0]:
                values[wanted[span]] = weights[wanted[span], None] * self.values(items[wanted[span]], stop)
        return values


def with_floor(weights: Floats, share: float) -> Floats:
    """Probabilities along the last axis, of which `share` is spread evenly, so that none is zero."""
    totals = weights.sum(axis=-1, keepdims=True)
    raised = weights + np.where(totals > 0, share * totals, 1.0) / max(weights.shape[-1], 1)
    return np.asarray(raised / raised.sum(axis=-1, keepdims=True))
