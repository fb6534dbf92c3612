"""Closed diagrams as trees of products of two tensors, written so that equal products look alike."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, product
from math import inf, prod
from string import ascii_letters
from typing import NamedTuple

# Trees are chosen for these sizes. Moving an element costs about as much as this many multiplications.
_SIZES = {"o": 15, "v": 80}
_MOVE_COST = 100

Symmetry = tuple[int, tuple[int, ...]]
"""A sign and an order of the indices that together leave a tensor as it is."""


@dataclass(frozen=True, order=True)
class Node:
    """A tensor that is given by name, or the product of two `factors`."""

    name: str
    spaces: str = field(compare=False)
    symmetries: tuple[Symmetry, ...] = field(default=(), compare=False, repr=False)
    factors: tuple["Node", ...] = field(default=(), compare=False, repr=False)
    subscripts: str = field(default="", compare=False)
    """As for `np.einsum`."""

    @property
    def is_wide(self) -> bool:
        """A product with four particles, which is never whole."""
        return bool(self.factors) and self.spaces == "vvvv"

    @property
    def is_square(self) -> bool:
        """A product of a tensor with itself, which is a symmetric matrix between its pairs of indices."""
        return (
            bool(self.factors) and self.factors[0] == self.factors[1] and (1, (2, 3, 0, 1)) in self.symmetries
        )


class Labelled(NamedTuple):
    """sign × node[letters]."""

    sign: int
    node: Node
    letters: str


def named(name: str, spaces: str, letters: str) -> Labelled:
    """An amplitude, f_ia or a vertex such as 'V', with its indices in their one stored order."""
    if len(spaces) == 2:
        return Labelled(1, Node(name, "ov", ((1, (0, 1)),)), letters if spaces == "ov" else letters[::-1])
    sign, halves = 1, []
    for half in (slice(2), slice(2, 4)):
        turn = -1 if spaces[half] == "vo" else 1
        sign *= turn
        halves.append((spaces[half][::turn], letters[half][::turn]))
    first, second = sorted(halves, key=lambda half: half[0])
    spaces = first[0] + second[0]
    bra, ket = ([(1, (p, p + 1))] + [(-1, (p + 1, p))] * (spaces[p] == spaces[p + 1]) for p in (0, 2))
    orders = [(bra, ket)] + [(ket, bra)] * (first[0] == second[0])
    symmetries = tuple((s * t, x + y) for order in orders for (s, x), (t, y) in product(*order))
    return Labelled(sign, Node(name + spaces * name.isupper(), spaces, symmetries), first[1] + second[1])


def multiplied(left: Labelled, right: Labelled) -> Labelled:
    """Summed over the letters that they share."""
    sign, node, places = _standard(left.node, right.node, tuple(map(right.letters.find, left.letters)))
    letters = left.letters + right.letters
    return Labelled(sign * left.sign * right.sign, node, "".join(letters[place] for place in places))


@cache
def _standard(left: Node, right: Node, partners: tuple[int, ...]) -> tuple[int, Node, tuple[int, ...]]:
    """The sign and node of the product, and for each of its indices the place among those of both factors."""
    count = len(partners)
    left_places = [place if partner < 0 else count + partner for place, partner in enumerate(partners)]
    operands = (left, left_places), (right, list(range(count, count + len(right.spaces))))
    forms = [
        ([y.index(p) if p in y else -1 for p in x], x_sign * y_sign, x, y)
        for (first, own), (second, other) in (operands, operands[::-1])
        if first <= second
        for (x_sign, x), (y_sign, y) in product(_orders(first, own), _orders(second, other))
    ]
    joints, sign, x, y = min(forms)
    out = [p for p in x + y if (p in x) != (p in y)]
    # Each other way to write the product in its standard form is a symmetry of it.
    symmetries = {
        (sign * other_sign, tuple(out.index(p) for p in other_x + other_y if p in out))
        for other_joints, other_sign, other_x, other_y in forms
        if other_joints == joints
    }
    letter_of = dict(zip(dict.fromkeys(x + y), ascii_letters, strict=False))
    subscripts = "{},{}->{}".format(*("".join(letter_of[p] for p in places) for places in (x, y, out)))
    spaces, factors = "".join((left.spaces + right.spaces)[p] for p in out), tuple(sorted((left, right)))
    name = f"({factors[0].name} {factors[1].name} {subscripts})"
    return sign, Node(name, spaces, tuple(sorted(symmetries)), factors, subscripts), tuple(out)


def _orders(node: Node, places: list[int]) -> list[tuple[int, list[int]]]:
    return [(sign, [places[axis] for axis in order]) for sign, order in node.symmetries]


def cheapest_trees(diagrams: Sequence[Sequence[Labelled]], free: set[Node]) -> list[Labelled]:
    """For each diagram, the product of its tensors. A product that is `free`, or in another tree, costs 0.

    Each tree is chosen twice, so that the first can share the products of the last.
    """
    uses, trees = Counter(free), dict[int, Labelled]()
    for place, tensors in [*enumerate(diagrams)] * 2:
        if place in trees:
            uses -= Counter(products_in(trees[place].node, free))
        trees[place] = _cheapest_tree(tensors, uses)
        uses.update(products_in(trees[place].node, free))
    return list(trees.values())


def _cheapest_tree(tensors: Sequence[Labelled], known: Container[Node]) -> Labelled:
    best: dict[int, tuple[float, Labelled]] = {1 << n: (0, one) for n, one in enumerate(tensors)}
    """For each set of the tensors, as bits."""
    for size in range(2, len(tensors) + 1):
        for members in (sum(1 << n for n in some) for some in combinations(range(len(tensors)), size)):
            options = []
            for part, (left_cost, left) in best.items():
                if part | members == members and part < members - part and members - part in best:
                    right_cost, right = best[members - part]
                    shared = sum(p in right.letters for p in left.letters)
                    if shared and len(left.letters + right.letters) - 2 * shared <= 4:
                        both = multiplied(left, right)
                        cost = 0 if both.node in known else left_cost + right_cost + _cost(both.node)
                        options.append((cost, both))
            if options:
                best[members] = min(options)
    if best.get(whole := (1 << len(tensors)) - 1, (inf,))[0] == inf:
        written = " ".join(f"{one.node.name}[{one.letters}]" for one in tensors)
        raise ValueError(f"every order of the products in {written} costs more than o²v⁴")
    return best[whole][1]


@cache
def _cost(node: Node) -> float:
    spaces = [one.spaces for one in (node, *node.factors)]
    particles = "".join(spaces).count("v") // 2
    # The integrals apply <ab||cd> over two of its indices.
    awkward = (
        any(one.name == "Vvvvv" for one in node.factors) and len(spaces[1] + spaces[2]) - len(spaces[0]) != 4
    )
    if particles > 4 or awkward or (node.is_wide and "vvvv" in spaces[1:]):
        return inf
    sizes = [prod(_SIZES[space] for space in one) for one in spaces]
    return int(prod(sizes) ** 0.5) + _MOVE_COST * sum(sizes)


def products_in(node: Node, free: Container[Node] = ()) -> Iterator[Node]:
    """Each after its factors. Those that are `free` are left out, with their factors."""
    if node.factors and node not in free:
        for factor in node.factors:
            yield from products_in(factor, free)
        yield node
