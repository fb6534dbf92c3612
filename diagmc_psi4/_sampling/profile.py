"""Describes a sampler as plain data, which a checkpoint can hold."""

from dataclasses import dataclass

from .._base.methods import Method
from .terms import Sampler, Term


@dataclass(frozen=True)
class Profile:
    """A profile holds the properties of a `Sampler`, whose docstrings explain the fields."""

    name: str
    terms: tuple[Term, ...]
    updates: tuple[str, ...]
    step_cost: float
    shortest_chain: int
    trusted_steps: int

    @classmethod
    def of(cls, sampler: Sampler, method: Method | None = None) -> "Profile":
        return cls(
            sampler.name,
            tuple(term.in_method(method) for term in sampler.terms),
            tuple(sampler.updates),
            float(sampler.step_cost),
            max(1, int(sampler.shortest_chain)),
            max(1, int(sampler.trusted_steps)),
        )

    @property
    def width(self) -> int:
        """Return the number of columns that the sums of one block take in a tally."""
        return 2 + 3 * len(self.terms) + 2 * len(self.updates)
