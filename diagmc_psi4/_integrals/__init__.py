"""The active orbitals of a determinant, and the two-electron integrals (pq|rs) over them.

integrals.py defines the interface. conventional.py, fitted.py and dense.py implement it for exact integrals
over Gaussians, for density-fitted ones, and for integrals that were given as an array.
"""
