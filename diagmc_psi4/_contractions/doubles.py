"""Doubles amplitudes packed in pair arrays, and the sums over their pairs ij and ab.

A closed shell stores its αβ block x, and its same-spin block is 2 x− (see pair_array.py for x±). An open
shell stores αβ plainly, and for αα and ββ an array whose 2 x− is the amplitude.
"""

from collections.abc import Iterator, Mapping
from functools import cache, partial

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats
from .._base.blas import product
from .._base.parallel import in_parallel, spans, zeros
from .._base.tasks import rank_count, run_tasks, shared_sum
from .._core.pair_blocks import Action
from .._integrals.integrals import SpinPair, flop_per_element
from .._integrals.pair_matrix.pair_array import (
    EVEN,
    ODD,
    PLAIN,
    PairArray,
    Part,
    ParticleHoleView,
    irrep_count,
)
from .._integrals.system import System
from .tensors import PairAmplitudes, Spins, Tensor

PIECE_DOUBLES = 100_000
"""The number of elements that are worked on at a time, so that they stay in a core's cache."""
BLOCK_DOUBLES = 4_000_000
"""The number of integrals that are read at a time, unless one occupied orbital has more."""


def spin_pairs(system: System) -> list[SpinPair]:
    """Return the keys of `Doubles.arrays`."""
    return [(0, 0)] if system.restricted else [(0, 0), (0, 1), (1, 1)]


