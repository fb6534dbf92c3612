"""The labels over which the shares of the triples sampler add up to the energy."""

from itertools import combinations, combinations_with_replacement

import numpy as np


def allowed_triples(system):
    """Return each set of labels once, and how many of its orders are the same."""
    labels = system.spin_orbitals
    used = np.flatnonzero((labels.spins == 0) | (not system.restricted))
    sets = combinations_with_replacement if system.restricted else combinations
    holes, particles = (list(sets(own, 3)) for own in np.split(used, [np.searchsorted(used, labels.nholes)]))
    triples = np.array([ijk + abc for ijk in holes for abc in particles], np.int16)
    same_irrep = np.bitwise_xor.reduce(labels.irreps[triples], axis=1) == 0
    triples = triples[same_irrep & (labels.spins[triples] @ [1, 1, 1, -1, -1, -1] == 0)]
    repeats = np.array([1, 2, 6])[(np.diff(triples.reshape(-1, 2, 3)) == 0).sum(axis=2)].prod(axis=1)
    return triples, repeats
