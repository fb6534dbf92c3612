"""Solvents and embeddings: their energy, and the reaction field that they add to the Fock matrices."""

from typing import Any

import numpy as np
from psi4 import core

from ..._base.arrays import Floats
from ..._base.errors import DiagMCError
from .determinant import Determinant

_REACTION_FIELDS = {"PCM": "PCM POLARIZATION ENERGY", "DDX": "DD SOLVATION ENERGY", "PE": "PE ENERGY"}
"""Each model's option, and the variable with its energy. The core Hamiltonian lacks their fields."""
MODELS = tuple(_REACTION_FIELDS)
"""The options that switch on a solvent or a polarisable embedding."""
_FRAGMENT_POTENTIALS = "EFP TOTAL ENERGY"
"""Their field is in the core Hamiltonian."""


def models_asked_for() -> list[str]:
    known = core.get_global_option_list()
    return [model for model in MODELS if model in known and core.get_option("SCF", model)]


def has_reaction_field(wfn: Any) -> bool:
    return any(wfn.scalar_variables().get(name) for name in _REACTION_FIELDS.values())


def environment_energy(wfn: Any) -> float:
    """What the SCF added to its HF TOTAL ENERGY, but for dispersion, which the series has itself."""
    variables = wfn.scalar_variables()
    return sum(variables.get(name, 0.0) for name in (*_REACTION_FIELDS.values(), _FRAGMENT_POTENTIALS))


def reaction_field(wfn: Any, determinant: Determinant) -> tuple[float, Floats]:
    """The environment's energy and potential for the density of this determinant. Such jobs are in C1."""
    variables = wfn.scalar_variables()
    energy, potential = variables.get(_FRAGMENT_POTENTIALS, 0.0), np.zeros_like(determinant.overlap)
    for model in (model for model, name in _REACTION_FIELDS.items() if variables.get(name)):
        density = core.Matrix.from_array(determinant.spins[0].density + determinant.spins[-1].density)
        own_energy, own_potential = _respond(wfn, model, density)
        energy, potential = energy + own_energy, potential + own_potential.to_array()
    return energy, potential


def _respond(wfn: Any, model: str, density: Any) -> tuple[float, Any]:
    if model == "PCM" and wfn.get_PCM():
        return wfn.get_PCM().compute_PCM_terms(density, core.PCM.CalcType.Total)
    if model == "DDX" and hasattr(wfn, "ddx"):
        return wfn.ddx.get_solvation_contributions(density)[:2]
    if model == "PE" and hasattr(wfn, "pe_state"):
        return wfn.pe_state.get_pe_contribution(density, elec_only=False)
    raise DiagMCError(
        f"This wavefunction is from a job with {model.lower()}, but as a copy it has lost that solvent "
        "model, which its Fock matrices need. Pass the one that the SCF returned, or leave out ref_wfn."
    )
