"""Records composite jobs through the plan that Psi4 returns for `return_plan=True`.

The plan is a tree whose leaves are the sub-jobs. It can combine their stored results again without computing
anything.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from psi4 import core
from psi4.driver import p4util

from .._readers.psi4 import versions
from .combination import Combination, Recording, SubJob, function_count, made_up_variables, single_job
from .method import results_collected
from .options import is_ours, read_request
from .refusals import electron_count


def record(combination: Combination, in_order: bool) -> Recording:
    """Run the composite job, and return its record. `in_order` runs the sub-jobs in a rehearsal's order."""
    plan = combination(return_plan=True)
    if (leaves := _leaves(plan))[0] is plan:
        return single_job(combination)
    with results_collected() as results:
        for leaf in leaves if in_order else ():
            with p4util.hold_options_state():
                leaf.compute()
        plan.compute()
    energy, wfn = plan.get_psi_results(return_wfn=True)
    # Sub-jobs have streams of their own, so only exact ones can share an energy.
    by_energy = {result.total_energy: result for result in results}
    sub_jobs = [
        SubJob(result=by_energy.get(leaf.result.return_result) if is_ours(leaf.method) else None)
        for leaf in leaves
    ]
    return Recording(energy, wfn, sub_jobs, partial(_changes, plan))


def rehearse(combination: Combination) -> Recording:
    """Return a record of the sub-jobs that the call would run, with invented energies."""
    with _quiet():
        plan = combination(return_plan=True)
    sub_jobs = []
    for leaf in _leaves(plan):
        functions = function_count(leaf.molecule, leaf.basis)
        leaf.result = versions.made_up_result(leaf.plan(), made_up_variables(leaf.method, functions))
        own = {key: value for key, value in leaf.keywords.items() if is_ours(key)}
        settings = read_request(leaf.method, own).settings if is_ours(leaf.method) else None
        sub_jobs.append(SubJob(settings, electron_count(leaf.molecule), functions))
    return Recording(0.0, None, sub_jobs, partial(_changes, plan))


def _leaves(plan: Any) -> list[Any]:
    """Return the sub-jobs of a plan, in the order in which they run."""
    tasks = getattr(plan, "task_list", None)
    if tasks is None:
        return [plan]
    # An extrapolation runs its list backwards.
    tasks = tasks.values() if isinstance(tasks, Mapping) else reversed(tasks)
    return [leaf for task in tasks for leaf in _leaves(task)]


def _changes(plan: Any, moves: Sequence[tuple[int, Mapping[str, float]]]) -> list[float]:
    """Return the change of the plan's energy under each move (see `Recording.changes`)."""
    leaves, changes = _leaves(plan), []
    with _quiet():
        unmoved = plan.get_results().return_result
        for place, shifts in moves:
            leaf, real = leaves[place], leaves[place].result
            leaf.result = _shifted(real, shifts)
            changes.append(plan.get_results().return_result - unmoved)
            leaf.result = real
    return changes


def _shifted(result: Any, shifts: Mapping[str, float]) -> Any:
    """Return a copy of a sub-job's QCSchema result, with the shifts added to its variables."""
    variables = {
        name: value + shifts[name] if name in shifts else value
        for name, value in result.extras["qcvars"].items()
    }
    energy = result.return_result + shifts["CURRENT ENERGY"]
    properties = versions.updated(result.properties, return_energy=energy)
    extras = result.extras | {"qcvars": variables}
    return versions.updated(result, return_result=energy, properties=properties, extras=extras)


@contextmanager
def _quiet() -> Iterator[None]:
    output = core.get_output_file()
    core.be_quiet()
    try:
        yield
    finally:
        core.set_output_file(output, True)
