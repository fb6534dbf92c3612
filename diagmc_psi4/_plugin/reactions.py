"""Computes energy differences: reaction energies, barriers, conformers and scans.

Reaction r has the net coefficient ν_rm for molecule m. Each molecule is computed once, with a random stream
of its own, so the energy of the reaction and its variance are

    ΔE_r = Σ_m ν_rm E_m,    σ_r² = Σ_m ν_rm² σ_m².

`budget.py` chooses the σ_m that bring every σ_r below the target in the least time.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from psi4 import core

from .._base.errors import DiagMCError
from .._base.settings import Settings
from .._readers.psi4.state import restored_on_error, temporary_options
from .._results.differences import Difference, Differences
from .._results.report import INDENT
from . import driver
from .budget import DifferenceBudget
from .method import print_out, results_collected, warn, warnings_collected
from .options import keywords_as_options, read_request
from .refusals import frozen_core
from .species import active_molecule_kept, composition, read_molecules, reference_for
from .stoichiometry import Reaction, imbalance, parse_reaction
from .sub_jobs import settings_of_molecule

_REFUSED_KEYWORDS = {
    "molecule": "Put it among the molecules.",
    "ref_wfn": "Each molecule needs an SCF of its own.",
    "return_wfn": "Call energy for a wavefunction.",
    "return_plan": "Call energy for a plan.",
    "bsse_type": "List each monomer with its partner as ghost atoms, or call energy_with_error.",
}
"""The keywords of `energy` that have no meaning for several molecules, each with what to do instead."""


@dataclass(frozen=True)
class _Job:
    """The energy of one molecule."""

    name: str
    molecule: Any
    options: dict[str, Any]
    """The Psi4 options that this molecule has for itself: its reference, seed and checkpoint."""

    @contextmanager
    def selected(self) -> Iterator[None]:
        """Make the molecule the active one, and set its options for the length of the block."""
        core.set_active_molecule(self.molecule)
        with temporary_options(**self.options):
            yield


def reaction_energies(
    method: Any, molecules: Any, reactions: Any, combined_error: object, kwargs: Mapping[str, Any]
) -> Differences:
    """Do the work of `diagmc_psi4.reaction_energies`, which describes the arguments."""
    target = driver.parse_combined_error(combined_error)
    with restored_on_error(), active_molecule_kept(), keywords_as_options(kwargs) as others:
        keywords = {key.lower(): value for key, value in others.items()}
        for key in keywords.keys() & _REFUSED_KEYWORDS:
            raise DiagMCError(f"reaction_energies takes no {key}. {_REFUSED_KEYWORDS[key]}")
        named = read_molecules(molecules)
        equations = _comparisons(list(molecules)) if reactions is None else _parsed(reactions, named)
        warnings = _check_balance(equations, named)

        ours = driver.methods_in(method, keywords)
        changed = None if target is None else {"diagmc_target_error": target}
        settings = read_request(ours[0], changed).settings if ours else Settings()
        if target is None and settings.steps is None:
            target = settings.target_error
        reference = keywords.pop("reference", None)
        jobs = [
            _job(name, molecule, reference, settings)
            for name, molecule in named.items()
            if any(name in reaction for reaction in equations.values())
        ]
        coefficients = np.array([[one.get(job.name, 0) for job in jobs] for one in equations.values()], float)
        costs = [_checked_cost(job, method, target, keywords) for job in jobs]
        budget = DifferenceBudget(target, coefficients, costs) if target and ours else None

        energies, errors = np.zeros((2, len(jobs)))
        for index, job in enumerate(jobs):
            print_out(f"\n{INDENT}Molecule {index + 1} of {len(jobs)}: {job.name}\n")
            own_target = budget.next_target() if budget else target
            with job.selected(), results_collected() as results, warnings_collected() as texts:
                core.clean()  # The scratch files of the last molecule can make the next job fail.
                energies[index], errors[index] = driver.single_point(method, own_target, keywords)
            if budget:
                budget.spend(errors[index])
            texts += [text for result in results for text in result.warnings]
            warnings += dict.fromkeys(f"{job.name}: {text}" for text in texts)

    rows = {
        key: Difference(float(row @ energies), float(np.linalg.norm(row * errors)))
        for key, row in zip(equations, coefficients, strict=True)
    }
    title = f"Energy differences by {getattr(method, '__name__', method)}"
    table = Differences(rows, title, "Molecule" if reactions is None else "Reaction", warnings)
    print_out("\n" + "".join(f"{INDENT}{line}".rstrip() + "\n" for line in str(table).splitlines()) + "\n")
    return table


def _comparisons(names: Sequence[Hashable]) -> dict[Hashable, Reaction]:
    """Return, for each name, the reaction that turns the first molecule into that one."""
    first, *others = names
    if not others:
        raise DiagMCError("A difference needs two molecules or more. For one molecule, call energy.")
    return {first: {}} | {name: {str(first): Fraction(-1), str(name): Fraction(1)} for name in others}


def _parsed(reactions: object, molecules: Mapping[str, Any]) -> dict[Hashable, Reaction]:
    """Return the reaction that each text describes. One text may stand in place of a list."""
    texts = (
        list(reactions) if isinstance(reactions, Iterable) and not isinstance(reactions, str) else [reactions]
    )
    if not texts:
        raise DiagMCError("reactions is empty. Leave it out to compare each molecule with the first.")
    parsed = [parse_reaction(text, molecules) for text in texts]
    return dict(zip(texts, parsed, strict=True))


def _check_balance(equations: Mapping[Hashable, Reaction], molecules: Mapping[str, Any]) -> list[str]:
    """Refuse a reaction whose atoms or charge change. Issue and return a warning if its frozen core does."""
    compositions = {name: composition(molecule) for name, molecule in molecules.items()}
    for key, reaction in equations.items():
        if excess := imbalance(reaction, compositions):
            if str(key) in molecules:
                raise DiagMCError(
                    f"{key!r} differs from the first molecule by {excess}, so the two cannot be compared. "
                    "Give reactions that balance."
                )
            raise DiagMCError(
                f"The reaction {key!r} does not balance: its products differ from its reactants by {excess}. "
                "Check the coefficients, and each molecule's atoms and charge."
            )
    cores = {name: {"orbitals": frozen_core(molecule)} for name, molecule in molecules.items()}
    warnings = [
        f"Psi4 freezes different numbers of core orbitals on the two sides of {key!r}, which therefore "
        "correlate different electrons. Leave out num_frozen_docc, or set freeze_core to false."
        for key, reaction in equations.items()
        if imbalance(reaction, cores)
    ]
    for text in warnings:
        warn(text)
    return warnings


def _job(name: str, molecule: Any, reference: object, settings: Settings) -> _Job:
    own = settings_of_molecule(settings, name, molecule)
    options = {
        "REFERENCE": reference_for(name, molecule, reference),
        "DIAGMC_SEED": own.seed,
        "DIAGMC_CHECKPOINT": own.checkpoint,
    }
    return _Job(name, molecule, {key: value for key, value in options.items() if value is not None})


def _checked_cost(job: _Job, method: Any, target: float | None, keywords: Mapping[str, Any]) -> float:
    """Refuse a job that cannot work, and otherwise return the constant c in its sampling time c / σ²."""
    with job.selected():
        return driver.checked_cost(method, target, keywords)
