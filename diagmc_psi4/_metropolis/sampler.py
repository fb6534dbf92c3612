"""Run a tuned Metropolis walk, and turn its counts of visits into energies.

The walk visits a diagram of order n and weight w in proportion to c(n) |w|, and the reference state in
proportion to 1 (see cython_core/walk/chain.pxd). So

    E(n) = (N₊(n) − N₋(n)) / (c(n) N₀),

where N₊ and N₋ count the visits to diagrams of positive and negative weight, and N₀ those to the reference
state. This module returns the numerator and denominator for each independent block of steps. `_sampling`
forms their ratio and its error.
"""

import numpy as np

from .._core.walk import Kernel
from .._sampling.terms import Blocks, StopFlag, Term, stream_state
from .space import Space
from .tuning import Tuning

_BLOCKS_PER_CHAIN = 8
_EXCURSIONS_PER_BLOCK = 30
"""The least number of excursions from the reference state in a block.

A block runs on until its last excursion ends, and that overrun should be a small part of it.
"""
_TRUSTED_EXCURSIONS, _TRUSTED_STEPS_PER_ORDER = 3000, 50_000
"""The error bar is trusted only after this many excursions, and this many steps for each measured order."""
_SHORTEST_CHAIN = 4000
_BARE_SECONDS, _DRESSED_SECONDS = 2e-8, 4e-8
"""The cost model's time for one step, for each vertex of the highest order."""
_POSITIVE, _NEGATIVE = 0, 1
"""The kernel's sectors of physical diagrams."""


class Walk:
    """A `Sampler` with one term for each order that it measures."""

    def __init__(self, name: str, terms: tuple[Term, ...], space: Space, tuning: Tuning) -> None:
        self.name, self.terms, self.updates = name, terms, space.updates
        self.step_cost = (_DRESSED_SECONDS if space.dressed else _BARE_SECONDS) * space.highest
        self._shortest_block = int(_EXCURSIONS_PER_BLOCK * tuning.excursion)
        self.shortest_chain = max(_SHORTEST_CHAIN, self._shortest_block)
        self.trusted_steps = max(
            _TRUSTED_STEPS_PER_ORDER * len(terms), int(_TRUSTED_EXCURSIONS * tuning.excursion)
        )
        self._kernel = Kernel(space, tuning)
        self._orders = [term.order for term in terms]
        # This scales both the numerator and the denominator, so that the latter grows by about 1 a step.
        self._unit = 1 / tuning.shares[0]
        self._values = self._unit / tuning.order_weights[self._orders]

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        """Run one chain of `steps` steps, and return the sums of each of its blocks."""
        count = min(max(steps // self._shortest_block, 1), _BLOCKS_PER_CHAIN)
        lengths = np.array([(steps + block) // count for block in range(count)], dtype=np.uint64)
        visits, proposed, accepted = self._kernel.run(stream_state(seed), lengths, stop)
        positive, negative = visits[:, self._orders, _POSITIVE], visits[:, self._orders, _NEGATIVE]
        return Blocks(
            steps=lengths.astype(np.float64),
            norm=self._unit * visits[:, 0, _POSITIVE],
            signed=self._values * (positive - negative),
            magnitude=self._values * (positive + negative),
            square=self._values**2 * (positive + negative),
            proposed=proposed[:, : len(self.updates)],
            accepted=accepted[:, : len(self.updates)],
        )
