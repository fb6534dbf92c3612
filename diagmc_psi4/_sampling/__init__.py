"""Runs samplers until a target error is met, and computes their error bars. It knows no chemistry.

A *step* is one sample, or one Metropolis step. A *chain* is a number of steps with a random stream of its
own, and is the unit of work for a thread. It returns sums over independent *blocks* of steps, which are
collected in a fixed number of *bins* for the jackknife. Start with terms.py, and then read engine.py.
"""
