"""Records composite jobs in Psi4 1.3, which has no task plans.

A hook notes the variables of each sub-job. To repeat the combination, the driver is run again with each
method replaced by a function that plays those notes back.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from psi4 import core
from psi4.driver.procrouting import hooks, procedures

from .._base.errors import DiagMCError
from .combination import Combination, Recording, SubJob, made_up_variables
from .method import results_collected
from .options import is_ours, read_request
from .refusals import electron_count
from .variables import set_variables, shallow_copy

_NOT_REPEATABLE = (
    "Psi4 combined the same sub-jobs differently a second time, so no error bar can be given. "
    "Run the parts one by one, and add their weighted errors in quadrature."
)


def record(combination: Combination, in_order: bool = True) -> Recording:
    """Run the composite job, and return its record. The sub-jobs always run in the order of a rehearsal."""
    sub_jobs: list[SubJob] = []
    records: list[tuple[str, Any, dict[str, float]]] = []

    def note(method: str, /, wfn: Any, **_: Any) -> None:
        settings = read_request(method).settings if is_ours(method) else None
        size = electron_count(wfn.molecule()), wfn.basisset().nbf()
        sub_jobs.append(SubJob(settings, *size, results.pop() if results else None))
        records.append((method, shallow_copy(wfn), core.scalar_variables()))

    def change(moved: int | None, shifts: Mapping[str, float]) -> float:
        """Return the change of the energy when the variables of sub-job number `moved` are shifted."""
        remaining = enumerate(records)

        def replay(method: str, /, **_: Any) -> Any:
            place, (recorded, wfn, variables) = next(remaining, (None, ("", None, {})))
            if recorded != method:
                raise DiagMCError(_NOT_REPEATABLE)
            wfn = shallow_copy(wfn)
            for name, value in variables.items():
                core.set_variable(name, value)
            if place == moved:
                set_variables(
                    wfn, {name: variables[name] + shifts[name] for name in shifts.keys() & variables}
                )
            return wfn

        with _in_place_of({method for method, *_ in records}, replay):
            return combination(return_wfn=True)[0] - energy

    def changes(moves: Sequence[tuple[int, Mapping[str, float]]]) -> list[float]:
        with _leaving_no_trace():
            if abs(change(None, {})) > 1e-10:
                raise DiagMCError(_NOT_REPEATABLE)
            return [change(*move) for move in moves]

    with results_collected() as results:
        hooks["energy"]["post"].append(note)
        try:
            energy, wfn = combination(return_wfn=True)
        finally:
            hooks["energy"]["post"].remove(note)
    return Recording(energy, wfn, sub_jobs, changes)


def rehearse(combination: Combination) -> Recording:
    """Return a record of the sub-jobs that the call would run, with invented energies."""

    def make_up(method: str, /, molecule: Any, **kwargs: Any) -> Any:
        if kwargs.get("ref_wfn") is not None:
            wfn = shallow_copy(kwargs["ref_wfn"])
        else:
            basis = core.BasisSet.build(molecule, "ORBITAL", core.get_global_option("BASIS"), quiet=True)
            wfn = core.Wavefunction(molecule, basis)
        set_variables(wfn, made_up_variables(method, wfn.basisset().nbf()))
        return wfn

    with _leaving_no_trace(), _in_place_of(list(procedures["energy"]), make_up):
        return record(combination)


@contextmanager
def _in_place_of(methods: Iterable[str], procedure: Callable[..., Any]) -> Iterator[None]:
    """Have Psi4 call `procedure` for each of these methods, for the length of the block."""
    real = {method: procedures["energy"][method] for method in methods}
    procedures["energy"].update(dict.fromkeys(real, procedure))
    try:
        yield
    finally:
        procedures["energy"].update(real)


@contextmanager
def _leaving_no_trace() -> Iterator[None]:
    """Silence the driver's output during the block, and restore Psi4's variables after it."""
    printer, variables = core.print_out, core.scalar_variables() | core.array_variables()
    core.print_out = lambda text: None
    try:
        yield
    finally:
        core.print_out = printer
        core.clean_variables()
        for name, value in variables.items():
            core.set_variable(name, value)
