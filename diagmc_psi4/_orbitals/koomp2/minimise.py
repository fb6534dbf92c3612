"""Minimise the κ-OOMP2 energy by L-BFGS (Nocedal, Math. Comput. 35, 773 (1980)).

L-BFGS only goes downhill, whereas DIIS may converge to a saddle point. Each step starts from the orbitals
that the last one gave, not from their semicanonical form. The rotations of different steps then refer to the
same frame, and can be compared.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import DiagMCError
from .functional import Functional, NoGapError, Point
from .orbitals import Spaces

_HISTORY, _HALVINGS = 20, 8
"""The number of steps that L-BFGS remembers, and how often the line search may halve a step."""
_LARGEST_ANGLE = 0.3
_SMALLEST_GAP = 0.2
"""The floor, in Eh, under ε_a − ε_i in the first guess of the Hessian."""
_ROUNDING = 1e-12
"""The relative rounding error of an energy. A step may raise the energy by this much."""
_GOOD_ENOUGH, _PATIENCE = 1e-7, 5
"""The residual that is accepted when rounding has kept it from falling for so many steps."""


@dataclass(frozen=True, eq=False)
class _Iterate:
    """The orbitals of one step. A vector holds the angles [i, a] of these orbitals, spin after spin."""

    spins: Sequence[Spaces]
    point: Point

    @cached_property
    def residual(self) -> Floats:
        return self._from_semicanonical(self.point.residuals)

    def preconditioned(self, vector: Floats) -> Floats:
        """Return the vector divided by ε_a − ε_i in semicanonical orbitals."""
        blocks = []
        for spin, unitary, levels, x in zip(
            self.spins, self.point.unitaries, self.point.levels, self.split(vector), strict=True
        ):
            o, v = slice(spin.nocc), slice(spin.nocc, None)
            gaps = np.maximum(levels[v] - levels[o, None], _SMALLEST_GAP)
            blocks.append(unitary[o, o].T @ x @ unitary[v, v] / gaps)
        return self._from_semicanonical(blocks)

    def split(self, vector: Floats) -> list[Floats]:
        """Return the block [i, a] of each spin."""
        parts = np.split(vector, np.cumsum([spin.nocc * spin.nvir for spin in self.spins])[:-1])
        return [x.reshape(spin.nocc, spin.nvir) for spin, x in zip(self.spins, parts, strict=True)]

    def _from_semicanonical(self, blocks: Sequence[Floats]) -> Floats:
        return np.concatenate(
            [
                (unitary[: spin.nocc, : spin.nocc] @ x @ unitary[spin.nocc :, spin.nocc :].T).ravel()
                for spin, unitary, x in zip(self.spins, self.point.unitaries, blocks, strict=True)
            ]
        )


def minimise(
    functional: Functional,
    start: Sequence[Spaces],
    tolerance: float,
    most_steps: int,
    report: Callable[[int, float, float], None],
) -> Point:
    """Return the first point at which no residual exceeds `tolerance`.

    After each step, `report` is called with its number, its energy and its largest residual.
    """
    sizes = []
    for step, point in enumerate(islice(_descent(functional, start), most_steps + 1)):
        sizes.append(max(float(np.abs(residual).max(initial=0.0)) for residual in point.residuals))
        report(step, point.energy, sizes[-1])
        stalled = step - int(np.argmin(sizes)) >= _PATIENCE
        if sizes[-1] <= tolerance or (stalled and sizes[-1] <= _GOOD_ENOUGH):
            return point
    cure = "Raise maxiter, start" if len(sizes) > most_steps else "No step lowers their energy. Start"
    raise DiagMCError(
        f"The kappa-OOMP2 orbitals did not converge: after {len(sizes) - 1} iterations their gradient is "
        f"{sizes[-1]:.1e} Eh, not {tolerance:.0e}. {cure} from another SCF solution, lower diagmc_kappa, or "
        "set diagmc_orbitals to pbe0."
    )


def _descent(functional: Functional, start: Sequence[Spaces]) -> Iterator[Point]:
    """Yield the point after each step. The sequence ends only if no step lowers the energy."""
    here = _Iterate(start, functional.at(start))
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_HISTORY)
    while True:
        yield here.point
        found = _line_search(functional, here, _direction(here, history))
        if found is None:
            return
        step, there = found
        change = there.residual - here.residual
        # A pair of negative curvature would let later directions point uphill.
        if step @ change > 0:
            history.append((step, change))
        here = there


def _direction(here: _Iterate, history: Sequence[tuple[Floats, Floats]]) -> Floats:
    """Return the L-BFGS step by the two-loop recursion, from past steps and their changes of gradient."""
    vector, alphas = -here.residual, []
    for step, change in reversed(history):
        alphas.append(step @ vector / (step @ change))
        vector = vector - alphas[-1] * change
    vector = here.preconditioned(vector)
    for (step, change), alpha in zip(history, reversed(alphas), strict=True):
        vector = vector + (alpha - change @ vector / (step @ change)) * step
    return vector


def _line_search(functional: Functional, here: _Iterate, step: Floats) -> tuple[Floats, _Iterate] | None:
    """Halve the step until it lowers the energy. Return it with the new orbitals, or None if it
    never does.
    """
    step = step / max(1.0, float(np.abs(step).max()) / _LARGEST_ANGLE)
    ceiling = here.point.energy + _ROUNDING * max(100.0, abs(here.point.energy))
    for _ in range(_HALVINGS):
        spins = list(map(Spaces.rotated, here.spins, here.split(step)))
        try:
            if (point := functional.at(spins)).energy <= ceiling:
                return step, _Iterate(spins, point)
        except NoGapError:
            pass
        step = step / 2
    return None
