from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._metropolis.space import Space
from .._metropolis.tuning import Tuning

UPDATE_NAMES: tuple[str, ...]
SCHEDULE_LENGTH: int
SHAPE_TABLE: tuple[int, int, int]

class Kernel:
    def __init__(self, space: Space, tuning: Tuning) -> None: ...
    def run(
        self,
        state: NDArray[np.uint64],
        steps: NDArray[np.uint64],
        stop: NDArray[np.uint8],
        shapes_seen: Floats | None = None,
    ) -> tuple[Floats, Floats, Floats]: ...
    def survey(self, state: NDArray[np.uint64], count: int) -> Floats: ...
    def trace(
        self, state: NDArray[np.uint64], count: int, spacing: int
    ) -> list[tuple[int, int, list[tuple[int, int, int]]]]: ...
    def weight(self, lines: Sequence[tuple[int, int, int]], order: int) -> float: ...

def key_of(lines: Sequence[tuple[int, int]]) -> int: ...
def stream_bits(state: NDArray[np.uint64], count: int) -> list[int]: ...
