"""Electron repulsion integrals over Gaussian basis functions, with point-group symmetry."""
