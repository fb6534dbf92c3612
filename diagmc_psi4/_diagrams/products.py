"""Closed diagrams as trees of products of two tensors, written so that equal products look alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, product
from math import prod
from string import ascii_letters
from typing import NamedTuple

# Trees are chosen for these sizes. Moving an element costs about as much as this many multiplications.
_SIZES = {"o": 15, "v": 80}
_MOVE_COST = 100


@dataclass(frozen=True, order=True)
class Node:
    """A tensor that is given by name, or the product of two `factors`."""

    name: str
    spaces: str = field(compare=False)
    antisymmetric: tuple[tuple[int, int], ...] = field(default=(), compare=False)
    factors: tuple["Node", ...] = field(default=(), compare=False, repr=False)
    subscripts: str = field(default="", compare=False)
    """As for `np.einsum`."""


class Labelled(NamedTuple):
    """sign × node[letters]."""

    sign: int
    node: Node
    letters: str


def named(name: str, spaces: str, letters: str) -> Labelled:
    """An amplitude, f_ia or the integrals 'V', with its indices in their one stored order."""
    if len(spaces) == 2:
        return Labelled(1, Node(name, "ov"), letters if spaces == "ov" else letters[::-1])
    sign, halves = 1, []
    for half in (slice(2), slice(2, 4)):
        turn = -1 if spaces[half] == "vo" else 1
        sign *= turn
        halves.append((spaces[half][::turn], letters[half][::turn]))
    first, second = sorted(halves, key=lambda half: half[0])
    spaces = first[0] + second[0]
    pairs = tuple((p, p + 1) for p in (0, 2) if spaces[p] == spaces[p + 1])
    return Labelled(sign, Node(name + spaces * (name == "V"), spaces, pairs), first[1] + second[1])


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
        (first, second, [y.index(p) if p in y else -1 for p in x], x_sign * y_sign, x, y)
        for (first, own), (second, other) in (operands, operands[::-1])
        if first <= second
        for (x_sign, x), (y_sign, y) in product(_orders(first, own), _orders(second, other))
    ]
    first, second, _, sign, x, y = min(forms)
    out = [p for p in x + y if (p in x) != (p in y)]
    letter_of = dict(zip(dict.fromkeys(x + y), ascii_letters, strict=False))
    subscripts = "{},{}->{}".format(*("".join(letter_of[p] for p in places) for places in (x, y, out)))
    pairs = tuple(
        (out.index(places[p]), out.index(places[q]))
        for node, places in ((first, x), (second, y))
        for p, q in node.antisymmetric
        if places[p] in out and places[q] in out
    )
    spaces = "".join((left.spaces + right.spaces)[p] for p in out)
    node = Node(f"({first.name} {second.name} {subscripts})", spaces, pairs, (first, second), subscripts)
    return sign, node, tuple(out)


def _orders(node: Node, places: list[int]) -> Iterator[tuple[int, list[int]]]:
    for swaps in product((False, True), repeat=len(node.antisymmetric)):
        turned = list(places)
        for (p, q), swap in zip(node.antisymmetric, swaps, strict=True):
            if swap:
                turned[p], turned[q] = turned[q], turned[p]
        yield (-1) ** sum(swaps), turned


def cheapest_tree(tensors: Sequence[Labelled], known: set[Node]) -> Labelled:
    """The product of all. Those that are `known` cost nothing, and none has more than four indices."""
    best: dict[frozenset[int], tuple[int, Labelled]] = {
        frozenset([n]): (0, one) for n, one in enumerate(tensors)
    }
    for size in range(2, len(tensors) + 1):
        for members in map(frozenset, combinations(range(len(tensors)), size)):
            options = []
            for part, (left_cost, left) in best.items():
                if part < members and min(members) in part and members - part in best:
                    right_cost, right = best[members - part]
                    if _affordable(left, right):
                        both = multiplied(left, right)
                        options.append(
                            (0 if both.node in known else left_cost + right_cost + _cost(both.node), both)
                        )
            if options:
                best[members] = min(options)
    return best[frozenset(range(len(tensors)))][1]


def _affordable(left: Labelled, right: Labelled) -> bool:
    summed = set(left.letters) & set(right.letters)
    free = [
        space
        for one in (left, right)
        for p, space in zip(one.letters, one.node.spaces, strict=True)
        if p not in summed
    ]
    # The integrals apply <ab||cd> over two of its indices.
    awkward = "vvvv" in (left.node.spaces, right.node.spaces) and len(summed) != 2
    return bool(summed) and len(free) <= 4 and free.count("v") < 4 and not awkward


def _cost(node: Node) -> int:
    sizes = [prod(_SIZES[space] for space in one.spaces) for one in (node, *node.factors)]
    return int(prod(sizes) ** 0.5) + _MOVE_COST * sum(sizes)


def products_in(node: Node, known: set[Node]) -> Iterator[Node]:
    """Those not yet `known`, each after its factors. They are added to `known`."""
    if node.factors and node not in known:
        for factor in node.factors:
            yield from products_in(factor, known)
        known.add(node)
        yield node
