"""The public `Hamiltonian`, and the readers that build its `System` from Psi4, an FCIDUMP file or arrays."""
