"""Orbital energies and two-electron integrals over spin blocks, from any source."""
