"""κ-OOMP2 orbitals (Lee and Head-Gordon, arXiv:1807.06185), from a basis set and a first determinant."""
