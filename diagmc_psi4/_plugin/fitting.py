"""Density fitting through Psi4's DFHelper."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from psi4 import core

from .._arrays import Floats
from .._errors import DiagMCError


def fitting_basis(wfn: Any) -> Any:
    """`df_basis_cc`, or else the RI partner of the orbital basis, as in Psi4's DF-MP3."""
    chosen, orbital_basis = core.get_global_option("DF_BASIS_CC"), wfn.basisset().name()
    try:
        return core.BasisSet.build(wfn.molecule(), "DF_BASIS_CC", chosen, "RIFIT", orbital_basis, quiet=True)
    except Exception as error:  # Psi4's own classes for this differ between versions
        raise DiagMCError(
            f"Psi4 has no fitting basis {chosen or 'for ' + orbital_basis} for these atoms. "
            "Name one with df_basis_cc, or set mp_type conv."
        ) from error


def fitted_factors(
    basis: Any, auxiliary: Any, coefficients: Sequence[Floats], memory: int, threads: int
) -> Iterator[Floats]:
    """B[Q, p, q] for each set of orbitals. An array is valid until the next is asked for."""
    shape = auxiliary.nbf(), coefficients[0].shape[1], coefficients[0].shape[1]
    whole = int(np.prod(shape))
    helper = core.DFHelper(basis, auxiliary)
    try:
        helper.set_nthreads(threads)
        # In doubles. It would fill all it is given, and is no faster with more than this.
        helper.set_memory(min(memory // 8 - whole, 2 * whole + 4 * shape[0] ** 2 + 10_000_000))
        helper.initialize()
        for spin, matrix in enumerate(coefficients):
            helper.add_space(f"orbitals{spin}", core.Matrix.from_array(matrix))
            helper.add_transformation(f"factor{spin}", f"orbitals{spin}", f"orbitals{spin}", "Qpq")
        helper.transform()
        for spin in range(len(coefficients)):
            factor = helper.get_tensor(f"factor{spin}")
            yield factor.np.reshape(shape)
            del factor
    except RuntimeError as error:
        raise DiagMCError(
            f"Psi4 could not make the fitted integrals: {error}\n"
            "Raise memory, or free space in its scratch folder."
        ) from error
    finally:
        helper.clear_all()  # removes its scratch files
