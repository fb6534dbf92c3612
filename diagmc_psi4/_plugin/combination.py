"""A number that Psi4 combines from sub-jobs, and how it changes with each of them.

Psi4 does not say what their weights are. But its combinations are linear in correlated energies: move one
sub-job's, combine again, and the change is the weight times the move.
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
"""`psi4.energy` with all its arguments but `return_wfn` and `return_plan`."""


@dataclass(frozen=True, eq=False)
class SubJob:
    settings: Settings | None = None
    """In a rehearsal, for a DiagMC method."""
    electrons: int = 1
    functions: int = 1
    result: Result | None = None
    """In a real run, for a DiagMC method."""


@dataclass(frozen=True)
class Recording:
    energy: float
    wfn: Any
    sub_jobs: list[SubJob]
    """In the order in which they run."""
    changes: Callable[[Sequence[tuple[int, Mapping[str, float]]]], list[float]]
    """Of the energy, for each move: the place of one sub-job, and what is added to its variables."""


def shifts_of(method: Method, amounts: Sequence[float]) -> dict[str, float]:
    """Of a job's variables, when the sampled terms of its orders, from the lowest on, move by these."""

    def shift(other: Method) -> float:
        return sum(other.noise_weight(order) * amount for order, amount in enumerate(amounts, LOWEST_ORDER))

    shifts = {total_energy_variable(other): shift(other) for other in METHODS.values()}
    return shifts | {"CURRENT ENERGY": shift(method), "CURRENT CORRELATION ENERGY": shift(method)}


def made_up_variables(method: str, functions: int) -> dict[str, float]:
    """They fall with the size of the basis, since extrapolations of the SCF take logarithms of that."""
    names = ["CURRENT ENERGY", "CURRENT REFERENCE ENERGY", "CURRENT CORRELATION ENERGY"]
    return dict.fromkeys([*names, *VARH.get(method, {}).values()], 1 / functions - 2)


def function_count(molecule: Any, basis: str) -> int:
    return core.BasisSet.build(molecule, "ORBITAL", basis, quiet=True).nbf()


def single_job(combination: Combination) -> Recording:
    """For a call that turns out to combine nothing."""
    with results_collected() as results:
        energy, wfn = combination(return_wfn=True)
    sub_jobs = [SubJob(result=result) for result in results]
    return Recording(energy, wfn, sub_jobs, lambda moves: [shifts["CURRENT ENERGY"] for _, shifts in moves])
