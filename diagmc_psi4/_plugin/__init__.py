"""All knowledge of Psi4: registration, options, integrals, variables."""
