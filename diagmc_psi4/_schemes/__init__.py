"""Chooses the terms of a method, and the algorithm for each. Start at `plan_terms` in engine.py."""
