"""The CCSD amplitudes t1 and t2, or a residual or a step of the same shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats
from .._base.parallel import in_parallel, spans
from .._contractions.doubles import Doubles, pair_weights, row_spans
from .._core.pair_blocks import Action
from .._integrals.integrals import SpinPair
from .._integrals.pair_matrix.pair_array import Part, ParticleHoleView
from .._integrals.system import System

PIECE = 1 << 18
"""The number of amplitudes that a thread works on at a time."""


def distinct_spins(system: System) -> range:
    """Return the spins that have arrays of their own: for a closed shell, alpha alone."""
    return range(1 if system.restricted else 2)


def singles_denominators(system: System, spin: int) -> Floats:
    """Return ε_i − ε_a as [i, a]."""
    orbitals = system.orbitals[spin]
    return orbitals.energies[orbitals.span("o"), None] - orbitals.energies[orbitals.span("v")]


@dataclass(frozen=True, eq=False)
class ClusterAmplitudes:
    t1: list[Floats]
    """The singles as [i, a], for each distinct spin, in the precision of the doubles."""
    t2: Doubles

    @classmethod
    def zeros(cls, system: System, dtype: DTypeLike) -> "ClusterAmplitudes":
        singles = [
            np.zeros(singles_denominators(system, spin).shape, dtype) for spin in distinct_spins(system)
        ]
        return cls(singles, Doubles.zeros(system, dtype))

    @classmethod
    def first_order(cls, t2_1: Doubles) -> "ClusterAmplitudes":
        """Return t₁⁽¹⁾ = f_ia / D and a copy of t₂⁽¹⁾, from which the iterations start."""
        system = t2_1.system
        amplitudes = cls.zeros(system, t2_1.dtype)
        for spins, array in amplitudes.t2.arrays.items():
            for part in array.parts:
                part.values[...] = t2_1.arrays[spins].part(part.irrep, part.sign).values
        for spin, t1 in enumerate(amplitudes.t1):
            if (fov := system.orbitals[spin].fov) is not None:
                t1[...] = fov / singles_denominators(system, spin)
        return amplitudes

    @property
    def system(self) -> System:
        return self.t2.system

    @property
    def buffers(self) -> list[Floats]:
        """Flat views that together hold every amplitude."""
        return [*(t1.reshape(-1) for t1 in self.t1), *self.t2.buffers]

    def tau(self) -> Doubles:
        """Return τ_ij^ab = t_ij^ab + t_i^a t_j^b − t_i^b t_j^a."""
        tau = Doubles.zeros(self.system, self.t2.dtype)
        for target, source in zip(tau.buffers, self.t2.buffers, strict=True):
            target[:] = source

        def add_product(task: tuple[int, int, int]) -> None:
            first, second, i = task
            array = tau.arrays[first, second]
            partners = self.t1[second][: i + 1] if array.folded else self.t1[second]
            product = self.t1[first][i, :, None] * partners[:, None, :]  # [j, a, b]
            view = ParticleHoleView(array, 0.5, 0.5) if array.folded else ParticleHoleView(array)
            view.move_dense(
                Action.COLLECT_LOWER, range(i, i + 1), range(len(partners)), product.swapaxes(0, 1)[None]
            )

        in_parallel(add_product, [(*spins, i) for spins in tau.arrays for i in range(len(self.t1[spins[0]]))])
        return tau

    def energy(self, t2_1: Doubles) -> float:
        """Return the correlation energy f_ia t_i^a + ¼ <ij||ab> τ_ij^ab, where <ij||ab> = D t₂⁽¹⁾."""
        singles = sum(
            float(np.sum(orbitals.fov * t1))
            for orbitals, t1 in zip(self.system.orbitals, self.t1, strict=False)
            if orbitals.fov is not None
        )
        return singles * 2 / len(self.t1) + t2_1.through_denominators(self.tau())

    def divide_by_denominators(self) -> None:
        for spin, t1 in enumerate(self.t1):
            t1 /= singles_denominators(self.system, spin)
        self.t2.divide_by_denominators()

    def weighted(self) -> "ClusterAmplitudes":
        """Return the y for which `dot(x, y)` is <x|D|self>, a sum over the distinct excitations."""
        out = ClusterAmplitudes.zeros(self.system, self.t2.dtype)
        for spin, t1 in enumerate(self.t1):
            out.t1[spin][...] = singles_denominators(self.system, spin) * t1 * (2 / len(self.t1))

        def weigh(task: tuple[SpinPair, Part, float, slice]) -> None:
            spins, part, states, rows = task
            of_rows, of_columns = pair_weights(part)
            weights = part.denominators(rows)
            weights *= of_columns
            weights *= states * of_rows[rows, None]
            target = out.t2.arrays[spins].part(part.irrep, part.sign).values[rows]
            np.multiply(part.values[rows], weights, out=target, casting="same_kind")

        in_parallel(weigh, [(*one, rows) for one in self.t2.channels() for rows in row_spans(one[1])])
        return out

    def minus(self, other: "ClusterAmplitudes") -> "ClusterAmplitudes":
        difference = ClusterAmplitudes.zeros(self.system, self.t2.dtype)
        for out, own, theirs in zip(difference.buffers, self.buffers, other.buffers, strict=True):
            np.subtract(own, theirs, out=out)
        return difference

    def t1_diagnostic(self) -> float:
        """Return ‖t1‖ over spin orbitals, divided by √(2 N) for N correlated electrons.

        For a closed shell this is the T1 of Lee and Taylor, Int. J. Quantum Chem. Symp. 23, 199 (1989).
        """
        squares = sum(float(np.sum(t1.astype(float) ** 2)) for t1 in self.t1) * 2 / len(self.t1)
        return float(np.sqrt(squares / (2 * self.system.spin_orbitals.nholes)))


def dot(left: Sequence[Floats], right: Sequence[Floats]) -> float:
    """Return the dot product of two lists of flat arrays. Only short sums are taken in single precision."""
    pieces = [(x[span], y[span]) for x, y in zip(left, right, strict=True) for span in spans(len(x), PIECE)]
    return math.fsum(in_parallel(lambda piece: float(np.dot(*piece)), pieces))
