"""The three ways in which V acts on two of the six lines of a triple.

V keeps the pair's irrep and S_z (together, its *kind*), so it has a matrix for each kind.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._base.cost import Cost, copies
from .._base.parallel import spans
from .._contractions.amplitudes import Amplitudes
from .._contractions.ladder_forms import LadderEstimates, batch_size
from .._integrals.orbitals import IRREPS

TURNS = np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]])
"""The cyclic orders of three labels."""
PANEL_ROWS = 256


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
        self._tensor, self._dtype = amplitudes.blocks.integrals(self.spaces).stored(), amplitudes.dtype
        self._triangles: dict[int, list[_Triangle]] = {}
        """Of each kind. Where a closed shell's pairs have both spins, one for xα + xβ and one for xα − xβ."""
        for kind, pairs in self.pairs.items():
            flipped = (2 - kind // IRREPS) * IRREPS + kind % IRREPS
            runs = [pairs[run] for run in _runs(self.system.spin_orbitals.spins[pairs[:, 0]])]
            if self.system.restricted and flipped in self._triangles:
                self._triangles[kind] = self._triangles[flipped]
            elif self.system.restricted and len(runs) == 2:
                self._triangles[kind] = self._spin_adapted(*runs)
            else:
                self._triangles[kind] = [_Triangle(runs, self._block)]
        del self._tensor
        size = sum(len(self.pairs[kind]) * one.size for kind, own in self._triangles.items() for one in own)
        flop = size * np.dtype(self._dtype).itemsize / 4
        self.cost = self.exact_cost = Cost(flop / max(sum(map(len, self.pairs.values())), 1))

    def _block(self, rows: Ints, columns: Ints) -> Floats:
        """Between pairs that each have one set of spins."""
        spins = self.system.spin_orbitals.spins[[*rows[0], *columns[0]]].tolist()
        indices = (*self._spatial[rows].T[:, :, None], *self._spatial[columns].T)
        windows = [slice(indices[n].min(), indices[n].max() + 1) for n in self.order]
        places = tuple(indices[n] - window.start for n, window in zip(self.order, windows, strict=True))
        block = self._tensor[tuple(windows)].block(tuple(spins[n] for n in self.order))
        return block[places].astype(self._dtype, copy=False)

    def _spin_adapted(self, alpha: Ints, beta: Ints) -> list["_Triangle"]:
        def mixed(sign: int, rows: Ints, columns: Ints) -> Floats:
            return (self._block(rows, columns) + sign * self._block(rows, columns + beta[0] - alpha[0])) / 2

        return [_Triangle([alpha], partial(mixed, sign)) for sign in (1, -1)]

    def matrix(self, kind: int) -> Floats:
        plus, *minus = (triangle.whole() for triangle in self._triangles[kind])
        return np.kron([[1, 1], [1, 1]], plus) + np.kron([[1, -1], [-1, 1]], minus[0]) if minus else plus

    def forms(self, slabs: dict[int, Floats], rng: np.random.Generator | None = None) -> dict[int, Floats]:
        forms = {}
        for kind, x in slabs.items():
            plus, *minus = self._triangles[kind]
            x = x.astype(self._dtype, copy=False)
            if minus:
                alpha, beta = np.split(x, 2, axis=1)
                forms[kind] = plus.forms(alpha + beta) + minus[0].forms(alpha - beta)
            else:
                forms[kind] = plus.forms(x)
        return forms


class _Triangle:
    """A symmetric matrix, as panels of rows that end at the diagonal."""

    def __init__(self, runs: list[Ints], block: Callable[[Ints, Ints], Floats]) -> None:
        """Its rows and columns are the `runs` in turn. No `block` that is asked for crosses their ends."""
        self._panels = [
            np.hstack([block(run[rows], columns) for columns in (*runs[:place], run[: rows.stop])])
            for place, run in enumerate(runs)
            for rows in spans(len(run), PANEL_ROWS)
        ]
        self.size = sum(panel.size for panel in self._panels)
        for panel in self._panels:
            panel[:, : -len(panel)] *= 2  # for its mirror image

    def forms(self, x: Floats) -> Floats:
        forms = np.zeros(len(x))
        for panel in self._panels:
            own = x[:, : panel.shape[1]]
            forms += np.einsum("np,np->n", product(own, panel.T), own[:, -len(panel) :])
        return forms

    def whole(self) -> Floats:
        out = np.zeros((self._panels[-1].shape[1],) * 2)
        for panel in self._panels:
            out[panel.shape[1] - len(panel) : panel.shape[1], : panel.shape[1]] = panel
        return (out + out.T) / 2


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
            stack = np.zeros((len(slab), *(self.system.orbitals[spin].nvir for spin in spins)), slab.dtype)
            a, b = self._spatial[self.pairs[kind]].T
            stack.reshape(len(slab), -1)[:, a * stack.shape[2] + b] = slab
            # With equal spins, the antisymmetric matrix counts each pair twice.
            stacks.append((spins, (stack - stack.swapaxes(1, 2)) * 0.5**0.5 if spins != (0, 1) else stack))
        return dict(zip(slabs, self._ladder.forms(stacks, rng), strict=True))


def grouped(kinds: Ints) -> dict[int, Ints]:
    """The places of each kind."""
    return {int(kind): np.flatnonzero(kinds == kind) for kind in np.unique(kinds)}


def _runs(spins: Ints) -> Iterator[slice]:
    """Of alpha, and then of beta."""
    middle = len(spins) - int(spins.sum())
    return (run for run in (slice(0, middle), slice(middle, len(spins))) if run.start < run.stop)
