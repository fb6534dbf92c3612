"""The record of a composite energy, from which the weight of each sub-job can be measured.

Psi4 does not report these weights. But its combinations are linear in the correlated energies. So if one
sub-job's energy is shifted and the combination is repeated, the result changes by the weight times the shift.
`task_plans.py` makes such records, and `replay.py` does so for Psi4 1.3. Both can also rehearse a call: list
its sub-jobs, with invented energies, before anything is computed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from psi4 import core
from psi4.driver.driver_cbs import VARH

from .._base.methods import LOWEST_ORDER, METHODS, Method
from .._base.settings import Settings
from .._results.result import Result
from .method import results_collected
from .variables import total_energy_variable

Combination = Callable[..., Any]
"""The function `psi4.energy`, with all its arguments bound but `return_wfn` and `return_plan`."""


@dataclass(frozen=True, eq=False)
class SubJob:
    """One single-point energy of a composite job, by a DiagMC method or any other."""

    settings: Settings | None = None
    """The settings of a DiagMC sub-job in a rehearsal."""
    electrons: int = 1
    functions: int = 1
    """The number of basis functions."""
    result: Result | None = None
    """The result of a DiagMC sub-job that has really run."""


@dataclass(frozen=True)
class Recording:
    """A composite energy, its sub-jobs, and the means to combine them again."""

    energy: float
    wfn: Any
    sub_jobs: list[SubJob]
    """The sub-jobs, in the order in which they run."""
    changes: Callable[[Sequence[tuple[int, Mapping[str, float]]]], list[float]]
    """The function that returns the change of the energy under each of a list of moves.

    A move is the index of one sub-job, with the amounts to add to its Psi4 variables.
    """


def shifts_of(method: Method, amounts: Sequence[float]) -> dict[str, float]:
    """Return the shift of each of a job's variables when its sampled terms move by these amounts.

    `amounts` has one energy for each order, from order 2 on.
    """

    def shift(other: Method) -> float:
        return sum(other.noise_weight(order) * amount for order, amount in enumerate(amounts, LOWEST_ORDER))

    shifts = {total_energy_variable(other): shift(other) for other in METHODS.values()}
    return shifts | {"CURRENT ENERGY": shift(method), "CURRENT CORRELATION ENERGY": shift(method)}


def made_up_variables(method: str, functions: int) -> dict[str, float]:
    """Return invented energies for a sub-job in a rehearsal.

    They fall as the basis grows, because extrapolations of the SCF energy take the logarithm of that fall.
    """
    names = ["CURRENT ENERGY", "CURRENT REFERENCE ENERGY", "CURRENT CORRELATION ENERGY"]
    return dict.fromkeys([*names, *VARH.get(method, {}).values()], 1 / functions - 2)


def function_count(molecule: Any, basis: str) -> int:
    return core.BasisSet.build(molecule.clone(), "ORBITAL", basis, quiet=True).nbf()


def single_job(combination: Combination) -> Recording:
    """Run a call that turns out to have only one job, and return its record."""
    with results_collected() as results:
        energy, wfn = combination(return_wfn=True)
    sub_jobs = [SubJob(result=result) for result in results]
    return Recording(energy, wfn, sub_jobs, lambda moves: [shifts["CURRENT ENERGY"] for _, shifts in moves])
