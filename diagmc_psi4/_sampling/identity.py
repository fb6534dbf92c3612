"""What a job computes, in numbers that do not depend on the choice of orbitals.

Blocks of sums estimate the same energies whatever the orbitals' signs, and however degenerate ones are
rotated. So blocks may be pooled whenever these numbers agree to within the noise of an SCF.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.methods import METHODS, Method, plain_method

REFERENCE_TOLERANCE = 1e-6
ORBITAL_TOLERANCE = 5e-5
"""Orbital energies are of first order in the error of an SCF."""
BIAS_SHARE = 0.1
"""Of an error bar, that pooling the draws of two nearly equal Hamiltonians may add to the energy."""
_SPACES = ("occupied", "virtual")


def agree(first: float, second: float) -> bool:
    """For correlation energies and other sums over integrals."""
    return math.isclose(first, second, rel_tol=5e-6, abs_tol=1e-6)


@dataclass(frozen=True)
class Identity:
    order: int
    scheme: str
    exact_topologies: list[int]
    unphysical_penalty: float | None
    origin: dict[str, str]
    """Only names a difference: a moved molecule or a renamed file is still the same job."""
    reference_energy: float
    orbital_energies: dict[str, list[float]]
    """Sorted, for each space such as 'alpha occupied'."""
    layout: list[list[int]]
    """The irreps of each set of orbitals as stored. Tuning carries over only between equal layouts."""
    invariants: dict[str, float] = field(default_factory=dict)
    """Sums over the two-electron integrals; empty until those are prepared."""
    method_name: str = ""
    """Empty for MPn."""

    def difference(self, other: "Identity") -> str | None:
        """What `other` has that is different, as in 'a different basis (6-31G, not STO-3G)'."""
        if named := named_difference(self.options, other.options):
            return named
        measured = self._measured_difference(other)
        return measured and " and ".join(
            filter(None, (named_difference(self.origin, other.origin), measured))
        )

    @property
    def method(self) -> Method:
        return METHODS[self.method_name] if self.method_name else plain_method(self.order)

    @property
    def options(self) -> dict[str, object]:
        return options_of(self.method, self.scheme, self.exact_topologies)

    def drift(self, other: "Identity") -> float:
        """A generous bound on the relative change of a term, between jobs that have no `difference`."""
        changes = [0.0]
        for spin in ("alpha", "beta"):
            own, theirs = (
                [one.orbital_energies[f"{spin} {space}"] for space in _SPACES] for one in (self, other)
            )
            if all(own):
                shift = np.abs(np.concatenate(own) - np.concatenate(theirs)).max()
                changes.append(shift / (own[1][0] - own[0][-1] or 1.0))
        scale = abs(self.invariants.get("second-order energy", 0.0))
        for name in self.invariants.keys() & other.invariants.keys():
            # A term has up to three times as many integrals as the second order.
            change = 3 * abs(self.invariants[name] - other.invariants[name])
            changes.append(change / (max(abs(self.invariants[name]), scale) or 1.0))
        return float(max(changes))

    def _measured_difference(self, other: "Identity") -> str | None:
        for space, energies in self.orbital_energies.items():
            if (count := len(other.orbital_energies[space])) != len(energies):
                return f"a different number of active {space} orbitals ({count}, not {len(energies)})"
        if abs(self.reference_energy - other.reference_energy) > REFERENCE_TOLERANCE:
            return _changed("reference energy", self.reference_energy, other.reference_energy)
        for space, energies in self.orbital_energies.items():
            for own, theirs in zip(energies, other.orbital_energies[space], strict=True):
                if abs(own - theirs) > ORBITAL_TOLERANCE:
                    return _changed(f"{space} orbital energy", own, theirs)
        for name, value in self.invariants.items():
            if not agree(value, other.invariants.get(name, value)):
                return _changed(name, value, other.invariants[name])
        return None


def _changed(name: str, own: float, theirs: float) -> str:
    return f"a different {name} ({theirs:.8f}, not {own:.8f})"


def options_of(method: Method, scheme: str, exact_topologies: Sequence[int]) -> dict[str, object]:
    """The part of an identity that is known before there is a Hamiltonian."""
    weights = "MPn" if method.is_plain else method.name.upper()
    topologies = list(exact_topologies)
    return {"order": method.order, "method": weights, "scheme": scheme, "set of exact topologies": topologies}


def named_difference(own: Mapping[str, object], theirs: Mapping[str, object]) -> str:
    return " and ".join(
        f"a different {name} ({theirs[name]}, not {value})"
        for name, value in own.items()
        if theirs.get(name, value) != value
    )
