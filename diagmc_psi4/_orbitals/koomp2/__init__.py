"""κ-OOMP2 orbitals, which minimise a regularised MP2 energy, from a basis set and a first determinant.

The method is that of Lee and Head-Gordon, J. Chem. Theory Comput. 14, 5203 (2018), arXiv:1807.06185.
"""
