"""The cost model. A step states what it does and what it keeps alive; here those become seconds and a peak.

The rates are fixed, those of one core of today. No clock is read, so that a seed fixes every choice.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import add

SECONDS_PER_FLOP = 2e-11


@dataclass(frozen=True)
class Cost:
    """Costs can be added, and multiplied by a number."""

    flop: float = 0.0
    """Of matrix products. One in single precision counts half."""
    read: float = 0.0
    """Bytes that pass between memory and the core."""
    written: float = 0.0
    """Bytes of a new table, whose pages must first be mapped."""
    lookups: float = 0.0
    """Reads at scattered places, each of which waits for memory."""
    calls: float = 0.0
    """To NumPy, on arrays too small to count."""

    @property
    def seconds(self) -> float:
        waiting = 1e-10 * self.read + 1e-9 * self.written + 1e-7 * self.lookups + 5e-6 * self.calls
        return float(SECONDS_PER_FLOP * self.flop + waiting)

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*map(add, vars(self).values(), vars(other).values()))

    def __rmul__(self, times: float) -> "Cost":
        return Cost(*(times * count for count in vars(self).values()))

    __array_ufunc__ = None  # so that NumPy's numbers multiply it as Python's do


NOTHING = Cost()


def copies(elements: float) -> Cost:
    """Each is read and written, and found through an index."""
    return Cost(read=20 * elements)


@dataclass(frozen=True)
class Step:
    name: Hashable
    """A `Term`, or the name of a stage in the plan. One named None is not shown."""
    cost: Cost = NOTHING
    keeps: Mapping[str, float] = field(default_factory=dict)
    """The bytes of the arrays that outlive it, by name. A later step can resize one, or free it with 0."""
    work: float = 0.0
    """The most bytes that it holds beside all that is kept."""


def seconds(steps: Iterable[Step]) -> float:
    return sum((step.cost.seconds for step in steps), 0.0)


def kept(steps: Iterable[Step]) -> int:
    """The bytes that are alive after the last."""
    return int(sum({name: size for step in steps for name, size in step.keeps.items()}.values()))


def peak(steps: Sequence[Step]) -> int:
    """The most bytes that are alive at once, if the steps run in this order."""
    return max((kept(steps[: last + 1]) + int(step.work) for last, step in enumerate(steps)), default=0)
