"""Gives each stage of an extrapolation or a focal point the Hartree-Fock energy that belongs to it.

Psi4 adds up such a job as

    E = E_HF(large basis) + Σ over stages [E_upper(basis) − E_lower(basis)],

where the lower level of the first correlated stage is Hartree-Fock. It keeps one energy for each pair of
method and basis, and takes it from any job that yields it. For `hf` that is ambiguous in a solvent: a job of
its own includes the solvation energy, but the `HF TOTAL ENERGY` of a correlated job does not.

So a DiagMC job never yields `hf`. It yields `scf`, the Hartree-Fock energy with the solvent, and the stages
that build on a DiagMC method are made to ask for that. A job on other orbitals then also runs a Hartree-Fock
SCF, because the energy of its own determinant is not the one that the stage must subtract.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from psi4 import core
from psi4.driver.driver_cbs import VARH

from .._base.errors import DiagMCError
from .._readers.psi4.environment import MODELS, models_asked_for
from .calls import running_calls
from .options import is_ours

Stage = dict[str, Any]
"""A stage as Psi4 completes it. `wfn` is its upper method and `wfn_lo` its lower one, which the first stage
lacks. `basis` holds the list of basis names and the list of their cardinal numbers."""

HARTREE_FOCK = {"scf": "SCF TOTAL ENERGY"}
"""The method and the variable under which a DiagMC job yields the Hartree-Fock energy."""


def around_validation(original: Callable[..., list[Stage]], /, *args: Any, **kwargs: Any) -> list[Stage]:
    """Return Psi4's completed stages, with `scf` in place of `hf` wherever the two could be confused."""
    stages = original(*args, **kwargs)
    if not any(is_ours(stage[level]) for stage, level in _levels(stages)):
        return stages
    first, *corrections = stages
    for stage in corrections:
        if is_ours(stage["wfn"]) and stage["wfn_lo"] == "hf":
            stage["wfn_lo"] = "scf"
            if stage is corrections[0] and _is_implied_by(first, stage):
                first["wfn"] = "scf"
    if _has_solvent(stages):
        _count_solvent_once(stages)
    if running_calls and any(stage[level] == "scf" for stage, level in _levels(stages)):
        running_calls[-1].needs_hartree_fock = True
    return stages


def _levels(stages: Sequence[Stage]) -> Iterator[tuple[Stage, str]]:
    """Yield each stage with the key of its upper method, and again with that of its lower method."""
    return ((stage, level) for stage in stages for level in ("wfn", "wfn_lo") if level in stage)


def _is_implied_by(first: Stage, correlated: Stage) -> bool:
    """Return whether the first stage is Psi4's default: Hartree-Fock in the next stage's largest basis."""
    return first["wfn"] == "hf" and first["basis"][0] == correlated["basis"][0][-1:]


def _has_solvent(stages: Sequence[Stage]) -> bool:
    """Return whether the options, or those of any stage, name a solvent or an embedding."""
    own_options = [stage.get(key) or {} for stage in stages for key in ("options", "options_lo")]
    names = {name.upper().rpartition("__")[2] for options in own_options for name in options}
    return bool(models_asked_for() or names & set(MODELS))


def _count_solvent_once(stages: Sequence[Stage]) -> None:
    """Replace the remaining levels `hf` by `scf`, unless they all come from the jobs of one native stage.

    In that case they all lack the solvent, which then counts once, with that stage's correlation energy.
    """
    if len(stages) > 1 and _yields_its_own_hf(stages[0], stages[1]):
        stages = stages[2:]
    for stage, level in _levels(stages):
        if stage[level] != "hf":
            continue
        is_below_native = level == "wfn_lo" and stage["wfn"] not in ("hf", "scf")
        if is_below_native and not core.has_option_changed("SCF", "SCF_TYPE"):
            raise DiagMCError(
                f"To count the solvent once, the stage with {stage['wfn']} needs a Hartree-Fock job of its "
                "own, and Psi4 may give the two different integrals. Set scf_type, such as to pk or df."
            )
        stage[level] = "scf"


def _yields_its_own_hf(first: Stage, correlated: Stage) -> bool:
    """Return whether the jobs of the correlated stage supply every `hf` energy of these two stages."""
    options = first.get("options") or correlated.get("options") or correlated.get("options_lo")
    return (
        _is_implied_by(first, correlated)
        and correlated["wfn_lo"] == "hf"
        and correlated["basis_lo"] == correlated["basis"]
        and "hf" in VARH.get(correlated["wfn"], {})
        and not options
    )
