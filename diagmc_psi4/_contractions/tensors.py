"""Spin-orbital tensors, held as the spin blocks that can be non-zero and computed when they are asked for.

Equations are written once, in spin orbitals. For a closed shell, flipping all spins changes nothing, and a
same-spin block of four indices is the sum of two mixed ones. So RHF costs what spin-free equations would.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, reduce
from itertools import product

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats, Ints
from .._base.parallel import contiguous, elementwise
from .._integrals.integrals import SpinPair
from .._integrals.orbitals import Orbitals
from .._integrals.system import System

Spins = tuple[int, ...]
AxisPairs = tuple[tuple[int, int], ...]
Scaled = tuple[float, Floats]
"""A factor and an array, which stand for their product. That saves a copy for each change of sign."""
Make = Callable[[Spins], Floats | Scaled]
"""A function that computes the block with the given spins."""
_BOTH_PAIRS = ((0, 1), (2, 3))


def conserving(rank: int) -> list[Spins]:
    """Return the spin blocks of a tensor whose first `rank` indices carry the same S_z as its last `rank`."""
    return [spins for spins in product((0, 1), repeat=2 * rank) if sum(spins[:rank]) == sum(spins[rank:])]


class Tensor:
    """A tensor over spin orbitals. Arithmetic is lazy: nothing is computed until a block is asked for."""

    def __init__(
        self,
        system: System,
        spaces: str,
        keys: Iterable[Spins],
        make: Make,
        windows: tuple[slice, ...] = (),
        antisymmetric: AxisPairs = (),
    ) -> None:
        """Define the tensor by its non-zero blocks, `keys`. `spaces` has an 'o' or a 'v' for each index."""
        self.system = system
        self.spaces = spaces
        self.keys = tuple(keys)
        self.windows = windows or (slice(None),) * len(spaces)
        """The slice of its space that each index covers."""
        self.antisymmetric = tuple(
            (p, q) for p, q in antisymmetric if (spaces[p], self.windows[p]) == (spaces[q], self.windows[q])
        )
        """Pairs of indices known to be antisymmetric, so that contractions can skip mirror images."""
        self._make = make

    def block(self, spins: Spins) -> Floats:
        """Return the block with these spins of the indices. It must not be written to."""
        factor, array = self.scaled(spins)
        return array if factor == 1 else elementwise(np.multiply, array, factor)

    def scaled(self, spins: Spins) -> Scaled:
        """Return the block with these spins as a factor and an array."""
        return self.mixed(dict.fromkeys(self.summands(spins), 1.0))

    def summands(self, spins: Spins) -> list[Spins]:
        """Return the distinct blocks whose sum is the block with these spins."""
        if not (self.system.restricted and spins):
            return [spins]
        if len(spins) == 4 and len(set(spins)) == 1:
            return [key for key in self.keys if not key[0] and any(key)]
        return [tuple(spin ^ spins[0] for spin in spins)]

    def mixed(self, weights: Mapping[Spins, float]) -> Scaled:
        """Return a weighted sum of distinct blocks."""
        made = [(weight, self._make(spins)) for spins, weight in weights.items()]
        return scaled_sum((w * x[0], x[1]) if isinstance(x, tuple) else (w, x) for w, x in made)

    def stored(self, dtype: DTypeLike | None = None) -> "Tensor":
        """Return this tensor with its distinct blocks computed now, so that its sources can be freed."""
        keys = dict.fromkeys(one for key in self.keys for one in self.summands(key))
        mirrors = {key: mirrored(key, self.antisymmetric, self.system.restricted) for key in keys}
        blocks = {key: self.scaled(key) for key in keys if mirrors[key][1] == key}
        blocks = {key: (factor, np.asarray(array, dtype)) for key, (factor, array) in blocks.items()}

        def make(spins: Spins) -> Scaled:
            sign, source, axes = mirrors[spins]
            return sign * blocks[source][0], blocks[source][1].transpose(axes)

        return self.like(make, self.antisymmetric)

    def irreps(self, spins: Spins) -> list[Ints]:
        """Return the irreps of the orbitals along each index of a block."""
        return [one.irreps[one.span(space)][window] for one, space, window in self._axes(spins)]

    def times_denominators(self) -> "Tensor":
        """Return this tensor times D = Σ ε(occupied) − Σ ε(virtual)."""
        return self._with_denominators(np.multiply)

    def over_denominators(self) -> "Tensor":
        return self._with_denominators(np.divide)

    def _with_denominators(self, operation: np.ufunc) -> "Tensor":
        def make(spins: Spins) -> Floats:
            energies = [
                one.energies[one.span(space)][window] * (1 if space == "o" else -1)
                for one, space, window in self._axes(spins)
            ]
            grid, rank = np.ix_(*energies), len(spins) // 2
            # Summed in two halves, so that no array of all denominators is built.
            halves = sum(grid[:rank]), sum(grid[rank:])
            return elementwise(lambda x, a, b, out: operation(x, a + b, out=out), self.block(spins), *halves)

        return self.like(make, self.antisymmetric)

    def _axes(self, spins: Spins) -> Iterable[tuple[Orbitals, str, slice]]:
        return zip((self.system.orbitals[spin] for spin in spins), self.spaces, self.windows, strict=True)

    def dense(self) -> Floats:
        """Return the whole of a small tensor, with each index over alpha and then beta orbitals."""
        sizes = [[len(labels) for labels in self.irreps((spin,) * len(self.spaces))] for spin in (0, 1)]
        whole = np.zeros(np.sum(sizes, axis=0))
        for spins in self.keys:
            place = [slice(n, None) if spin else slice(n) for spin, n in zip(spins, sizes[0], strict=True)]
            whole[tuple(place)] = self.block(spins)
        return whole

    def like(self, make: Make, antisymmetric: AxisPairs = ()) -> "Tensor":
        """Return a tensor with the indices of this one, whose blocks `make` computes."""
        return Tensor(self.system, self.spaces, self.keys, make, self.windows, antisymmetric)

    def __getitem__(self, windows: tuple[slice, ...]) -> "Tensor":
        def make(spins: Spins) -> Scaled:
            factor, array = self.scaled(spins)
            return factor, array[windows]

        return Tensor(self.system, self.spaces, self.keys, make, windows, self.antisymmetric)

    def __add__(self, other: "Tensor") -> "Tensor":
        return self.like(lambda spins: scaled_sum([self.scaled(spins), other.scaled(spins)]))

    def __sub__(self, other: "Tensor") -> "Tensor":
        return self + -1.0 * other

    def __rmul__(self, factor: float) -> "Tensor":
        return self.like(lambda spins: self.mixed({spins: factor}), self.antisymmetric)

    def transposed(self, order: list[int]) -> "Tensor":
        """Return the tensor whose index n is index order[n] of this one, which must have no windows."""
        sources = {tuple(key[axis] for axis in order): key for key in self.keys}
        spaces = "".join(self.spaces[axis] for axis in order)
        pairs = tuple((order.index(p), order.index(q)) for p, q in self.antisymmetric)

        def make(spins: Spins) -> Scaled:
            factor, array = self.scaled(sources[spins])
            return factor, array.transpose(order)

        return Tensor(self.system, spaces, sources, make, antisymmetric=pairs)

    def antisymmetrised(self, first: int, second: int) -> "Tensor":
        """Return P(pq) of this tensor: itself minus the tensor with these two indices exchanged."""

        def make(spins: Spins) -> Scaled:
            exchanged = list(spins)
            exchanged[first], exchanged[second] = spins[second], spins[first]
            factor, array = self.scaled(tuple(exchanged))
            return scaled_sum([self.scaled(spins), (-factor, array.swapaxes(first, second))])

        return self.like(make)


def scaled_sum(terms: Iterable[Scaled]) -> Scaled:
    """Return the sum of the terms, with the factor of the first."""

    def plus(one: Scaled, other: Scaled) -> Scaled:
        ratio = other[0] / one[0]
        if abs(ratio) == 1:
            return one[0], elementwise(np.add if ratio > 0 else np.subtract, one[1], other[1])
        return one[0], elementwise(
            lambda x, y, out: np.add(x, np.multiply(y, ratio, out=out), out=out), one[1], other[1]
        )

    return reduce(plus, terms)


def mirrored(spins: Spins, pairs: AxisPairs, restricted: bool) -> tuple[int, Spins, list[int]]:
    """Return the sign, the spins and the order of axes by which this block follows from a canonical one.

    Blocks that differ only by exchanging the antisymmetric `pairs` all lead to the same canonical block.
    """
    forms = [(spins, 1, list(range(len(spins))))]
    for p, q in pairs:
        swap = [{p: q, q: p}.get(axis, axis) for axis in range(len(spins))]
        forms += [(tuple(key[n] for n in swap), -sign, [axes[n] for n in swap]) for key, sign, axes in forms]
    key, sign, axes = min(forms, key=lambda form: [spin ^ (restricted and form[0][0]) for spin in form[0]])
    return sign, tuple(spin ^ (restricted and key[0]) for spin in key), axes


class PairAmplitudes(Tensor):
    """A tensor [i, j, a, b] that is antisymmetric in ij and in ab, such as the doubles."""

    def __init__(self, system: System, make: Callable[[Spins], Floats], stored: bool = True) -> None:
        """Define the tensor by its distinct blocks. If `stored`, they are computed now, and kept."""
        if stored:
            pairs = [(0, 1)] if system.restricted else [(0, 0), (0, 1), (1, 1)]
            blocks: dict[Spins, Floats] = {pair * 2: contiguous(make(pair * 2)) for pair in pairs}
            make = blocks.__getitem__

        def block(spins: Spins) -> Scaled:
            holes, particles = spins[:2], spins[2:]
            array = make((min(holes), max(holes)) * 2)
            array = array.swapaxes(0, 1) if holes == (1, 0) else array
            array = array.swapaxes(2, 3) if particles == (1, 0) else array
            return 1.0 if holes == particles else -1.0, array

        super().__init__(system, "oovv", conserving(2), block, antisymmetric=_BOTH_PAIRS)

    @staticmethod
    def of(tensor: Tensor) -> "PairAmplitudes":
        return PairAmplitudes(tensor.system, tensor.block)

    @cached_property
    def particle_ladder(self) -> Tensor:
        """The tensor ½ <ab||cd> t_ijcd = (ac|bd) t_ijcd: `particle_ladder` in _theory/equations.py."""
        return PairAmplitudes(self.system, self._ladder_block)

    def _ladder_block(self, spins: Spins) -> Floats:
        t, pair = self.block(spins), (spins[0], spins[1])
        if pair[0] != pair[1] and not self.system.restricted:
            stack = t.reshape(t.shape[0] * t.shape[1], *t.shape[2:])
            return self.system.integrals.ladder(stack, pair).reshape(t.shape)
        i, j = np.triu_indices(len(t))
        half = self.system.integrals.ladder(t[i, j], pair)
        whole = np.empty_like(t)
        whole[i, j], whole[j, i] = half, half.swapaxes(1, 2)
        return whole


class FourVirtuals(Tensor):
    """The integrals <ab||cd>. Contractions apply them through `Integrals`, and never ask for their blocks."""


def integrals(system: System, spaces: str, read: Callable[[str, SpinPair], Floats] | None = None) -> Tensor:
    """Return <pq||rs> as [p, q, r, s], with each index occupied or virtual as in `spaces`."""
    kind = FourVirtuals if spaces == "vvvv" else Tensor
    make = antisymmetrised_blocks(read or system.integrals.block, spaces)
    return kind(system, spaces, conserving(2), make, antisymmetric=_BOTH_PAIRS)


def antisymmetrised_blocks(read: Callable[[str, SpinPair], Floats], spaces: str) -> Make:
    """Return the function that computes <pq||rs> = (pr|qs) − (ps|qr). `read` is like `Integrals.block`."""
    p, q, r, s = list(spaces)

    def make(spins: Spins) -> Floats | Scaled:
        pair = spins[0], spins[1]
        if spins[:2] != spins[2:]:
            return -1.0, read(p + s + q + r, pair).transpose(0, 2, 3, 1)
        direct = read(p + r + q + s, pair).transpose(0, 2, 1, 3)
        if pair[0] != pair[1]:
            return direct
        return elementwise(np.subtract, direct, read(p + s + q + r, pair).transpose(0, 2, 3, 1))

    return make
