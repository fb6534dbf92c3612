"""The two-electron part of the Fock matrices, G_σ = J[D_α + D_β] − K[D_σ].

Both functions take `filled`, the occupied orbitals [AO, i] of each spin or a single set for a closed shell.
They return one matrix G[AO, AO] for each set.
"""

from typing import Any

import numpy as np
from psi4 import core

from ..._base.arrays import Floats
from ..._base.parallel import on_threads
from ..._integrals.basis.adapted_basis import FittingBasis
from ..._orbitals.koomp2.orbitals import Spaces
from ..._orbitals.koomp2.repulsion import FittedRepulsion
from .basis import has_kernels_for, shells_of, without_symmetry
from .determinant import dense
from .state import temporary_options

_SHARE_OF_MEMORY = 0.7
"""The fraction of Psi4's memory setting that the integrals may take."""


def fields_from_psi4(basis: Any, auxiliary: Any | None, filled: list[Floats]) -> list[Floats]:
    """Return G from Psi4's own JK code, fitted with `auxiliary`, or exact if that is None."""
    with temporary_options(SCF_TYPE="DISK_DF" if auxiliary else "DIRECT"):
        builder = core.JK.build(basis, auxiliary or core.BasisSet.zero_ao_basis_set())
        builder.set_memory(int(_SHARE_OF_MEMORY * core.get_memory() / 8))
        builder.set_print(0)
        builder.initialize()
        for orbitals in filled:
            # A spin with no electrons gets one empty orbital.
            columns = orbitals if orbitals.size else np.zeros((len(orbitals), 1))
            builder.C_left_add(core.Matrix.from_array(np.ascontiguousarray(columns)))
        builder.compute()
        coulomb, exchange = ([dense(matrix) for matrix in part] for part in (builder.J(), builder.K()))
        builder.finalize()
    return [coulomb[0] + coulomb[-1] - own for own in exchange]


def fitted_fields(basis: Any, auxiliary: Any, filled: list[Floats]) -> list[Floats] | None:
    """Return the fitted G from our own integrals, which are quicker than Psi4's.

    It is None if they do not fit in memory, or if the fitting basis has too high an angular momentum.
    """
    if not has_kernels_for(auxiliary):
        return None
    ours, fitting = without_symmetry(basis), FittingBasis(shells_of(auxiliary), [np.eye(auxiliary.nbf())])
    repulsion = FittedRepulsion(ours, fitting, core.get_option("SCF", "DF_FITTING_CONDITION"))
    if repulsion.memory_needed() > _SHARE_OF_MEMORY * core.get_memory():
        return None
    with on_threads(core.get_num_threads()):
        repulsion.prepare(0)
        return repulsion.fields([Spaces(c, np.zeros(c.shape[1], np.intp), c.shape[1]) for c in filled])
