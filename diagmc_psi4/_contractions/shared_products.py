"""Evaluates trees of contractions. Each intermediate is computed once, and kept until its last use."""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from functools import partial
from typing import NamedTuple

from .._base.parallel import spans
from .._theory.products import Node
from .contraction import contract
from .tensors import Tensor


class Recipe(NamedTuple):
    """How to compute an intermediate: `make` is called with the tensor of each of the `needs`."""

    needs: tuple[Node, ...]
    make: Callable[..., Tensor]


class SharedProducts:
    """The intermediates of several trees, with a count of the uses that each has left."""

    def __init__(
        self,
        roots: Iterable[Node],
        given: Callable[[Node], Tensor],
        shortcuts: Mapping[Node, Recipe],
        symmetric: Container[Node] = (),
    ) -> None:
        """Count the uses. `roots` lists each node as often as it will be taken, and `given` supplies the
        leaves.

        `shortcuts` replace plain contractions. The `symmetric` nodes are symmetric in the sense of
        `contract`, although their factors do not show it.
        """
        self._given, self._shortcuts, self._symmetric = given, shortcuts, symmetric
        self._uses, self._kept = Counter(roots), dict[Node, Tensor]()
        self._users = defaultdict[Node, list[Node]](list)
        waiting = list(self._uses)
        while waiting:
            for factor in self._recipe(node := waiting.pop()).needs:
                if factor not in self._uses:
                    waiting.append(factor)
                self._uses[factor] += 1
                self._users[factor].append(node)

    def take(self, node: Node) -> Tensor:
        """Return the tensor of a node, and free it if this is its last use."""
        if not node.factors:
            return self._given(node)
        self._make(node)
        self._uses[node] -= 1
        return self._kept[node] if self._uses[node] > 0 else self._kept.pop(node)

    def _make(self, node: Node) -> None:
        """Compute a node. If it is large, compute its small users too, so that it can be freed soon."""
        needs, make = self._recipe(node)
        for factor in needs:
            if factor.factors and self._is_due(node):
                self._make(factor)
        if self._is_due(node):
            self._kept[node] = make(*map(self.take, needs))
            for user in self._users[node] if _is_large(node) else ():
                if self._is_due(user) and self._is_near(user):
                    self._make(user)

    def _is_due(self, node: Node) -> bool:
        """Return whether the node will still be used and has not been computed."""
        return self._uses[node] > 0 and node not in self._kept

    def _is_near(self, node: Node) -> bool:
        """Return whether the node can be had without computing a large intermediate."""
        if not node.factors or node in self._kept:
            return True
        needs = self._recipe(node).needs
        return bool(needs) and not _is_large(node) and all(map(self._is_near, needs))

    def _recipe(self, node: Node) -> Recipe:
        if node in self._shortcuts:
            return self._shortcuts[node]
        if any(factor.is_wide for factor in node.factors):
            needs = [
                one for factor in node.factors for one in (factor.factors if factor.is_wide else [factor])
            ]
            return Recipe(tuple(needs), partial(_by_windows, node))
        symmetric = node in self._symmetric or node.is_square
        return Recipe(
            node.factors,
            lambda x, y: contract(node.subscripts, x, y, shared=True, symmetric=symmetric).stored(),
        )


def _is_large(node: Node) -> bool:
    """Return whether the node has at least o²v² elements."""
    return len(node.spaces) == 4 and node.spaces.count("v") >= 2


def _by_windows(node: Node, *tensors: Tensor) -> Tensor:
    """Contract a node whose factors are too large to hold, for a few values of a summed virtual at a time.

    Each slice of such a factor is about as large as <ia||bc>.
    """
    inputs = node.subscripts.split("->")[0].split(",")
    split, orbitals = next(p for p in inputs[0] if p in inputs[1]), tensors[0].system.orbitals

    def share(window: slice) -> Tensor:
        def narrowed(tensor: Tensor, letters: str, letter: str) -> Tensor:
            return tensor[tuple(window if p == letter else slice(None) for p in letters)]

        given, operands = iter(tensors), []
        for factor, letters in zip(node.factors, inputs, strict=True):
            if factor.is_wide:
                *own, out = factor.subscripts.replace("->", ",").split(",")
                halves = [narrowed(next(given), half, out[letters.index(split)]) for half in own]
                operands.append(contract(factor.subscripts, halves[0], halves[1]))
            else:
                operands.append(narrowed(next(given), letters, split))
        return contract(node.subscripts, operands[0], operands[1]).stored()

    first, *others = spans(max(one.nvir for one in orbitals), max(one.nocc for one in orbitals))
    total = share(first)
    for window in others:
        total = (total + share(window)).stored()
    return total
