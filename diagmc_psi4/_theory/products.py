"""Choose the order in which to contract the tensors of closed diagrams, two at a time.

This is the job of `np.einsum_path`, with two additions. Each product is written in a standard form, using the
permutational symmetry of its factors, so that equal intermediates of different diagrams are recognised and
computed once. And no product may cost more than o²v⁴. The tensors are real.
"""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, product
from math import inf, prod
from string import ascii_letters
from typing import NamedTuple

_SIZES = {"o": 15, "v": 80}
"""The typical numbers of occupied and virtual orbitals for which the contraction order is chosen."""
_MOVE_COST = 100
"""The number of multiplications that take about as long as moving one element in memory."""

Symmetry = tuple[int, tuple[int, ...]]
"""A sign and a permutation of the indices that together leave a tensor unchanged."""


@dataclass(frozen=True, order=True)
class Node:
    """A node of a contraction tree: a tensor that is given by name, or the product of two `factors`."""

    name: str
    spaces: str = field(compare=False)
    """The space of each index: 'o' for occupied and 'v' for virtual."""
    symmetries: tuple[Symmetry, ...] = field(default=(), compare=False, repr=False)
    factors: tuple["Node", ...] = field(default=(), compare=False, repr=False)
    subscripts: str = field(default="", compare=False)
    """The product of the two factors, as subscripts for `np.einsum`."""

    @property
    def is_wide(self) -> bool:
        """Whether this is a product with four virtual indices, which is too large to be stored whole."""
        return bool(self.factors) and self.spaces == "vvvv"

    @property
    def is_square(self) -> bool:
        """Whether this is a tensor times itself, and so a symmetric matrix between pairs of indices."""
        return (
            bool(self.factors) and self.factors[0] == self.factors[1] and (1, (2, 3, 0, 1)) in self.symmetries
        )


class Labelled(NamedTuple):
    """A tensor with a letter on each index, and a sign: sign × node[letters]."""

    sign: int
    node: Node
    letters: str


def named(name: str, spaces: str, letters: str) -> Labelled:
    """Return an amplitude, f_ia or a vertex such as 'V', with its indices permuted to the stored order."""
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
    """Return the product of two tensors, summed over the letters that they share."""
    sign, node, places = _standard(left.node, right.node, tuple(map(right.letters.find, left.letters)))
    letters = left.letters + right.letters
    return Labelled(sign * left.sign * right.sign, node, "".join(letters[place] for place in places))


@cache
def _standard(left: Node, right: Node, partners: tuple[int, ...]) -> tuple[int, Node, tuple[int, ...]]:
    """Return the standard form of a product: its sign, its node, and the origin of each of its indices.

    `partners[n]` is the index of `right` that is contracted with index n of `left`, or −1. An origin counts
    the indices of `left` and then those of `right`.
    """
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
    """Return each equivalent order of a tensor's indices, with its sign."""
    return [(sign, [places[axis] for axis in order]) for sign, order in node.symmetries]


def cheapest_trees(diagrams: Sequence[Sequence[Labelled]], free: set[Node]) -> list[Labelled]:
    """Return the cheapest contraction tree for the tensors of each diagram.

    A product costs nothing if it is in `free` or in another tree. Each tree is chosen twice, so that the
    first diagrams can reuse the products of the last.
    """
    uses, trees = Counter(free), dict[int, Labelled]()
    for place, tensors in [*enumerate(diagrams)] * 2:
        if place in trees:
            uses -= Counter(products_in(trees[place].node, free))
        trees[place] = _cheapest_tree(tensors, uses)
        uses.update(products_in(trees[place].node, free))
    return list(trees.values())


def _cheapest_tree(tensors: Sequence[Labelled], known: Container[Node]) -> Labelled:
    """Return the cheapest tree of one diagram, by dynamic programming over the subsets of its tensors."""
    best: dict[int, tuple[float, Labelled]] = {1 << n: (0, one) for n, one in enumerate(tensors)}
    """The cost and the cheapest tree of each subset of the tensors. A subset is a bit mask."""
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
    """Return the cost of a node's own product in multiplications, or infinity if it is not allowed."""
    spaces = [one.spaces for one in (node, *node.factors)]
    virtual_indices = "".join(spaces).count("v") // 2
    # <ab||cd> is not stored, and can only be contracted over two of its indices at once.
    awkward = (
        any(one.name == "Vvvvv" for one in node.factors) and len(spaces[1] + spaces[2]) - len(spaces[0]) != 4
    )
    if virtual_indices > 4 or awkward or (node.is_wide and "vvvv" in spaces[1:]):
        return inf
    sizes = [prod(_SIZES[space] for space in one) for one in spaces]
    return int(prod(sizes) ** 0.5) + _MOVE_COST * sum(sizes)


def products_in(node: Node, free: Container[Node] = ()) -> Iterator[Node]:
    """Yield the products of a tree, each after its factors. Those in `free` are skipped with their
    factors.
    """
    if node.factors and node not in free:
        for factor in node.factors:
            yield from products_in(factor, free)
        yield node
