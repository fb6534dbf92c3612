"""The closed diagrams that f_ia adds to orders 2 to 5.

With the first-order singles p, ψ₁ = p + t and ψ₂ = s + u + x + (p + t)²/2. What p and f add to s, u and the
rows of the triples x is in one_body.py. Here is the rest of E(n), as matrix elements <top|vertex|bottom>.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..._base.arrays import Floats
from ..._diagrams.closed import closed_diagrams
from ..._diagrams.products import Labelled, Node, cheapest_tree, multiplied, named, products_in
from ..._sampling.terms import Term
from .amplitudes import Amplitudes
from .one_body import OneBody, three_virtual_ladder
from .shared_products import Recipe, SharedProducts
from .tensors import Tensor, conserving

_RANKS = {"p": 1, "s": 1, "t": 2, "u": 2}
# Each is (factor, 'top vertex bottom'). V is <pq||rs>, 'pt' is p t, and 'pp' is p²/2. Where the triples meet
# a product through D, as in <x|D|pt>, D x is written as V t: such terms are sums of N⁶.
_ELEMENTS = {
    Term("singles", 2): [(1, "p f ")],
    Term("singles", 3): [(1, "s f "), (1, "t f p")],
    # <x|f|t> + <x|V|p>, which ACES II and CFOUR count as (T). Its mirror image goes to their SDQ.
    Term("triples with singles", 4): [(1, "t V pt")],
    Term("products of singles", 4): [
        (1, "t V pt"),
        (2, "u f p"),
        (1, "p f pp"),
        (1, "t f pt"),
        (1, "p V pt"),
    ],
    Term("one-body vertex", 5): [(2, "s f u"), (2, "s f pp"), (2, "u f pt"), (2, "pp f pt"), (2, "pt f tt")],
    Term("products of singles", 5): [
        *((2, element) for element in ("s V pp", "s V pt", "u V pp", "u V pt", "t V pu", "t V ppp")),
        *((2, element) for element in ("pp V pt", "pp V tt", "pt V tt")),
        *((1, element) for element in ("pp V pp", "pt V pt")),
    ],
}


def one_body_formulas(amplitudes: Amplitudes, order: int) -> dict[Term, Callable[[], float]]:
    if amplitudes.one_body is None:
        return {}
    shortcuts = _shortcuts(amplitudes.one_body)
    trees = _trees(order, frozenset(shortcuts))
    roots = [node for tree in trees.values() for node in tree]
    products = SharedProducts(roots, partial(_given, amplitudes, amplitudes.one_body), shortcuts)

    def value(term: Term) -> float:
        return sum(factor * float(products.take(node).block(())) for node, factor in trees[term].items())

    return {term: partial(value, term) for term in trees}


@cache
def _trees(order: int, shortcuts: frozenset[Node]) -> dict[Term, dict[Node, float]]:
    """Each term as a sum of scalar products. Later diagrams prefer the products that earlier ones make."""
    known = set(shortcuts)
    trees: dict[Term, dict[Node, float]] = {term: {} for term in _ELEMENTS if term.order <= order}
    for term, coefficients in trees.items():
        for factor, element in _ELEMENTS[term]:
            top, vertex, bottom = element.split(" ")
            ranks = [tuple(_RANKS[name] for name in end) for end in (bottom, top[::-1])]
            for diagram in closed_diagrams(ranks[0], 1, ranks[1], top == bottom, vertex == "f"):
                tensors = [
                    named(name, "".join("o" if p in diagram.holes else "v" for p in letters), letters)
                    for name, letters in zip(bottom + vertex + top[::-1], diagram.subscripts, strict=True)
                ]
                sign, node, _ = cheapest_tree(tensors, known)
                known |= set(products_in(node, known))
                coefficients[node] = coefficients.get(node, 0.0) + factor * sign * diagram.coefficient
    return trees


def _given(amplitudes: Amplitudes, one_body: OneBody, node: Node) -> Tensor:
    sources: dict[str, Callable[[], Tensor]] = {
        "V": lambda: amplitudes.integrals(node.spaces),
        "f": lambda: one_body.fov,
        "p": lambda: one_body.t1_1,
        "t": lambda: amplitudes.t2_1,
        "s": lambda: amplitudes.t1_2,
        "u": lambda: amplitudes.t2_2,
    }
    return sources[node.name[0]]()


def _shortcuts(one_body: OneBody) -> dict[Node, Recipe]:
    """Products with <ma||bc> that are made without its whole block, so that order 4 never holds that."""
    recipes = {}

    def add(factor: str, letters: str, make: Callable[..., Tensor], *needs: Node) -> Labelled:
        """`make` gives <ma||bc> times the `factor`, such as 't jkbc', with these `letters`."""
        name, own = factor.split()
        wanted = multiplied(
            named("V", "ovvv", "mabc"), named(name, "o" * _RANKS[name] + "v" * _RANKS[name], own)
        )
        axes = [letters.index(p) for p in wanted.letters]
        recipes[wanted.node] = Recipe(
            needs, lambda *tensors: _signed(wanted.sign, make(*tensors).transposed(axes))
        )
        return wanted

    ket = add("p ic", "mabi", partial(one_body.integrals, "ovvp"))
    add("p ia", "mibc", partial(one_body.integrals, "opvv"))
    add("p mc", "ab", partial(_trace, ket, "i", "ab"), ket.node)
    for name in "tu":
        ladder = add(f"{name} jkbc", "majk", three_virtual_ladder, named(name, "oovv", "jkbc").node)
        add(f"{name} mkbc", "ak", partial(_trace, ladder, "j", "ak"), ladder.node)
    return recipes


def _signed(sign: int, tensor: Tensor) -> Tensor:
    return tensor if sign > 0 else -1.0 * tensor


def _trace(whole: Labelled, hole: str, out: str, tensor: Tensor) -> Tensor:
    """The sum of `whole`, whose node is `tensor`, over `hole` = m."""
    letters = whole.letters.replace(hole, "m")

    def block(spin: int) -> Floats:
        keys = [tuple(spin if p in out else other for p in letters) for other in (0, 1)]
        return np.asarray(whole.sign * sum(np.einsum(f"{letters}->{out}", tensor.block(key)) for key in keys))

    blocks = [block(spin) for spin in ((0,) if tensor.system.restricted else (0, 1))]
    spaces = "".join(tensor.spaces[letters.index(p)] for p in out)
    return Tensor(tensor.system, spaces, conserving(1), lambda spins: blocks[spins[0]])
