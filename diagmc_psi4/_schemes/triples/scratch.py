"""Order 5 with its right rows in scratch files. The rows of the third order cost N⁶, so disk beats remaking.

The labels of many amplitudes are chosen first, and the files are then read through once for all of them.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Floats, Ints
from ..._base.errors import DiagMCError
from ..._base.parallel import spans
from ..._base.settings import format_bytes
from ..._core.triples_draws import LANES, TriplesKernel
from ..._integrals.system import System
from ..._sampling.terms import Blocks, StopFlag, Term, stream_state
from ..dressed.direct_draws import blocks_of_values
from ..dressed.tensors import Tensor
from .costs import row_bytes
from .pair_interactions import PairInteraction
from .rows import TriplesRows
from .samplers import SingleTriples, TriplesSlabs

DRAWS_IN_A_PASS = 200_000
_SMALLEST_SEGMENT = 1 << 18
_BLOCKS = 128


def segment_doubles(system: System) -> int:
    """Read at a time. Every amplitude is looked up again for each segment, so they must be few."""
    return max(_SMALLEST_SEGMENT, max(one.nocc * one.nvir for one in system.orbitals) ** 2 // 2)


def check_scratch(system: System) -> None:
    folder, needed = _folder(system), 2 * row_bytes(system)[1]
    try:
        free = shutil.disk_usage(folder).free
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _refusal(folder, f"cannot be written ({error.strerror})") from None
    if free < needed:
        raise _refusal(folder, f"has {format_bytes(free)} free of the {format_bytes(needed)} needed")


def _folder(system: System) -> Path:
    return system.scratch or Path(tempfile.gettempdir())


def _refusal(folder: Path, fault: str) -> DiagMCError:
    return DiagMCError(
        f"With this memory setting, order 5 keeps its largest tables in the scratch folder {folder}, which "
        f"{fault}. Raise the memory, or name another folder with PSI_SCRATCH (without Psi4, TMPDIR)."
    )


class ScratchRows(TriplesRows):
    """`rows` holds only the left ones. The files have no name, so even a killed job leaves nothing."""

    def __init__(self, doubles: Tensor, hole_vertex: Tensor) -> None:
        self._files: list[IO[bytes]] = []
        """Of the second order, and then of the third."""
        super().__init__(doubles, hole_vertex)

    def __del__(self) -> None:
        for file in self._files:
            file.close()

    def _begin_rows(self) -> int:
        self._files.append(tempfile.TemporaryFile(dir=_folder(self.system)))  # noqa: SIM115
        return self.left_size

    def _store(self, rows: Floats, start: int, values: Floats) -> None:
        if start < len(rows):
            return super()._store(rows, start, values)
        data, place = values.data.cast("B"), 8 * (start - len(rows))
        try:
            while data:
                written = os.pwrite(self._files[-1].fileno(), data, place)
                data, place = data[written:], place + written
        except OSError as error:
            raise _refusal(_folder(self.system), f"cannot be written ({error.strerror})") from None
        return None

    def _load(self, start: int, stop: int, order: int = 2) -> Floats:
        if start < len(self.rows):
            return super()._load(start, stop)
        values = np.empty(stop - start)
        data, place = values.data.cast("B"), 8 * (start - len(self.rows))
        while data:
            if not (count := os.preadv(self._files[order - 2].fileno(), [data], place)):
                raise _refusal(_folder(self.system), "lost the end of a file")
            data, place = data[count:], place + count
        return values

    def segments(self, with_third_order: bool) -> Iterator[tuple[int, Floats, Floats | None]]:
        """Where each starts, in units of LANES, and its right rows of both orders."""
        for left, _, start, stop in self.pieces(segment_doubles(self.system)):
            if not left:
                ends = LANES * start, LANES * stop
                yield start, self._load(*ends), self._load(*ends, 3) if with_third_order else None


@dataclass(frozen=True)
class _Passes:
    kernel: TriplesKernel
    table: ScratchRows

    def numerators(self, labels: NDArray[np.int16], with_third_order: bool, stop: StopFlag) -> Floats:
        """[second or third order, triple]."""
        sums = np.zeros((len(labels), 2))
        for segment in self.table.segments(with_third_order):
            if stop[0]:
                break
            self.kernel.add_segment(labels, *segment, sums, stop)
        return sums.T

    def over_denominators(self, labels: NDArray[np.int16], numerators: Floats) -> Floats:
        denominators = sum(
            sign * self.table.energies[own] for sign, own in zip((1, 1, 1, -1, -1, -1), labels.T, strict=True)
        )
        return np.asarray(numerators / np.where(numerators, denominators, 1.0))

    def amplitudes(self, labels: NDArray[np.int16], stop: StopFlag) -> Floats:
        return self.over_denominators(labels, self.numerators(labels, False, stop)[0])


class ScratchTriples:
    """The estimator of `SingleTriples`."""

    name, updates, trusted_steps = SingleTriples.name, SingleTriples.updates, SingleTriples.trusted_steps

    def __init__(
        self, kernel: TriplesKernel, table: ScratchRows, terms: tuple[Term, ...], step_cost: float
    ) -> None:
        self._passes, self.terms, self.step_cost = _Passes(kernel, table), terms, step_cost
        self.shortest_chain = DRAWS_IN_A_PASS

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
        self, kernel: TriplesKernel, table: ScratchRows, interaction: PairInteraction, element_cost: float
    ) -> None:
        super().__init__(kernel, interaction, element_cost)
        self._passes = _Passes(kernel, table)

    def _resample(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> tuple[Ints, Floats]:
        for_labels, for_picks = seed.spawn(2)
        rng, state = np.random.default_rng(for_picks), stream_state(for_labels)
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

    def slabs(self, triples: Ints, members: dict[int, Ints], stop: StopFlag) -> dict[int, Floats]:
        pairs, sets = self.interaction.pairs, []
        for kind, rows in members.items():
            sets.append(np.repeat(triples[rows, None].astype(np.int16), len(pairs[kind]), axis=1))
            sets[-1][..., self.interaction.slots] = pairs[kind]
        labels = np.concatenate([np.empty((0, 6), np.int16), *(one.reshape(-1, 6) for one in sets)])
        parts = np.split(
            self._passes.amplitudes(labels, stop), np.cumsum([one[..., 0].size for one in sets], dtype=int)
        )
        return {
            kind: part.reshape(one.shape[:2]) for kind, part, one in zip(members, parts, sets, strict=False)
        }
