"""The energy of a solvent or an embedding, and the reaction field that it adds to the Fock matrices.

As in Psi4's own MPn, that field responds to the reference determinant only, and stays fixed in the series.
"""

from typing import Any

import numpy as np
from psi4 import core

from ..._base.arrays import Floats
from ..._base.errors import DiagMCError
from .determinant import Determinant

_REACTION_FIELDS = {"PCM": "PCM POLARIZATION ENERGY", "DDX": "DD SOLVATION ENERGY", "PE": "PE ENERGY"}
"""The option of each model whose field is not in the core Hamiltonian, with the variable of its energy."""
MODELS = tuple(_REACTION_FIELDS)
"""The options that switch on a solvent or a polarisable embedding."""
_FRAGMENT_POTENTIALS = "EFP TOTAL ENERGY"
"""The variable with the energy of effective fragment potentials, whose field is in the core Hamiltonian."""


def models_asked_for() -> list[str]:
    """Return those of `MODELS` that the options switch on."""
    known = core.get_global_option_list()
    return [model for model in MODELS if model in known and core.get_option("SCF", model)]


def has_reaction_field(wfn: Any) -> bool:
    return any(wfn.scalar_variables().get(name) for name in _REACTION_FIELDS.values())


def environment_energy(wfn: Any) -> float:
    """Return the environment's energy, which is in the SCF energy but not in its HF TOTAL ENERGY.

    An empirical dispersion correction is not counted, since the series itself describes dispersion.
    """
    variables = wfn.scalar_variables()
    return sum(variables.get(name, 0.0) for name in (*_REACTION_FIELDS.values(), _FRAGMENT_POTENTIALS))


def reaction_field(wfn: Any, determinant: Determinant) -> tuple[float, Floats]:
    """Return the environment's energy and its potential [AO, AO] for the density of this determinant.

    Psi4 runs such jobs in C1, where the SOs are the AOs.
    """
    variables = wfn.scalar_variables()
    energy, potential = variables.get(_FRAGMENT_POTENTIALS, 0.0), np.zeros_like(determinant.overlap)
    for model in (model for model, name in _REACTION_FIELDS.items() if variables.get(name)):
        density = core.Matrix.from_array(determinant.spins[0].density + determinant.spins[-1].density)
        own_energy, own_potential = _respond(wfn, model, density)
        energy, potential = energy + own_energy, potential + own_potential.to_array()
    return energy, potential


def _respond(wfn: Any, model: str, density: Any) -> tuple[float, Any]:
    """Return one model's energy and potential for a density that is summed over both spins."""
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
