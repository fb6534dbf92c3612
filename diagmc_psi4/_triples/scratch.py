"""Order 5 with right rows in scratch files. The rows of the third order cost N⁶, so disk beats remaking.

The labels of many amplitudes are chosen first, and the files are then read through once for all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._base.parallel import spans
from .._contractions.direct_draws import blocks_of_values
from .._core.triples_draws import TriplesKernel
from .._integrals.system import System
from .._sampling.terms import Blocks, StopFlag, stream_state
from .amplitudes import Triples
from .costs import row_bytes
from .pair_interactions import PairInteraction
from .row_file import check_room
from .samplers import SingleTriples, TriplesSlabs, state_from

DRAWS_IN_A_PASS, STEPS_IN_A_PASS = 200_000, 64
_BLOCKS = 128


def check_scratch(system: System, tables: int) -> None:
    check_room(system, tables * row_bytes(system)[1])


@dataclass(frozen=True)
class _Passes:
    kernel: TriplesKernel
    triples: Triples

    def numerators(self, labels: NDArray[np.int16], with_third_order: bool, stop: StopFlag) -> Floats:
        """[second or third order, triple]."""
        sums = np.zeros((len(labels), 2))
        table = self.triples.rows
        thirds = self.triples.third_order.segments(whole=False)
        owners = np.ascontiguousarray(labels[:, :3].T % len(table.holes))
        for holes, first, rows in table.segments(whole=False):
            if stop[0]:
                break
            chosen = np.flatnonzero(((holes.start <= owners) & (owners < holes.stop)).any(axis=0))
            third = next(thirds)[2].view(float) if with_third_order else None
            self.kernel.add_segment(labels, chosen, first, rows.view(float), third, sums, stop)
        return sums.T

    def over_denominators(self, labels: NDArray[np.int16], numerators: Floats) -> Floats:
        denominators = sum(
            sign * self.triples.rows.energies[own]
            for sign, own in zip((1, 1, 1, -1, -1, -1), labels.T, strict=True)
        )
        return np.asarray(numerators / np.where(numerators, denominators, 1.0))

    def amplitudes(self, labels: NDArray[np.int16], stop: StopFlag) -> Floats:
        return self.over_denominators(labels, self.numerators(labels, False, stop)[0])


class ScratchTriples(SingleTriples):
    def __init__(self, kernel: TriplesKernel, triples: Triples) -> None:
        super().__init__(triples.amplitudes.system, kernel)
        self._passes, self.shortest_chain = _Passes(kernel, triples), DRAWS_IN_A_PASS

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        labels, inverses = self._passes.kernel.draws(stream_state(seed), steps)
        second, third = self._passes.numerators(labels, True, stop)
        amplitudes, products = (
            self._passes.over_denominators(labels, second),
            self._passes.kernel.products(labels),
        )
        shares = second * amplitudes, 2 * (second * products + amplitudes * third)
        return blocks_of_values(np.column_stack(shares) * inverses[:, None], _BLOCKS)


class ScratchSlabs(TriplesSlabs):
    def __init__(
        self, kernel: TriplesKernel, interactions: Sequence[PairInteraction], triples: Triples
    ) -> None:
        super().__init__(kernel, triples.rows, interactions)
        self._passes, self.shortest_chain = _Passes(kernel, triples), STEPS_IN_A_PASS

    def _resample(self, rng: np.random.Generator, steps: int, stop: StopFlag) -> tuple[Ints, Floats]:
        state = state_from(rng)
        triples, totals = np.zeros((steps, 6), np.intp), np.zeros(steps)
        for span in spans(steps, DRAWS_IN_A_PASS // self._candidates + 1):
            count = span.stop - span.start
            labels, inverses = self._passes.kernel.draws(state, count * self._candidates)
            weights = (
                (self._passes.amplitudes(labels, stop) ** 2 * inverses).reshape(count, -1).cumsum(axis=1)
            )
            picks = (weights[:, :-1] <= rng.random((count, 1)) * weights[:, -1:]).sum(axis=1)
            picked = labels.reshape(count, -1, 2, 3)[np.arange(count), picks]
            triples[span], totals[span] = (
                rng.permuted(picked, axis=2).reshape(count, 6),
                weights[:, -1] / self._candidates,
            )
        return triples, totals
