"""The names of the terms that methods and results refer to.

A name says which excitations of the wavefunction a term runs through. Checkpoints and results store these
strings, so they must not change. `_contractions/terms.py` joins them with their orders.
"""

SINGLES, DOUBLES, TRIPLES, QUADRUPLES = "singles", "doubles", "triples", "quadruples"
TRIPLES_WITH_SINGLES, PRODUCTS_OF_SINGLES = "triples with singles", "products of singles"
"""The terms that only a non-zero f_ia gives, through products with the first-order singles."""
HIGHER_SINGLES_AND_DOUBLES = "singles and doubles, all higher orders"
"""What CCSD adds to order 2."""
