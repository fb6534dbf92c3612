"""The three ways in which V acts on two of the six lines of a triple.

V keeps the pair's irrep and S_z (together, its *kind*), so it has a matrix for each kind.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.blas import product
from ..._base.cost import Cost, copies
from ..._integrals.orbitals import IRREPS
from ..dressed.amplitudes import Amplitudes
from ..dressed.ladder_forms import LadderEstimates, batch_size

TURNS = np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]])
"""The cyclic orders of three labels."""


class PairInteraction(ABC):
    name: str
    slots: tuple[int, int]
    """The pair's places in (i, j, k, a, b, c)."""
    cost: Cost
    """Of the form of one slab."""
    exact_cost: Cost
    shortest_chain = 16

    def __init__(self, amplitudes: Amplitudes) -> None:
        self.system = system = amplitudes.system
        labels = system.spin_orbitals
        holes, particles = (TURNS if half in np.floor_divide(self.slots, 3) else TURNS[:1] for half in (0, 1))
        self.orders = np.array([[*h, *(3 + p)] for h in holes for p in particles])
        """The even orders of a triple's labels that bring each such pair of its lines to the slots."""
        nocc = np.array([orbitals.nocc for orbitals in system.orbitals])
        self._spatial = labels.spatial - (np.arange(len(labels.spins)) >= labels.nholes) * nocc[labels.spins]
        """Each label's index in a spin block."""
        spaces = np.split(np.arange(len(labels.energies)), [labels.nholes])
        p, q = (
            grid.ravel() for grid in np.meshgrid(*(spaces[slot // 3] for slot in self.slots), indexing="ij")
        )
        pairs = np.column_stack([p, q])[p < q]
        self.pairs = {kind: pairs[own] for kind, own in grouped(self.kinds(pairs)).items()}
        """The spin-orbital labels of each kind."""
        self.places = np.zeros((len(labels.spins),) * 2, np.intp)
        """[p, q]: where the pair is among those of its kind, in either order."""
        for own in self.pairs.values():
            self.places[own[:, 0], own[:, 1]] = self.places[own[:, 1], own[:, 0]] = np.arange(len(own))
        self.batch = batch_size(len(labels.energies) ** 2 // 2)
        self.slab_size = sum(len(own) ** 2 for own in self.pairs.values()) / max(len(pairs), 1)

    def kinds(self, pairs: Ints) -> Ints:
        """Of each row of labels, which may also hold more than two."""
        labels = self.system.spin_orbitals
        # A hole takes its spin away.
        spins = np.where(pairs < labels.nholes, 1 - labels.spins[pairs], labels.spins[pairs]).sum(axis=1)
        return spins * IRREPS + np.bitwise_xor.reduce(labels.irreps[pairs], axis=1)

    @abstractmethod
    def forms(self, slabs: dict[int, Floats], rng: np.random.Generator | None = None) -> dict[int, Floats]:
        """xᵀVx for each row x of each kind. With `rng`, an unbiased estimate will do."""


class StoredInteraction(PairInteraction):
    spaces: str
    order: tuple[int, int, int, int]
    """Which of (row's first, row's second, column's first, column's second) is each index of <pq||rs>."""

    def __init__(self, amplitudes: Amplitudes) -> None:
        super().__init__(amplitudes)
        tensor, spins = amplitudes.blocks.integrals(self.spaces), self.system.spin_orbitals.spins
        self._blocks: dict[tuple[int, tuple[int, ...]], Floats] = {}
        self._upper: dict[int, list[tuple[slice, slice, Floats]]] = {kind: [] for kind in self.pairs}
        """The blocks on and above the diagonal. A closed shell shares them between spins."""
        for kind, pairs in self.pairs.items():
            for rows, columns in combinations_with_replacement(_runs(spins[pairs[:, 0]]), 2):
                own = [*spins[pairs[rows.start]].tolist(), *spins[pairs[columns.start]].tolist()]
                key = tuple(own[n] ^ (self.system.restricted and own[0]) for n in self.order)
                if (name := (kind % IRREPS, key)) not in self._blocks:
                    indices = (*self._spatial[pairs[rows]].T[:, :, None], *self._spatial[pairs[columns]].T)
                    factor, block = tensor.scaled(key)
                    matrix = factor * block[tuple(indices[n] for n in self.order)]
                    self._blocks[name] = matrix.astype(amplitudes.dtype, copy=False)
                self._upper[kind].append((rows, columns, self._blocks[name]))
        size = sum(
            len(self.pairs[kind]) * block.size for kind, own in self._upper.items() for *_, block in own
        )
        self.cost = self.exact_cost = Cost(2 * size / max(sum(map(len, self.pairs.values())), 1))

    def matrix(self, kind: int) -> Floats:
        out = np.empty((len(self.pairs[kind]),) * 2)
        for rows, columns, block in self._upper[kind]:
            out[columns, rows], out[rows, columns] = block.T, block
        return out

    def forms(self, slabs: dict[int, Floats], rng: np.random.Generator | None = None) -> dict[int, Floats]:
        forms = {kind: np.zeros(len(x)) for kind, x in slabs.items()}
        for kind, x in slabs.items():
            for rows, columns, block in self._upper[kind]:
                applied = product(x[:, rows].astype(block.dtype, copy=False), block)
                forms[kind] += (1 if rows == columns else 2) * np.einsum("np,np->n", applied, x[:, columns])
        return forms


class HoleLadder(StoredInteraction):
    """x_ij <ij||mn> x_mn."""

    name, slots = "hole ladder", (0, 1)
    spaces, order = "oooo", (0, 1, 2, 3)


class Ring(StoredInteraction):
    """x_ia <ma||ei> x_me."""

    name, slots = "ring", (0, 3)
    spaces, order = "ovvo", (2, 1, 3, 0)


class ParticleLadder(PairInteraction):
    """x_ab <ab||de> x_de, without the four-virtual block."""

    name, slots = "particle ladder", (3, 4)

    def __init__(self, amplitudes: Amplitudes, ladder: LadderEstimates) -> None:
        super().__init__(amplitudes)
        self._ladder, unpacking = ladder, copies(2 * self.slab_size)
        self.shortest_chain = ladder.shortest_chain
        self.cost, self.exact_cost = ladder.cost + unpacking, ladder.exact_cost + unpacking

    def forms(self, slabs: dict[int, Floats], rng: np.random.Generator | None = None) -> dict[int, Floats]:
        stacks = []
        for kind, slab in slabs.items():
            spins = ((0, 0), (0, 1), (1, 1))[kind // IRREPS]
            stack = np.zeros((len(slab), *(self.system.orbitals[spin].nvir for spin in spins)))
            a, b = self._spatial[self.pairs[kind]].T
            stack[:, a, b] = slab
            # With equal spins, the antisymmetric matrix counts each pair twice.
            stacks.append((spins, (stack - stack.swapaxes(1, 2)) / np.sqrt(2) if spins != (0, 1) else stack))
        return dict(zip(slabs, self._ladder.forms(stacks, rng), strict=True))


def grouped(kinds: Ints) -> dict[int, Ints]:
    """The places of each kind."""
    return {int(kind): np.flatnonzero(kinds == kind) for kind in np.unique(kinds)}


def _runs(spins: Ints) -> Iterator[slice]:
    """Of alpha, and then of beta."""
    middle = len(spins) - int(spins.sum())
    return (run for run in (slice(0, middle), slice(middle, len(spins))) if run.start < run.stop)
