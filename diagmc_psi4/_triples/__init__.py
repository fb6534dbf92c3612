"""The terms that hold triple excitations: the triples of MP4, the (T) correction, and their part of order 5.

The o³v³ amplitudes t_ijk^abc are never stored. Read the modules in this order:

    numerators.py     the energy, Σ W (W + V) / D
    rows.py           one W as a few dot products between rows of two tables
    importance.py     the probability with which a triple is sampled
    sampler.py        the Monte Carlo estimate from single triples
    blocks.py         the same energy as a finite sum, which can be completed
    algorithms.py     the time and the memory of each of these
    fifth_order.py    what order 5 adds

docs/internals/triples.md gives an overview, and _schemes/triples_choice.py chooses among the algorithms.
"""
