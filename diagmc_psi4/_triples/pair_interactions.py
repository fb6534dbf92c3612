"""The three parts of <t₃⁽²⁾|V|t₃⁽²⁾>, in each of which V acts on one pair of a triple's six indices.

The pair is ij for the hole ladder, ab for the particle ladder, and ia for the ring. With x the amplitudes
over all values of the pair (a slab, see slab_sampler.py), each part needs the quadratic form xᵀVx. V
conserves the pair's spin and irrep, so it has one matrix for each kind of pair (sectors.py).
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
from .sectors import TURNS, OrbitalSpace, grouped, kinds_of

PANEL_ROWS = 256
"""The number of rows of a symmetric matrix that are stored and multiplied together."""


class PairInteraction(ABC):
    name: str
    slots: tuple[int, int]
    """The places of the pair in (i, j, k, a, b, c)."""
    cost: Cost
    """The cost of xᵀVx for one slab, where an unbiased estimate will do."""
    exact_cost: Cost
    """The cost of the exact xᵀVx for one slab."""
    shortest_chain = 16

    def __init__(self, amplitudes: Amplitudes) -> None:
        self.system = system = amplitudes.system
        spaces = OrbitalSpace(system, "o"), OrbitalSpace(system, "v")
        count, halves = sum(space.count for space in spaces), [slot // 3 for slot in self.slots]
        of_ijk, of_abc = (TURNS if half in halves else TURNS[:1] for half in (0, 1))
        self.orders = np.array([[*ijk, *(3 + abc)] for ijk in of_ijk for abc in of_abc])
        """The even orders of a triple's labels that bring each such pair to the slots, as [order, 6]."""
        self._spatial = np.concatenate([space.spatial for space in spaces])
        # Emptying an occupied orbital takes its spin away, so it counts with the opposite spin.
        self._sectors = np.concatenate([spaces[0].sectors ^ IRREPS, spaces[1].sectors])
        labels = (spaces[half].offset + np.arange(spaces[half].count) for half in halves)
        p, q = (grid.ravel() for grid in np.meshgrid(*labels, indexing="ij"))
        pairs = np.column_stack([p, q])[p < q]
        self.pairs = {kind: pairs[own] for kind, own in grouped(self.kinds(pairs)).items()}
        """The spin-orbital labels of the pairs of each kind, as [pair, 2]."""
        self.places = np.zeros((count, count), np.intp)
        """Where the pair [p, q] is among those of its kind. The matrix is symmetric."""
        for own in self.pairs.values():
            self.places[own[:, 0], own[:, 1]] = self.places[own[:, 1], own[:, 0]] = np.arange(len(own))
        self.batch = batch_size(count**2 // 2)
        self.slab_size = sum(len(own) ** 2 for own in self.pairs.values()) / max(len(pairs), 1)
        """The mean length of the slab that holds a random pair."""

    def kinds(self, pairs: Ints) -> Ints:
        """Return the kind of each row of labels, which may also hold more than two."""
        return kinds_of(self._sectors[pairs])

    @abstractmethod
    def forms(self, slabs: dict[int, Floats], rng: np.random.Generator | None = None) -> dict[int, Floats]:
        """Return xᵀVx for the slabs [slab, pair] of each kind. With `rng`, an unbiased estimate will do."""


class StoredInteraction(PairInteraction):
    """An interaction whose integrals have at most two virtual indices, so that its matrices can be held."""

    spaces: str
    order: tuple[int, int, int, int]
    """The place of each index of <pq||rs> among the row's two labels and then the column's two."""

    def __init__(self, amplitudes: Amplitudes) -> None:
        super().__init__(amplitudes)
        self._tensor, self._dtype = amplitudes.blocks.integrals(self.spaces).stored(), amplitudes.dtype
        self._triangles: dict[int, list[_Triangle]] = {}
        """The matrices of each kind. If a closed shell's pairs come with both spins, there is one for
        xα + xβ and one for xα − xβ."""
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
        """Return V between two lists of pairs [pair, 2], within each of which the spins do not vary."""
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
        """Return the whole matrix of V between the pairs of this kind."""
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
    """A symmetric matrix, which is stored as panels of rows that end at the diagonal."""

    def __init__(self, runs: list[Ints], block: Callable[[Ints, Ints], Floats]) -> None:
        """Build the matrix over the pairs of all `runs`. Each `block` lies within one run on each side."""
        self._panels = [
            np.hstack([block(run[rows], columns) for columns in (*runs[:place], run[: rows.stop])])
            for place, run in enumerate(runs)
            for rows in spans(len(run), PANEL_ROWS)
        ]
        self.size = sum(panel.size for panel in self._panels)
        for panel in self._panels:
            panel[:, : -len(panel)] *= 2  # These elements stand also for their mirror images.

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
    """The hole ladder is Σ x_ij <ij||mn> x_mn, over i < j and m < n."""

    name, slots = "hole ladder", (0, 1)
    spaces, order = "oooo", (0, 1, 2, 3)


class Ring(StoredInteraction):
    """The ring is Σ x_ia <ma||ei> x_me."""

    name, slots = "ring", (0, 3)
    spaces, order = "ovvo", (2, 1, 3, 0)


class ParticleLadder(PairInteraction):
    """The particle ladder is Σ x_ab <ab||de> x_de, over a < b and d < e. The integrals are never stored."""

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


def _runs(spins: Ints) -> Iterator[slice]:
    """Return the ranges of alpha and of beta in these sorted spins, leaving out an empty one."""
    middle = len(spins) - int(spins.sum())
    return (run for run in (slice(0, middle), slice(middle, len(spins))) if run.start < run.stop)
