"""Reads Psi4's wavefunctions and basis sets. Start at `wavefunction.py`.

Importing any module here imports Psi4. AO stands for atomic orbitals (the basis functions), SO for their
symmetry-adapted combinations, irrep by irrep, and MO for molecular orbitals.
"""

# Importing Psi4 registers the plugin, which imports the modules here: none may be half loaded by then.
import psi4  # noqa: F401
