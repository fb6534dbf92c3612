"""The general route, for any fermion Hamiltonian: plane waves, complex orbitals, spinors and nuclei.

It assumes neither spin nor real orbitals. One dense array <pq||rs> goes to the readable equations of
`_theory/`, and to the paper's walk. `reference.py` builds the `System`, and `_schemes/fermions.py` chooses
its terms.
"""
