"""The cost model. A step states its work and the arrays that it needs; here those become seconds and a peak.

The rates are fixed, and are those of one current core. No clock is read, so a seed fixes every choice.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import add

SECONDS_PER_FLOP = 2e-11
_SECONDS_PER_BYTE_READ, _SECONDS_PER_BYTE_WRITTEN = 1e-10, 1e-9
_SECONDS_PER_LOOKUP, _SECONDS_PER_CALL = 1e-7, 5e-6
_BYTES_PER_COPY = 20


@dataclass(frozen=True)
class Cost:
    """An amount of work, by its kinds. Costs can be added, and multiplied by a number."""

    flop: float = 0.0
    """The floating-point operations of matrix products. One in single precision counts half."""
    read: float = 0.0
    """The bytes that pass between memory and the core."""
    written: float = 0.0
    """The bytes of new tables, whose pages must first be mapped."""
    lookups: float = 0.0
    """The number of reads at scattered places, each of which waits for memory."""
    calls: float = 0.0
    """The number of calls to NumPy on arrays that are too small to count."""

    @property
    def seconds(self) -> float:
        waiting = _SECONDS_PER_BYTE_READ * self.read + _SECONDS_PER_BYTE_WRITTEN * self.written
        waiting = waiting + _SECONDS_PER_LOOKUP * self.lookups + _SECONDS_PER_CALL * self.calls
        return float(SECONDS_PER_FLOP * self.flop + waiting)

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*map(add, vars(self).values(), vars(other).values()))

    def __rmul__(self, times: float) -> "Cost":
        return Cost(*(times * count for count in vars(self).values()))

    __array_ufunc__ = None  # so that NumPy's numbers multiply it as Python's do


NOTHING = Cost()


def copies(elements: float) -> Cost:
    """Return the cost of copying so many elements, each of which is found through an index."""
    return Cost(read=_BYTES_PER_COPY * elements)


@dataclass(frozen=True)
class Step:
    """One step of a job. All sizes are in bytes."""

    name: Hashable
    """A `Term`, or the name of a stage in the printed plan. A step named None is not printed."""
    cost: Cost = NOTHING
    keeps: Mapping[str, float] = field(default_factory=dict)
    """The size of each array that it builds for the rest of the job. A later step may resize one."""
    work: float = 0.0
    """The size of its temporary arrays, at their largest."""
    needs: Mapping[Hashable, float] = field(default_factory=dict)
    """The size of each intermediate that it reads. That lives from its first such step to its last."""
    passes: float = 0.0
    """How often it reads all four-virtual integrals. Where those are not kept, each pass computes them."""


def seconds(steps: Iterable[Step]) -> float:
    return sum((step.cost.seconds for step in steps), 0.0)


def kept(steps: Iterable[Step]) -> int:
    """Return the bytes that are alive after the last step."""
    return int(sum({name: size for step in steps for name, size in step.keeps.items()}.values()))


def needed_by(steps: Iterable[Step]) -> dict[Hashable, float]:
    """Return the size of each intermediate that any of these steps needs."""
    return {name: size for step in steps for name, size in step.needs.items()}


def alive(steps: Sequence[Step]) -> list[int]:
    """Return, for each step, the most bytes that are alive during it."""
    last_use = {name: place for place, step in enumerate(steps) for name in step.needs}
    arrays: dict[Hashable, float] = {}
    totals = []
    for place, step in enumerate(steps):
        arrays.update([*step.keeps.items(), *step.needs.items()])
        totals.append(int(sum(arrays.values())) + int(step.work))
        for name in step.needs:
            if last_use[name] == place:
                del arrays[name]
    return totals


def peak(steps: Sequence[Step]) -> int:
    """Return the most bytes that are alive at once, if the steps run in this order."""
    return max(alive(steps), default=0)
