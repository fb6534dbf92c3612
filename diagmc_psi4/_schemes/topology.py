"""The scheme `topology`: a Metropolis walk over the topologies of Hugenholtz diagrams, without labels.

Each topology is first summed exactly over its orbital indices, and is then visited in proportion to the
magnitude of that sum. So the walk shows the part of the sign problem that comes from cancellation between
topologies.

A step proposes an order, and then one of its topologies, both uniformly. Orders are weighted so that the walk
spends the same time in each. The one topology of order 2, whose energy is known, normalises the others.
"""

import time

import numpy as np

from .._base.arrays import Floats
from .._base.settings import Settings
from .._integrals.integrals import Access
from .._integrals.system import System
from .._sampling.terms import Blocks, ExactTerm, Plan, StopFlag, Term
from .._theory.index_sums import IndexSums, check_summable, summable_topologies
from .job import Job

_WALKERS = 2048
"""The most walkers that advance side by side, so that they share NumPy's overhead."""
_STEPS_PER_WALKER = 32
_BLOCKS = 16


def access(settings: Settings) -> Access:
    check_summable(settings.order)
    return Access.ELEMENTS


def memory_needed(system: System, settings: Settings) -> int:
    sums = IndexSums(system.orbitals, system.integrals.block)
    return max(map(sums.memory_needed, summable_topologies(settings.order)))


def plan(job: Job) -> Plan:
    """Sum every topology, and return the walk. Order 2 and any order that vanishes are exact terms."""
    sums = IndexSums(job.system.orbitals, job.system.integrals.block)
    start = time.perf_counter()
    energies = {
        order: np.array([sums.of(topology).energy for topology in summable_topologies(order)])
        for order in range(2, job.settings.order + 1)
    }
    notes = {"index sums": f"{time.perf_counter() - start:.2f} [s]"}
    walked = {order: values for order, values in energies.items() if values.any()}
    exact = tuple(
        ExactTerm(Term("all topologies", order), float(values.sum()), 0.0)
        for order, values in energies.items()
        if order == 2 or order not in walked
    )
    return Plan(exact, (TopologyWalk(walked),) if len(walked) > 1 else (), notes)


class TopologyWalk:
    """A `Sampler` over energies[order][topology], the exact sums. The first order must be 2.

    A state is an index into all topologies, and its *sector* is the position of its order. State 0 is order
    2.
    """

    name = "topology walk"
    updates = ("Jump",)
    step_cost = 8e-8
    shortest_chain = _WALKERS * _STEPS_PER_WALKER

    def __init__(self, energies: dict[int, Floats]) -> None:
        self.terms = tuple(Term("all topologies", order) for order in energies)[1:]
        self._counts = np.array([len(values) for values in energies.values()])
        self._starts = np.cumsum(self._counts) - self._counts
        self._totals = np.array([np.abs(values).sum() for values in energies.values()])
        self._sectors = np.repeat(np.arange(len(energies)), self._counts)
        values = np.concatenate(list(energies.values()))
        self._negative = values < 0
        self._ratios = np.abs(values) * (self._counts / self._totals)[self._sectors]
        """The sampling weight of each state, divided by the probability of proposing it.

        A move x → y is accepted with the probability min(1, ratio[y] / ratio[x]). The largest ratio is the
        longest mean wait for a move.
        """
        self.trusted_steps = int(1000 * len(energies) * self._ratios.max())

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        """Run walkers that share `steps` steps, and return the sums of each block of walkers.

        Each walker starts at order 2, and after its quota goes on until it is back there, so it needs no
        burn-in.
        """
        rng = np.random.default_rng(seed)
        walkers = min(_WALKERS, -(-steps // _STEPS_PER_WALKER))
        blocks, sectors = min(_BLOCKS, walkers), len(self._counts)
        quota = (steps + np.arange(walkers)) // walkers
        block = np.arange(walkers) % blocks
        block_steps = np.bincount(block, quota).astype(float)

        visits, accepted = np.zeros(blocks * sectors * 2), np.zeros(blocks)
        state, taken = np.zeros(walkers, dtype=np.intp), 0
        while len(state) and not stop[0]:
            uniforms = rng.random((3, len(state)))
            sector = (uniforms[0] * sectors).astype(np.intp)
            proposal = self._starts[sector] + (uniforms[1] * self._counts[sector]).astype(np.intp)
            moves = uniforms[2] * self._ratios[state] < self._ratios[proposal]
            state = np.where(moves, proposal, state)
            cells = 2 * (block * sectors + self._sectors[state]) + self._negative[state]
            visits += np.bincount(cells, minlength=len(visits))
            accepted += np.bincount(block, moves, blocks)
            taken += 1
            if taken >= steps // walkers:
                going = (taken < quota) | (state != 0)
                state, block, quota = state[going], block[going], quota[going]

        plus, minus = visits.reshape(blocks, sectors, 2).transpose(2, 0, 1)
        both = plus + minus
        return Blocks(
            steps=block_steps,
            norm=both[:, 0],
            signed=((plus - minus) * self._totals)[:, 1:],
            magnitude=(both * self._totals)[:, 1:],
            square=(both * self._totals**2)[:, 1:],
            proposed=both.sum(axis=1, keepdims=True),
            accepted=accepted[:, None],
        )
