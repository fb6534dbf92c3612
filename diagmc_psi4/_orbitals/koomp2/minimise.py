"""Minimises the functional by L-BFGS, which only goes downhill; DIIS is as happy with a saddle point.

Each step starts from the orbitals that the last one gave, not from their semicanonical form. Rotations of
different steps then refer to the same frame, and can be compared.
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
_LARGEST_ANGLE = 0.3
_SMALLEST_GAP = 0.2
"""In Eh, for the first guess of the Hessian."""
_ROUNDING = 1e-12
"""Of an energy, as a share of it."""
_GOOD_ENOUGH, _PATIENCE = 1e-7, 5
"""Rounding may stop a residual from falling. Below this it is taken, after so many steps without gain."""


@dataclass(frozen=True, eq=False)
class _Iterate:
    """Vectors hold the angles [i, a] of these `spins`, one spin after the other."""

    spins: Sequence[Spaces]
    point: Point

    @cached_property
    def residual(self) -> Floats:
        return self._from_semicanonical(self.point.residuals)

    def preconditioned(self, vector: Floats) -> Floats:
        """Divided by ε_a − ε_i."""
        blocks = []
        for spin, unitary, levels, x in zip(
            self.spins, self.point.unitaries, self.point.levels, self.split(vector), strict=True
        ):
            o, v = slice(spin.nocc), slice(spin.nocc, None)
            gaps = np.maximum(levels[v] - levels[o, None], _SMALLEST_GAP)
            blocks.append(unitary[o, o].T @ x @ unitary[v, v] / gaps)
        return self._from_semicanonical(blocks)

    def split(self, vector: Floats) -> list[Floats]:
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
    """Until no residual exceeds `tolerance`. `report` gets the step, its energy and its largest one."""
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
    """Ends only if no step leads down."""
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
    """The two-loop recursion."""
    vector, shares = -here.residual, []
    for step, change in reversed(history):
        shares.append(step @ vector / (step @ change))
        vector = vector - shares[-1] * change
    vector = here.preconditioned(vector)
    for (step, change), share in zip(history, reversed(shares), strict=True):
        vector = vector + (share - change @ vector / (step @ change)) * step
    return vector


def _line_search(functional: Functional, here: _Iterate, step: Floats) -> tuple[Floats, _Iterate] | None:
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
