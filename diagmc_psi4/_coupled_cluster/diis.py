"""DIIS extrapolation of the amplitudes (Pulay, Chem. Phys. Lett. 73, 393 (1980)).

Each iteration adds its new amplitudes r(t)/D and its step r(t)/D − t to the history. The extrapolation is
the combination, with weights that add up to 1, whose step is shortest in the norm <step| |D| |step>. In that
norm a step's length measures energy, so the energy converges faster than with the plain norm.
"""

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import in_parallel, spans
from .._base.scratch import ScratchFile
from .amplitudes import PIECE, ClusterAmplitudes

HISTORY = 8
"""The number of iterations that are kept."""
_AMPLITUDES, _STEP = 0, 1
_SHIFT = 1e-12
"""This keeps the equations solvable when there are more steps than independent amplitudes."""


class Diis:
    def __init__(self, scratch: ScratchFile | None = None) -> None:
        """Keep the history in `scratch`, or without one in memory."""
        self._scratch, self._count = scratch, 0
        self._held: dict[tuple[int, int], list[Floats]] = {}
        self._overlaps = np.zeros((HISTORY, HISTORY))

    def extrapolate(
        self, amplitudes: ClusterAmplitudes, step: ClusterAmplitudes
    ) -> tuple[ClusterAmplitudes, ClusterAmplitudes]:
        """Add one iteration, and return the extrapolated amplitudes and step. The arguments are used up."""
        newest, self._count = self._count % HISTORY, self._count + 1
        slots = range(min(self._count, HISTORY))
        lengths = [len(buffer) for buffer in step.buffers]
        self._starts, self._dtype = np.cumsum([0, *lengths]).tolist(), step.t2.dtype
        pieces = [(place, span) for place, length in enumerate(lengths) for span in spans(length, PIECE)]
        self._store((newest, _AMPLITUDES), amplitudes.buffers)
        self._store((newest, _STEP), step.buffers)

        overlaps = self._overlaps_with(step, slots, pieces)
        self._overlaps[newest, slots] = self._overlaps[slots, newest] = overlaps
        weights = _weights(self._overlaps[: len(slots), : len(slots)])

        # Once the arguments are on disk their memory is free for the results.
        results = amplitudes, step
        if not self._scratch:
            results = (
                ClusterAmplitudes.zeros(step.system, self._dtype),
                ClusterAmplitudes.zeros(step.system, self._dtype),
            )
        targets = [result.buffers for result in results]

        def combine(piece: tuple[int, slice]) -> None:
            for kind in (_AMPLITUDES, _STEP):
                terms = (weights[slot] * self._read((slot, kind), *piece) for slot in slots)
                targets[kind][piece[0]][piece[1]] = sum(terms)

        in_parallel(combine, pieces)
        return results

    def _overlaps_with(
        self, step: ClusterAmplitudes, slots: range, pieces: list[tuple[int, slice]]
    ) -> Floats:
        """Return <step| |D| |s> for the step s in each of these slots."""
        weighted = step.weighted().buffers

        def of_piece(piece: tuple[int, slice]) -> list[float]:
            own = weighted[piece[0]][piece[1]]
            return [-float(own @ self._read((slot, _STEP), *piece)) for slot in slots]

        return np.asarray(np.sum(in_parallel(of_piece, pieces), axis=0))

    def _store(self, key: tuple[int, int], buffers: list[Floats]) -> None:
        if not self._scratch:
            self._held[key] = buffers
            return
        for place, buffer in enumerate(buffers):
            self._scratch.write(buffer, self._offset(key, place, 0))

    def _read(self, key: tuple[int, int], place: int, span: slice) -> Floats:
        """Return a piece of one buffer. `key` is the slot of the history and the kind of vector."""
        if not self._scratch:
            return self._held[key][place][span]
        piece = np.empty(span.stop - span.start, self._dtype)
        self._scratch.read(piece, self._offset(key, place, span.start))
        return piece

    def _offset(self, key: tuple[int, int], place: int, element: int) -> int:
        vector = 2 * key[0] + key[1]
        return (vector * self._starts[-1] + self._starts[place] + element) * self._dtype.itemsize


def _weights(overlaps: Floats) -> list[float]:
    """Return the weights c that minimise cᵀ overlaps c under Σ c = 1."""
    norms = np.sqrt(np.maximum(overlaps.diagonal(), np.finfo(float).tiny))
    cosines = overlaps / norms / norms[:, None]
    weights = np.linalg.solve(cosines + _SHIFT * np.eye(len(norms)), norms.min() / norms) / norms
    return list((weights / weights.sum()).tolist())
