"""A tuned walk, as the sampling layer sees it."""

import numpy as np

from .._core.walk import Kernel
from .._sampling.terms import Blocks, StopFlag, Term, stream_state
from .space import Space
from .tuning import Tuning

_BLOCKS_PER_CHAIN = 8
_EXCURSIONS_PER_BLOCK = 30
"""A block overruns by part of one excursion, which should be a small part of it."""
_TRUSTED_EXCURSIONS = 3000


class Walk:
    """A `Sampler` with one term for each order that it measures."""

    def __init__(self, name: str, terms: tuple[Term, ...], space: Space, tuning: Tuning) -> None:
        self.name, self.terms, self.updates = name, terms, space.updates
        self.step_cost = (4e-8 if space.dressed else 2e-8) * space.highest
        self._shortest_block = int(_EXCURSIONS_PER_BLOCK * tuning.excursion)
        self.shortest_chain = max(4000, self._shortest_block)
        self.trusted_steps = max(50_000 * len(terms), int(_TRUSTED_EXCURSIONS * tuning.excursion))
        self._kernel = Kernel(space, tuning)
        self._orders = [term.order for term in terms]
        # In this unit the norm grows by about one with each step.
        self._unit = 1 / tuning.shares[0]
        self._values = self._unit / tuning.order_weights[self._orders]

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        count = min(max(steps // self._shortest_block, 1), _BLOCKS_PER_CHAIN)
        lengths = np.array([(steps + block) // count for block in range(count)], dtype=np.uint64)
        visits, proposed, accepted = self._kernel.run(stream_state(seed), lengths, stop)
        positive, negative = visits[:, self._orders, 0], visits[:, self._orders, 1]
        return Blocks(
            steps=lengths.astype(np.float64),
            norm=self._unit * visits[:, 0, 0],
            signed=self._values * (positive - negative),
            magnitude=self._values * (positive + negative),
            square=self._values**2 * (positive + negative),
            proposed=proposed[:, : len(self.updates)],
            accepted=accepted[:, : len(self.updates)],
        )
