"""Orbitals of a determinant: SCF solutions, semicanonical, κ-OOMP2 and natural orbitals."""