class Doubles(PairAmplitudes):
    """An antisymmetric x[i, j, a, b], stored as one `PairArray` for each distinct pair of spins.

    Used as a `Tensor`, it unpacks each spin block in double precision when that is first asked for, and keeps
    it.
    """

    def __init__(self, system: System, arrays: Mapping[SpinPair, PairArray]) -> None:
        self.arrays, self.dtype = arrays, arrays[0, 0].values.dtype
        self._unpack = cache(partial(_unpacked, system.restricted, arrays))
        super().__init__(system, self._unpack, stored=False)

    def free_unpacked(self) -> None:
        """Free the dense blocks. They are unpacked again if they are asked for."""
        self._unpack.cache_clear()

    @classmethod
    def zeros(cls, system: System, dtype: DTypeLike = float) -> "Doubles":
        arrays = {}
        for s, t in spin_pairs(system):
            sides = system.orbitals[s], system.orbitals[t]
            signs = (EVEN, ODD) if system.restricted else (ODD,) if s == t else (PLAIN,)
            arrays[s, t] = PairArray(sides, sides, signs, irrep_count(system.orbitals), dtype)
        return cls(system, arrays)

    @classmethod
    def packed(cls, tensor: Tensor, dtype: DTypeLike = float) -> "Doubles":
        """Return the tensor in packed form. One that is packed already is returned as it is, in its
        precision.
        """
        if isinstance(tensor, Doubles):
            return tensor
        doubles = cls.zeros(tensor.system, dtype)
        for pair, array in doubles.arrays.items():
            block = tensor.block((0, 1, 0, 1) if tensor.system.restricted else pair + pair)
            factor = 0.5 if tensor.system.restricted else 0.25 if array.folded else 1.0
            i, j = map(range, block.shape[:2])
            ParticleHoleView(array, factor, factor).move_dense(
                Action.COLLECT_LOWER, i, j, block.swapaxes(1, 2)
            )
        return doubles

    @property
    def buffers(self) -> list[Floats]:
        """The flat arrays that hold all the amplitudes, one for each pair of spins."""
        return [array.values for array in self.arrays.values()]

    def rounded(self) -> "Doubles":
        """Return these doubles in single precision."""
        if self.dtype == np.float32:
            return self
        return Doubles(self.system, {spins: array.rounded() for spins, array in self.arrays.items()})

    def add(self, tensor: Tensor) -> None:
        """Add a tensor in place. No block may have been unpacked yet, since it would not be updated."""
        for spins, array in Doubles.packed(tensor, self.dtype).arrays.items():
            self.arrays[spins].values += array.values

    def of_hole(self, spins: SpinPair, i: int, dtype: DTypeLike = float) -> Floats:
        """Return block(spins + spins)[i] as [j, a, b], without unpacking the rest."""
        array, view = _stored_as(self.system.restricted, self.arrays, (min(spins), max(spins)))
        holes = [range(one.nocc) for one in array.holes]
        holes[spins == (1, 0)] = range(i, i + 1)
        block = np.zeros([*map(len, holes), *(one.nvir for one in array.particles)], dtype)
        if block.size:
            view.move_dense(Action.WRITE, holes[0], holes[1], block.swapaxes(1, 2))
        return block[:, 0].swapaxes(1, 2) if spins == (1, 0) else block[0]

    def channels(self) -> Iterator[tuple[SpinPair, Part, float]]:
        """Yield each part that holds amplitudes, with its spins and the spin states that it stands for."""
        for spins, array in self.arrays.items():
            for part in array.parts:
                if self.system.restricted or part.sign != EVEN:
                    yield spins, part, 3.0 if self.system.restricted and part.sign == ODD else 1.0

    def divide_by_denominators(self) -> None:
        def divide(piece: tuple[Part, slice]) -> None:
            part, rows = piece
            part.values[rows] /= part.denominators(rows)

        parts = [part for array in self.arrays.values() for part in array.parts]
        in_parallel(divide, [(part, rows) for part in parts for rows in row_spans(part)])

    def through_denominators(self, other: "Doubles", same_spin: bool = False) -> float:
        """Return ¼ Σ self_ijab D_ijab other_ijab, or only its part from pairs of like spin.

        With t₂⁽¹⁾ and t₂⁽²⁾ this gives `mp2_doubles`, `mp3_doubles` and `mp4_doubles` of
        _theory/equations.py. For a closed shell, the pairs of like spin are two of the three states of each
        triplet.
        """

        def share(piece: tuple[SpinPair, Part, float, slice]) -> float:
            spins, part, states, rows = piece
            products = part.denominators(rows)
            products *= part.values[rows]
            products *= other.arrays[spins].part(part.irrep, part.sign).values[rows]
            of_holes, of_particles = pair_weights(part)
            return states * float(of_holes[rows] @ np.einsum("np,p->n", products, of_particles))

        channels = list(self.channels())
        if same_spin:
            channels = [
                (spins, part, min(states, 2.0)) for spins, part, states in channels if part.sign == ODD
            ]
        return sum(in_parallel(share, [(*one, rows) for one in channels for rows in row_spans(one[1])]), 0.0)

    def add_hole_ladder(self, x: "Doubles", oooo: Mapping[SpinPair, Floats] | None = None) -> None:
        """Add ½ <kl||ij> x_klab = (ki|lj) x_klab: `hole_ladder` in `equations.doubles_from_doubles`.

        Arrays oooo[k, i, l, j] for each pair of spins may take the place of (ki|lj).
        """
        for spins, array in self.arrays.items():
            integrals = oooo[spins] if oooo else self.system.integrals.block("oooo", spins)
            for part in array.parts:
                i, j = part.holes[:, :, None]
                k, n = part.holes
                matrix = integrals[k, i, n, j]
                if part.sign != PLAIN:
                    matrix = (matrix + part.sign * integrals[n, i, k, j]) * np.where(k == n, 0.5, 1.0)
                values = x.arrays[spins].part(part.irrep, part.sign).values
                pieces = [(values[:, span], part.values[:, span]) for span in column_spans(part)]
                run_tasks(partial(_add_product, matrix.astype(self.dtype, copy=False)), pieces)


def _add_product(left: Floats, piece: tuple[Floats, Floats]) -> None:
    product(left, *piece, accumulate=True)


