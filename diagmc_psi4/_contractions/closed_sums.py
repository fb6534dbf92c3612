"""Exact values of closed diagrams. They are generated, and contracted one pair of tensors at a time.

A tensor is named by a letter: V for <pq||rs>, W for another vertex of its form, f for f_ia, and those below
for amplitudes. In subscripts, i to n are holes and a to f particles.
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
_HOLES = "ijklmn"


class Element(NamedTuple):
    """factor <top|vertex|bottom>, connected."""

    factor: float
    tensors: str
    """'top vertex bottom', where 'pt' is p t and 'tt' is t²/2. The vertex may be empty."""
    without: tuple[str, ...] = ()
    """The diagrams that are summed elsewhere, by the subscripts of their tensors from the bottom up."""


class Product(NamedTuple):
    """Of tensors such as 't ijab', from left to right, with its indices in the order `out`."""

    out: str
    factors: tuple[str, ...]

    @property
    def tree(self) -> Labelled:
        parts = (factor.split() for factor in self.factors)
        return reduce(multiplied, (_labelled(name, letters, _HOLES) for name, letters in parts))

    def from_node(self, tensor: Tensor) -> Tensor:
        return self.tree.sign * tensor.transposed([self.tree.letters.index(p) for p in self.out])

    def to_node(self, tensor: Tensor) -> Tensor:
        return self.tree.sign * tensor.transposed([self.out.index(p) for p in self.tree.letters])


class ByHand(NamedTuple):
    """`make` is given the tensor of each of the `needs`."""

    make: Callable[..., Tensor]
    needs: tuple[Product, ...] = ()

    def recipe(self, finish: Callable[[Tensor], Tensor]) -> Recipe:
        def make(*tensors: Tensor) -> Tensor:
            return finish(self.make(*map(Product.from_node, self.needs, tensors)))

        return Recipe(tuple(need.tree.node for need in self.needs), make)


class ClosedSums:
    """Several sums of elements, which share their products. Each may be asked for once."""

    def __init__(
        self,
        sums: Sequence[Sequence[Element]],
        given: Callable[[Node], Tensor],
        shortcuts: Mapping[Product, ByHand] = {},
        kept: Sequence[Product] = (),
        symmetric: Sequence[Product] = (),
    ) -> None:
        """`shortcuts` make products more cheaply than a contraction. Each of `kept` will be taken once.
        The `symmetric` products are favoured: they spare no one diagram anything, but cost half."""
        recipes = {product.tree.node: way.recipe(product.to_node) for product, way in shortcuts.items()}
        others = [product.tree.node for product in kept]
        halved = [product.tree.node for product in symmetric]
        free = frozenset([*recipes, *others, *halved])
        self._trees = _trees(tuple(map(tuple, sums)), free)
        roots = [node for trees in self._trees for node in trees]
        self._products = SharedProducts(roots + others, given, recipes, halved)

    def value(self, place: int) -> float:
        trees = self._trees[place]
        return sum(
            (factor * float(self._products.take(node).block(())) for node, factor in trees.items()), 0.0
        )

    def take(self, product: Product) -> Tensor:
        return product.from_node(self._products.take(product.tree.node))


def matrix_elements(elements: Sequence[Element], **amplitudes: Tensor) -> float:
    """Their sum."""
    system = next(iter(amplitudes.values())).system

    def given(node: Node) -> Tensor:
        return integrals(system, node.spaces) if node.name[0] == "V" else amplitudes[node.name]

    return ClosedSums([elements], given).value(0)


@cache
def _trees(sums: tuple[tuple[Element, ...], ...], free: frozenset[Node]) -> list[dict[Node, float]]:
    """Each sum as factors of scalar products."""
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


def _diagrams(element: Element) -> Iterator[tuple[float, list[Labelled]]]:
    top, vertex, bottom = element.tensors.split(" ")
    ends = bottom, top[::-1]
    lower, upper = (tuple(1 if name in _SINGLES else 2 for name in end) for end in ends)
    levels = [0] * len(bottom) + [1] * len(vertex) + [2] * len(top)
    left_out = {_shape(subscripts.split(","), _HOLES, levels) for subscripts in element.without}
    met = set()
    for diagram in closed_diagrams(lower, len(vertex), upper, top == bottom, vertex == "f"):
        if left_out and (shape := _shape(diagram.subscripts, diagram.holes, levels)) in left_out:
            met.add(shape)
            continue
        for below in _arrangements(ends[0]):
            for above in _arrangements(ends[1]):
                parts = zip(below + vertex + above, diagram.subscripts, strict=True)
                tensors = [_labelled(name, letters, diagram.holes) for name, letters in parts]
                yield element.factor * diagram.coefficient, tensors
    if met != left_out:
        raise ValueError(f"not all of {element.without} are diagrams of <{element.tensors}>")


def _labelled(name: str, letters: str, holes: str) -> Labelled:
    return named(name, "".join("o" if p in holes else "v" for p in letters), letters)


def _arrangements(end: str) -> list[str]:
    """The diagrams take two amplitudes of one rank to be alike, so unlike ones go in both ways round."""
    unlike = len(set(end)) == 2 and (end[0] in _SINGLES) == (end[-1] in _SINGLES)
    return [end, end[::-1]] if unlike else [end]


def _shape(subscripts: Sequence[str], holes: str, levels: list[int]) -> Hashable:
    """The holes and particles that each two tensors share, whatever their order at an end, or which is up."""
    shared = [[set(one) & set(other) for other in subscripts] for one in subscripts]
    return min(
        tuple((len(shared[u][w]), len(shared[u][w] & set(holes))) for u in order for w in order)
        for order in permutations(range(len(levels)))
        if levels in ([levels[u] for u in order], [2 - levels[u] for u in order])
    )
