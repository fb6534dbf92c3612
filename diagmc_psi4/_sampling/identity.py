"""Recognises a job by numbers that do not depend on the choice of orbitals.

Samples estimate the same energies whatever the signs of the orbitals, and however degenerate orbitals are
rotated among themselves. So the samples of two runs may be pooled whenever these numbers agree to within the
noise of an SCF.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.methods import METHODS, Method, plain_method

REFERENCE_TOLERANCE = 1e-6
ORBITAL_TOLERANCE = 5e-5
"""Orbital energies get a wider tolerance (in Eh), because they are of first order in an SCF's error."""
BIAS_SHARE = 0.1
"""Pooling the samples of two nearly equal Hamiltonians may bias the energy by this share of its error."""
_SPACES = ("occupied", "virtual")


def agree(first: float, second: float) -> bool:
    """Return whether two correlation energies, or other sums over integrals, are equal within SCF noise."""
    return math.isclose(first, second, rel_tol=5e-6, abs_tol=1e-6)


@dataclass(frozen=True)
class Identity:
    """A checkpoint recognises its job by these options and orbital-invariant numbers."""

    order: int
    scheme: str
    exact_topologies: list[int]
    unphysical_penalty: float | None
    origin: dict[str, str]
    """The molecule, basis or file. It only helps to name a difference: a renamed file is the same job."""
    reference_energy: float
    orbital_energies: dict[str, list[float]]
    """The sorted orbital energies of each space, such as 'alpha occupied'."""
    layout: list[list[int]]
    """The irreps of each set of orbitals as stored. A sampler's tuning is reused only if these are equal."""
    invariants: dict[str, float] = field(default_factory=dict)
    """Orbital-invariant sums over the two-electron integrals. There are none until those are prepared."""
    method_name: str = ""
    """The name of the method, which is left empty for plain MPn."""

    def difference(self, other: "Identity") -> str | None:
        """Return how `other` differs, as in 'a different basis (6-31G, not STO-3G)', or else None."""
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
        """Return a generous bound on the relative change of a term, for two jobs with no `difference`.

        It is the larger of two changes: the shift of an orbital energy divided by the HOMO-LUMO gap, and the
        relative change of a sum over the integrals.
        """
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
        """Return the first difference in orbital counts, energies or integral sums, if there is one."""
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
    """Return the part of an identity that is known before there is a Hamiltonian."""
    weights = "MPn" if method.is_plain else method.name.upper()
    topologies = list(exact_topologies)
    return {"order": method.order, "method": weights, "scheme": scheme, "set of exact topologies": topologies}


def named_difference(own: Mapping[str, object], theirs: Mapping[str, object]) -> str:
    """Return in words the entries in which `theirs` differs from `own`, or an empty string."""
    return " and ".join(
        f"a different {name} ({theirs[name]}, not {value})"
        for name, value in own.items()
        if theirs.get(name, value) != value
    )
