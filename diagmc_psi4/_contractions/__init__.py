"""The deterministic tensor contractions: the amplitudes, and every term that holds no triples.

_theory/equations.py and _theory/fifth_order.py state the same terms as plain `einsum` lines, and the tests
compare the two. Start at exact.py, which lists the terms, and amplitudes.py.

Indices i to n are occupied orbitals and a to f virtual ones, and repeated indices are summed. In names they
are the `holes` and `particles` of the diagrams. D is the energy denominator, Σ ε(occupied) − Σ ε(virtual).
"""