def row_spans(part: Part) -> list[slice]:
    return spans(len(part.values), max(1, PIECE_DOUBLES // part.values.shape[1]))


def column_spans(part: Part) -> list[slice]:
    """Cut the pairs ab of a part into slices of a few megabytes."""
    return spans(part.values.shape[1], max(1, 10 * PIECE_DOUBLES // len(part.values)))


def pair_weights(part: Part) -> tuple[Floats, Floats]:
    """Return the number of ordered pairs, 1 or 2, that each row and each column of the part stands for."""
    rows, columns = (
        np.where((p == q) | (part.sign == PLAIN), 1.0, 2.0) for p, q in (part.holes, part.particles)
    )
    return rows, columns


def first_order(system: System) -> Doubles:
    """Return t₂⁽¹⁾ = (ia|jb) / D, which is `first_order_doubles` in _theory/equations.py.

    For like spins of an open shell it keeps x+ as well, so that multiplying by D gives (ia|jb) back.
    """
    arrays = {}
    for spins in spin_pairs(system):
        signs = (EVEN, ODD) if spins[0] == spins[1] else (PLAIN,)
        sides = system.orbitals[spins[0]], system.orbitals[spins[1]]
        arrays[spins] = PairArray(sides, sides, signs, irrep_count(system.orbitals))
        _fill(arrays[spins], system, "ovov", spins)
    doubles = Doubles(system, arrays)
    doubles.divide_by_denominators()
    return doubles


def coulomb_array(system: System, spins: SpinPair, dtype: DTypeLike) -> PairArray:
    """Return x[i, k, a, c] = (ik|ac), where i and k have spins[0], and a and c spins[1]."""
    holes, particles = (system.orbitals[spin] for spin in spins)
    array = PairArray((holes, holes), (particles, particles), (EVEN,), irrep_count(system.orbitals), dtype)
    _fill(array, system, "oovv", spins)
    return array


def _fill(array: PairArray, system: System, spaces: str, spins: SpinPair) -> None:
    """Write (ia|kc), for `spaces` 'ovov', or (ik|ac), for 'oovv', to an x[i, k, a, c] that holds zeros."""
    first, second = (one.nocc for one in array.holes)
    each = second * array.particles[0].nvir * array.particles[1].nvir
    factor = 0.5 if array.folded else 1.0

    def fill(i: slice) -> None:
        k = slice(i.stop if array.folded else second)
        if spaces == "ovov":
            block = system.integrals.block(spaces, spins, (i, slice(None), k))
        else:
            block = system.integrals.block(spaces, spins, (i, k)).swapaxes(1, 2)
        ParticleHoleView(array, factor, factor).move_dense(
            Action.COLLECT_LOWER, range(i.start, i.stop), range(k.stop), block
        )

    if each:
        with shared_sum([array.values], array.values.size * flop_per_element(system.integrals)):
            tasks = spans(first, max(1, min(BLOCK_DOUBLES // each, first // (4 * rank_count()))))
            run_tasks(fill, tasks, [(i.stop - i.start) * (i.stop if array.folded else 1) for i in tasks])


def _stored_as(
    restricted: bool, arrays: Mapping[SpinPair, PairArray], spins: Spins
) -> tuple[PairArray, ParticleHoleView]:
    """Return the array that holds a spin block, and the view of it that gives the amplitudes."""
    array = arrays[(0, 0) if restricted else (spins[0], spins[1])]
    if array.folded and not restricted:
        return array, ParticleHoleView(array, 0.0, 2.0)
    return array, ParticleHoleView(array)


def _unpacked(restricted: bool, arrays: Mapping[SpinPair, PairArray], spins: Spins) -> Floats:
    """Return one spin block as a dense [i, j, a, b]."""
    array, view = _stored_as(restricted, arrays, spins)
    block = zeros([one.nocc for one in array.holes] + [one.nvir for one in array.particles])

    def unpack(i: slice) -> None:
        rows = range(i.start, i.stop)
        view.move_dense(Action.WRITE, rows, range(block.shape[1]), block[i].swapaxes(1, 2))

    if block.size:
        in_parallel(unpack, spans(len(block), max(1, BLOCK_DOUBLES // block[0].size)))
    return block
