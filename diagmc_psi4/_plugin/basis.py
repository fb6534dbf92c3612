"""A Psi4 basis set as products of Gaussian shells."""

from typing import Any

import numpy as np
from psi4 import core

from .._core.repulsion_rows import HIGHEST_DEGREE
from .._errors import DiagMCError
from .._hamiltonian.gaussians import Shell, ShellProduct, merged, overlap_and_dipoles, shell_products


def products_of(basis: Any) -> list[ShellProduct]:
    if 4 * basis.max_am() > HIGHEST_DEGREE:
        raise DiagMCError(f"mp_type conv takes angular momenta up to {HIGHEST_DEGREE // 4}. Set mp_type df.")
    centres = basis.molecule().geometry().to_array()
    shells = []
    for index in range(basis.nshell()):
        shell = basis.shell(index)
        primitives = range(shell.nprimitive)
        x, y, z = centres[shell.ncenter]
        shells.append(
            Shell(
                (x, y, z),
                shell.am,
                shell.is_pure(),
                np.array([shell.exp(k) for k in primitives]),
                np.array([[shell.coef(k)] for k in primitives]),
                shell.function_index + np.arange(shell.nfunction),
            )
        )
    products = list(shell_products(merged(shells)))

    # Overlaps and dipoles together fix the order, sign and norm of every function.
    helper = core.MintsHelper(basis)
    expected = [helper.ao_overlap().to_array(), *(-matrix.to_array() for matrix in helper.ao_dipole())]
    if not np.allclose(overlap_and_dipoles(products, basis.nbf()), expected, rtol=1e-8, atol=1e-8):
        raise DiagMCError(
            "This Psi4 orders or normalises its basis functions in a way that is not known here, or the "
            "molecule has moved since the SCF. Run the SCF again, or set mp_type df."
        )
    return products
