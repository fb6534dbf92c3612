"""The exact terms of orders 2 to 5, and the intermediates that each of them needs.

This is the only statement of how long an intermediate lives: from the first step of a job that needs it to
the last. The cost model predicts the peak memory from it (`_schemes/steps.py`), and the job frees by it.
An entry may name what only some jobs use, such as those with f_ia ≠ 0. Its size is 0 in the others.
"""

from .._base.term_names import DOUBLES, PRODUCTS_OF_SINGLES, QUADRUPLES, SINGLES, TRIPLES_WITH_SINGLES
from .._sampling.terms import Term
from .intermediates import Intermediate

MP2_DOUBLES, MP2_SINGLES = Term(DOUBLES, 2), Term(SINGLES, 2)
MP3_DOUBLES, MP3_SINGLES = Term(DOUBLES, 3), Term(SINGLES, 3)
MP4_SINGLES, MP4_DOUBLES, MP4_QUADRUPLES = Term(SINGLES, 4), Term(DOUBLES, 4), Term(QUADRUPLES, 4)
MP4_TRIPLES_WITH_SINGLES = Term(TRIPLES_WITH_SINGLES, 4)
MP4_PRODUCTS_OF_SINGLES = Term(PRODUCTS_OF_SINGLES, 4)
MP5_SINGLES_SINGLES = Term("singles-singles", 5)
MP5_SINGLES_DOUBLES = Term("singles-doubles", 5)
MP5_DOUBLES_DOUBLES = Term("doubles-doubles", 5)
MP5_DOUBLES_QUADRUPLES = Term("doubles-quadruples", 5)
MP5_QUADRUPLES_QUADRUPLES = Term("quadruples-quadruples", 5)
MP5_ONE_BODY_VERTEX = Term("one-body vertex", 5)
MP5_PRODUCTS_OF_SINGLES = Term(PRODUCTS_OF_SINGLES, 5)

Needs = frozenset[Intermediate]

_DENSE = Needs({Intermediate.UNPACKED_T2_1, Intermediate.INTEGRAL_BLOCKS})
_DIAGRAMS = _DENSE | {Intermediate.DIAGRAM_PRODUCTS}
_T2_2 = Needs({Intermediate.T2_2})
_DIAGRAMS_OF_T2_2 = _DIAGRAMS | _T2_2 | {Intermediate.UNPACKED_T2_2}
_RING = Needs({Intermediate.RING})
_WITH_T1 = Needs({Intermediate.INTEGRALS_WITH_T1})
_LADDERS = Needs({Intermediate.THREE_VIRTUAL_LADDERS})

AFTER_VERTEX_NEEDS = _DENSE | _T2_2 | _LADDERS
"""What order 5 needs between its third-order vertex and its samplers."""
VERTEX_NEEDS = AFTER_VERTEX_NEEDS | {Intermediate.THREE_VIRTUAL_WITH_T1, Intermediate.DENSE_FACTORS}
"""What the pass of `Vertices.batches` needs."""
FIFTH_ORDER_SAMPLER_NEEDS = Needs({Intermediate.UNPACKED_T2_1})
"""What the samplers of order 5 read beside their own tables. Those of order 4 need no intermediate."""
HIGHER_ORDER_NEEDS = _DENSE | _T2_2 | {Intermediate.UNPACKED_T2_2}
"""What orders 6 and up need."""

NEEDS: dict[Term, Needs] = {
    MP2_DOUBLES: Needs(),
    MP2_SINGLES: Needs({Intermediate.DIAGRAM_PRODUCTS}),
    MP3_DOUBLES: _DENSE | _T2_2 | _RING | _WITH_T1,
    MP3_SINGLES: _DIAGRAMS,
    MP4_SINGLES: _DENSE,
    MP4_DOUBLES: _T2_2,
    MP4_QUADRUPLES: _DIAGRAMS,
    MP4_TRIPLES_WITH_SINGLES: _DIAGRAMS | _WITH_T1 | _LADDERS,
    MP4_PRODUCTS_OF_SINGLES: _DIAGRAMS_OF_T2_2 | _WITH_T1 | _LADDERS,
    MP5_SINGLES_SINGLES: _DIAGRAMS,
    MP5_SINGLES_DOUBLES: _T2_2 | {Intermediate.INTEGRAL_BLOCKS},
    MP5_DOUBLES_DOUBLES: _T2_2 | {Intermediate.INTEGRAL_BLOCKS},
    MP5_DOUBLES_QUADRUPLES: _DIAGRAMS_OF_T2_2 | _RING | _WITH_T1,
    MP5_QUADRUPLES_QUADRUPLES: _DIAGRAMS_OF_T2_2 | _RING | _WITH_T1,
    MP5_ONE_BODY_VERTEX: _DIAGRAMS_OF_T2_2,
    MP5_PRODUCTS_OF_SINGLES: _DIAGRAMS_OF_T2_2 | _RING | _WITH_T1 | _LADDERS,
}
"""The intermediates of each term. The terms stand in the order in which a job computes them."""
