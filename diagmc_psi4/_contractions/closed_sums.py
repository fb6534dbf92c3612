"""Exact values of matrix elements between products of amplitudes, such as <t₂⁽²⁾|V|½ t₂⁽¹⁾ t₂⁽¹⁾>.

The connected diagrams of each element are generated (_theory/closed.py) and contracted one pair of tensors at
a time, in the cheapest order (_theory/products.py). `connected_element` in _theory/fifth_order.py is the
plain twin.

Within the diagrams, and in a `Product`, each tensor is named by one letter:

    p, t    t₁⁽¹⁾ and t₂⁽¹⁾            q, r    any other singles        V    <pq||rs>        f    f_ia
    s, u    t₁⁽²⁾ and t₂⁽²⁾            g, h    any other doubles        W    another vertex of the form of V
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cache, reduce
from itertools import permutations
from typing import NamedTuple

from .._theory.closed import closed_diagrams
from .._theory.products import Labelled, Node, cheapest_trees, multiplied, named
from .shared_products import Recipe, SharedProducts
from .tensors import Tensor, integrals

_SINGLES, _DOUBLES = "psqr", "tugh"
_LETTERS = {"t1_1": "p", "t2_1": "t", "t1_2": "s", "t2_2": "u"}
_HOLES = "ijklmn"


class MatrixElement(NamedTuple):
    """The connected part of factor × <bra|vertex|ket>.

    The bra and the ket are products of amplitudes, written as names with spaces between them. A name that
    occurs n times carries 1/n!, so 't2_1 t2_1' is ½ t₂⁽¹⁾ t₂⁽¹⁾. An empty ket is the reference determinant.
    """

    factor: float
    bra: str
    vertex: str | None
    """The operator 'V', 'f' or 'W', or None for the overlap of the bra and the ket."""
    ket: str
    without: tuple[str, ...] = ()
    """The diagrams that are summed elsewhere, by the subscripts of their tensors: ket, vertex, then bra."""


class Product(NamedTuple):
    """A product of tensors such as 't ikac', multiplied from left to right, with the indices `out`."""

    out: str
    factors: tuple[str, ...]

    @property
    def tree(self) -> Labelled:
        """The product in the canonical form by which equal products are recognised."""
        parts = (factor.split() for factor in self.factors)
        return reduce(multiplied, (_labelled(name, letters, _HOLES) for name, letters in parts))

    def from_node(self, tensor: Tensor) -> Tensor:
        """Convert a tensor from the sign and the index order of `tree` to those of `out`."""
        return self.tree.sign * tensor.transposed([self.tree.letters.index(p) for p in self.out])

    def to_node(self, tensor: Tensor) -> Tensor:
        """Convert a tensor from the index order of `out` to the sign and the order of `tree`."""
        return self.tree.sign * tensor.transposed([self.out.index(p) for p in self.tree.letters])


class ByHand(NamedTuple):
    """A function that computes a product more cheaply than a contraction, from the tensors of its `needs`."""

    make: Callable[..., Tensor]
    needs: tuple[Product, ...] = ()

    def recipe(self, finish: Callable[[Tensor], Tensor]) -> Recipe:
        """Return the `Recipe` that computes the product and passes it through `finish`."""

        def make(*tensors: Tensor) -> Tensor:
            return finish(self.make(*map(Product.from_node, self.needs, tensors)))

        return Recipe(tuple(need.tree.node for need in self.needs), make)


class ClosedSums:
    """Several sums of matrix elements that share their intermediates. Each sum may be asked for once."""

    def __init__(
        self,
        sums: Sequence[Sequence[MatrixElement]],
        given: Callable[[Node], Tensor],
        shortcuts: Mapping[Product, ByHand] = {},
        kept: Sequence[Product] = (),
        symmetric: Sequence[Product] = (),
    ) -> None:
        """Plan the contractions. `given` returns the tensor of an amplitude or a vertex.

        `shortcuts` replace some contractions. Each product of `kept` will be asked for once, through `take`.
        The `symmetric` products are favoured: they spare no single diagram anything, but cost half as much as
        others.
        """
        recipes = {
            product.tree.node: shortcut.recipe(product.to_node) for product, shortcut in shortcuts.items()
        }
        others = [product.tree.node for product in kept]
        halved = [product.tree.node for product in symmetric]
        free = frozenset([*recipes, *others, *halved])
        self._trees = _trees(tuple(map(tuple, sums)), free)
        roots = [node for trees in self._trees for node in trees]
        self._products = SharedProducts(roots + others, given, recipes, halved)

    def value(self, place: int) -> float:
        """Return the value of sums[place]."""
        trees = self._trees[place]
        return sum(
            (factor * float(self._products.take(node).block(())) for node, factor in trees.items()), 0.0
        )

    def take(self, product: Product) -> Tensor:
        """Return one of the `kept` products."""
        return product.from_node(self._products.take(product.tree.node))


def matrix_elements(elements: Sequence[MatrixElement], **amplitudes: Tensor) -> float:
    """Return the sum of the elements. Each amplitude is passed under the name that the elements give it."""
    system = next(iter(amplitudes.values())).system
    by_letter = {_letter(name): tensor for name, tensor in amplitudes.items()}

    def given(node: Node) -> Tensor:
        return integrals(system, node.spaces) if node.name[0] == "V" else by_letter[node.name]

    return ClosedSums([elements], given).value(0)


@cache
def _trees(sums: tuple[tuple[MatrixElement, ...], ...], free: frozenset[Node]) -> list[dict[Node, float]]:
    """Return each sum as {tree of contractions that ends in a number: its factor}."""
    diagrams = [
        (place, factor, tensors)
        for place, elements in enumerate(sums)
        for element in elements
        for factor, tensors in _diagrams(element)
    ]
    trees: list[dict[Node, float]] = [{} for _ in sums]
    planned = cheapest_trees([tensors for *_, tensors in diagrams], set(free))
    for (place, factor, _), (sign, node, _) in zip(diagrams, planned, strict=True):
        trees[place][node] = trees[place].get(node, 0.0) + sign * factor
    return trees


def _diagrams(element: MatrixElement) -> Iterator[tuple[float, list[Labelled]]]:
    """Yield the factor and the tensors of each diagram of the element that is not left out."""
    bra, ket = ("".join(map(_letter, side.split())) for side in (element.bra, element.ket))
    vertex = element.vertex or ""
    ends = ket, bra[::-1]
    lower, upper = (tuple(1 if name in _SINGLES else 2 for name in end) for end in ends)
    levels = [0] * len(ket) + [1] * len(vertex) + [2] * len(bra)
    left_out = {_shape(subscripts.split(","), _HOLES, levels) for subscripts in element.without}
    met = set()
    for diagram in closed_diagrams(lower, len(vertex), upper, bra == ket, vertex == "f"):
        if left_out and (shape := _shape(diagram.subscripts, diagram.holes, levels)) in left_out:
            met.add(shape)
            continue
        for below in _arrangements(ends[0]):
            for above in _arrangements(ends[1]):
                parts = zip(below + vertex + above, diagram.subscripts, strict=True)
                tensors = [_labelled(name, letters, diagram.holes) for name, letters in parts]
                yield element.factor * diagram.coefficient, tensors
    if met != left_out:
        raise ValueError(
            f"not all of {element.without} are diagrams of <{element.bra}|{vertex}|{element.ket}>"
        )


def _letter(name: str) -> str:
    """Return the letter of an amplitude, which is given by its name in the equations or by that letter."""
    return _LETTERS.get(name, name)


def _labelled(name: str, letters: str, holes: str) -> Labelled:
    return named(name, "".join("o" if p in holes else "v" for p in letters), letters)


def _arrangements(end: str) -> list[str]:
    """Return the orders in which the amplitudes of a bra or ket enter: both, for unlike ones of one rank."""
    unlike = len(set(end)) == 2 and (end[0] in _SINGLES) == (end[-1] in _SINGLES)
    return [end, end[::-1]] if unlike else [end]


def _shape(subscripts: Sequence[str], holes: str, levels: list[int]) -> Hashable:
    """Return a key that is equal for equal diagrams, whatever the order within the bra or ket, or which is
    which.

    The key counts the lines, and the hole lines, that join each two tensors.
    """
    shared = [[set(one) & set(other) for other in subscripts] for one in subscripts]
    return min(
        tuple((len(shared[u][w]), len(shared[u][w] & set(holes))) for u in order for w in order)
        for order in permutations(range(len(levels)))
        if levels in ([levels[u] for u in order], [2 - levels[u] for u in order])
    )
