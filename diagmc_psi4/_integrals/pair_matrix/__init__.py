"""Integrals and amplitudes as matrices between pairs of orbitals or functions, and the particle ladder."""
