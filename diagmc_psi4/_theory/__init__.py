"""Hugenholtz diagrams: topologies, their IDs, and the rules that give them a value."""
