"""Gives each sub-job of a composite job a random stream and a checkpoint file of its own."""

import dataclasses
import hashlib
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any

from psi4 import core

from .._base.settings import Settings
from .calls import pushed

_sent: list[bool] = []
"""Whether each running QCSchema job is a sub-job that Psi4's driver has sent."""


def around_schema_job(original: Callable[..., Any], job: dict[str, Any], /, *args: Any, **kwargs: Any) -> Any:
    """Run a QCSchema job, and note whether it is a sub-job.

    Psi4 may send a sub-job to another process, where only its extra `wfn_qcvars_only` shows what it is.
    """
    extras = job.get("specification", job).get("extras") or {}
    with pushed(_sent, bool(extras.get("wfn_qcvars_only"))):
        return original(job, *args, **kwargs)


def is_sent_sub_job() -> bool:
    """Return whether the running job came as QCSchema from a composite job, perhaps in another process."""
    return any(_sent)


def settings_of_sub_job(settings: Settings, reference: Any, seen: Counter[str]) -> Settings:
    """Return the settings with the sub-job's own seed and checkpoint path.

    Both follow from the input alone, so a second run finds the same ones whatever the order of the sub-jobs.
    `seen` counts how often each description has occurred in the running call, and is updated.
    """
    description = _describe(settings, reference)
    seen[description] += 1
    return _labelled(settings, description, seen[description])


def settings_of_molecule(settings: Settings, name: str, molecule: Any) -> Settings:
    """Return the settings with the own seed and checkpoint path of one molecule in a table of reactions."""
    # An ECP lowers the nuclear charges once a job has run, so only whether an atom is a ghost counts.
    atoms = [(symbol, bool(charge), *rest) for symbol, charge, *rest in _atoms(molecule)]
    return _labelled(settings, name, atoms, molecule.molecular_charge(), molecule.multiplicity())


def _labelled(settings: Settings, *description: object) -> Settings:
    """Return the settings with a seed and a checkpoint path that are hashed from the description."""
    label = _digest(*description)[:12]
    seed, checkpoint = settings.seed, settings.checkpoint
    if seed is not None:
        seed = int(_digest(seed, label)[:15], 16)
    if checkpoint is not None:
        checkpoint = checkpoint.with_name(f"{checkpoint.stem}.{label}{checkpoint.suffix}")
    return dataclasses.replace(settings, seed=seed, checkpoint=checkpoint)


def system_description(reference: Any) -> Hashable:
    """Return what tells one system of a composite job from another, apart from the positions of its atoms."""
    molecule = reference.molecule()
    atoms = tuple((molecule.symbol(atom), molecule.Z(atom)) for atom in range(molecule.natom()))
    return atoms, reference.nalpha(), reference.nbeta(), reference.basisset().name().upper()


def _describe(settings: Settings, reference: Any) -> str:
    """Return the text from which a sub-job's label is hashed. Changing it would orphan saved checkpoints."""
    atoms = _atoms(reference.molecule())
    electrons = (reference.nalpha(), reference.nbeta(), reference.same_a_b_orbs())
    orbitals = (reference.basisset().name().upper(), reference.nso())
    frozen = (reference.frzcpi().sum(), reference.frzvpi().sum())
    method = (settings.order, settings.scheme, core.get_global_option("MP_TYPE"))
    if settings.method.coupled_cluster:  # CCSD(T) has the order of MP4
        return repr((atoms, electrons, orbitals, frozen, method, settings.method.name))
    return repr((atoms, electrons, orbitals, frozen, method))


def _atoms(molecule: Any) -> list[tuple[str, float, list[int]]]:
    """Return the symbol, the nuclear charge and the position in millionths of a bohr of each atom."""
    return [
        # Ghost atoms have no charge. Integers, so that rounding noise around zero has no sign.
        (molecule.symbol(atom), molecule.Z(atom), [round(x * 1e6) for x in position.tolist()])
        for atom, position in enumerate(molecule.geometry().np)
    ]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
