"""The Metropolis walks over Hugenholtz diagrams, after Bighin, Ho, Lemeshko and Tscherbul, arXiv:2203.12666.

The *bare* walk is the paper's, in which every vertex is an integral. The *dressed* walk, for orders 7 and up,
has second-order amplitudes at both ends of each diagram. The Metropolis step itself is `step` in
cython_core/walk/chain.pxd, and docs/internals/walks.md explains the method.

    space.py        the set of diagrams that a walk visits
    tables.py       the integrals and proposal distributions that the kernel reads
    ends.py         the amplitudes at the ends of dressed diagrams
    tuning.py       the free parameters of a walk, which warm_up.py chooses
    sampler.py      runs a walk, and turns its counts of visits into energies
    sixth_order.py  the part of order 6 that the dressed walk leaves to exact sums
"""
