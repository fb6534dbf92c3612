"""Turn the integrals of a file or of arrays into a `System`.

The steps are to find the occupied orbitals, to check that they solve Hartree-Fock (or to solve it), to make
the orbitals semicanonical, to drop the frozen ones, and to transform the integrals.
"""

from collections.abc import Mapping

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.errors import DiagMCError
from .._base.parallel import matrix_product
from .._integrals.dense import DenseIntegrals
from .._integrals.orbitals import IRREPS
from .._integrals.packed import ROUNDING, PackedHamiltonian, pair_table
from .._integrals.system import System
from .._orbitals.frozen_spaces import FrozenSpaces
from .._orbitals.mean_field import Determinant
from .._orbitals.occupation import find_occupation
from .._orbitals.semicanonical import LOOSELY_CONVERGED, Reference, split_level_warnings

_ZERO_BY_SYMMETRY = 1e-9
"""The largest two-electron integral, in Eh, that may break the symmetry of the orbitals' labels."""
_LISTED_ENERGY_TOLERANCE = 1e-2
"""The largest difference, in Eh, between a file's orbital energies and the diagonal of the Fock matrix.

The listed energies are only a check. A density-fitted SCF moves them by about 1e-3 Eh.
"""


class NotEightfoldError(DiagMCError):
    """The content of a file contradicts the eight-fold symmetry of real orbitals. The text says how."""


def system_from_packed(
    packed: PackedHamiltonian, choice: str, frozen: FrozenSpaces, origin: Mapping[str, str]
) -> System:
    """Return the system of active semicanonical orbitals.

    `choice` is the `orbitals` setting, and `origin` holds the reader's lines for the report.
    """
    frozen.check(packed.electrons, packed.norb)
    occupation, irreps = find_occupation(packed), _irreps(packed)
    determinant = occupation.determinant
    warnings = [*packed.warnings, *_check_eightfold_symmetry(packed)]
    if choice == "solve":
        # Imported here because SciPy's optimisers are slow to import.
        from .._orbitals.scf import solve_hartree_fock

        solution = solve_hartree_fock(packed, determinant, irreps)
        determinant, solved = solution.determinant, solution.rotations
        reference = determinant.reference(irreps)
        notes = reference.notes(choice) | {"orbitals": _describe_solution(reference)}
    else:
        solved, reference = np.array([np.eye(packed.norb)] * packed.spins), determinant.reference(irreps)
        warnings += occupation.warnings
        if choice == "hf":
            warnings += _check_hartree_fock(packed, determinant, reference, occupation.description)
        notes = {"occupied orbitals": occupation.description} | reference.notes(choice)
    warnings += reference.spin_warnings("give ROHF orbitals, and leave out `orbitals` (--orbitals).")

    whole = reference.semicanonical(choice)
    new = [frozen.active(spin) for spin in whole]
    warnings += split_level_warnings(whole, new)
    notes |= frozen.notes
    orbitals = new[0].orbitals, new[-1].orbitals
    rotations = [first @ second.rotation for first, second in zip(solved, new, strict=True)]
    spin_pairs = ((0, 0), (0, 1), (1, 1))
    if packed.spins == 1:
        arrays = dict.fromkeys(spin_pairs, _unpack(packed.integrals(0, 0), rotations[0], rotations[0]))
    else:
        arrays = {(s, t): _unpack(packed.integrals(s, t), rotations[s], rotations[t]) for s, t in spin_pairs}
    integrals = DenseIntegrals(orbitals, arrays)
    return System(determinant.energy, orbitals, integrals, {**origin, **notes}, warnings=tuple(warnings))


def _describe_solution(reference: Reference) -> str:
    """Return the report's line about orbitals that were solved for here."""
    levels = [one.orbitals for one in reference.semicanonical("solve")]
    gaps = [
        one.energies[one.span("v")].min() - one.energies[one.span("o")].max()
        for one in levels
        if one.nocc and one.nvir
    ]
    kind = "RHF" if len(levels) == 1 else "UHF"
    return f"{kind}, solved in the space given" + (f"; HOMO-LUMO gap {min(gaps):.6f} Eh" if gaps else "")


def hartree_fock_score(packed: PackedHamiltonian, fourfold: bool = False) -> int:
    """Return 2 for canonical Hartree-Fock orbitals, 1 for a rotation of them, and 0 for any others.

    `fourfold` reads the integrals with four-fold symmetry. Of two possible readings of the same integrals,
    that with the higher score is taken to be the intended one.
    """
    determinant = find_occupation(packed, fourfold).determinant
    return determinant.is_canonical + determinant.is_solution


def _check_eightfold_symmetry(packed: PackedHamiltonian) -> list[str]:
    """Raise for integrals with only four-fold symmetry, and return a warning if that cannot be decided."""
    if not packed.fourfold_exchange:
        return []
    eightfold, fourfold = hartree_fock_score(packed), hartree_fock_score(packed, True)
    if fourfold > eightfold:
        raise NotEightfoldError(
            "The integrals lack the eight-fold symmetry of real orbitals: the file lists (pq|rs) without "
            "(qp|rs), and the Fock matrix shows that the two differ."
        )
    warning = (
        "The integrals may lack the eight-fold symmetry of real orbitals: the file lists them as if (qp|rs) "
        "differed from (pq|rs), as with plane waves or a pairing model. The two were taken to be equal. If "
        "they are not, the result is that of another Hamiltonian: set symmetry=4 (--symmetry 4)."
    )
    return [warning] if fourfold == eightfold else []


def _check_hartree_fock(
    packed: PackedHamiltonian, determinant: Determinant, reference: Reference, occupied: str
) -> list[str]:
    """Refuse orbitals that are no Hartree-Fock solution, and return a warning if they are a loose one.

    `occupied` describes the occupied orbitals, for the message.
    """
    if reference.kind == "ROHF":
        return []
    couplings, filled = determinant.couplings, determinant.occupations
    if reference.kind is None or reference.is_rotated("hf"):
        couplings = couplings * (filled[:, :, None] != filled[:, None])
    spin, *pair = np.unravel_index(couplings.argmax(), couplings.shape)
    p, q = sorted(pair)  # rounding decides which triangle holds the largest
    which = "" if packed.spins == 1 else ("alpha ", "beta ")[spin]
    finding = (
        f"the Fock matrix couples {which}orbitals {p + 1} and {q + 1} (counting from 1) "
        f"by {couplings.max():.1e}"
    )
    if reference.kind is None:
        raise DiagMCError(
            f"The orbitals are not canonical Hartree-Fock orbitals, nor a rotation of RHF, UHF or ROHF ones: "
            f"{finding}. Occupied: {occupied}. For Kohn-Sham or natural orbitals, orbitals='given' "
            "(--orbitals given) perturbs round this determinant as it is. For lattice sites or atomic "
            "orbitals, orbitals='solve' (--orbitals solve) first solves Hartree-Fock. Check also the number "
            "of electrons, and that the integrals are (pq|rs) in chemists' order."
            + "".join(f" {warning}" for warning in packed.warnings)
        )
    if not reference.is_rotated("hf"):
        check_listed_energies(packed, determinant)
    if couplings.max() <= LOOSELY_CONVERGED * reference.scale:
        return []
    return [
        f"The orbitals are only nearly canonical: {finding}. The series leaves this out, and the error bar "
        "does not cover it. Converge the SCF further, with exact integrals (in Psi4, scf_type pk), or take "
        "it in with orbitals='given' (--orbitals given)."
    ]


def check_listed_energies(packed: PackedHamiltonian, determinant: Determinant) -> None:
    """Refuse a file whose orbital energies differ from the diagonal of the determinant's Fock matrix."""
    if packed.listed_energies is None or packed.shared_orbitals != (packed.spins == 1):
        return
    listed = np.array(packed.listed_energies)
    distances = np.nan_to_num(np.abs(listed - determinant.energies))
    distances[determinant.occupations.sum(axis=1) == 0] = 0
    spin, p = np.unravel_index(distances.argmax(), distances.shape)
    if distances[spin, p] > _LISTED_ENERGY_TOLERANCE and sum(packed.electrons) > 1:
        raise DiagMCError(
            f"The orbital energies are not the canonical Hartree-Fock ones: orbital {p + 1} is listed at "
            f"{listed[spin, p]:.6f}, but the integrals give {determinant.energies[spin, p]:.6f}. "
            "Check the number of electrons; if a level shift is the cause, leave the orbital energies out."
        )


def _irreps(packed: PackedHamiltonian) -> Ints:
    """Return the irreps as [spin, orbital], numbered so that their product is XOR.

    If the integrals obey no known reading of the symmetry labels, all irreps are 0.
    """
    if packed.symmetry_labels is not None:
        labels = np.broadcast_to(packed.symmetry_labels, (2, packed.norb))
        # Molpro and Psi4 count from 1. PySCF counts from 0, and adds tens for linear molecules.
        for irreps in (labels - 1, labels % 10):
            if irreps.min() >= 0 and irreps.max() < IRREPS and _obeys(packed, irreps):
                return irreps
    return np.zeros((2, packed.norb), dtype=np.intp)


def _obeys(packed: PackedHamiltonian, irreps: Ints) -> bool:
    """Return whether every integral that these irreps [spin, orbital] forbid is zero."""
    for h, labels in zip(packed.one_electron, irreps, strict=False):
        if np.abs(h[labels[:, None] != labels]).max(initial=0.0) > ROUNDING * min(1.0, np.abs(h).max()):
            return False
    p, q = np.tril_indices(packed.norb)
    products = irreps[:, p] ^ irreps[:, q]
    return all(
        np.abs(row[products[t] != irrep]).max(initial=0.0) <= _ZERO_BY_SYMMETRY
        for (s, t), integrals in packed.two_electron.items()
        for row, irrep in zip(integrals, products[s], strict=True)
    )


def _unpack(integrals: Floats, left: Floats, right: Floats) -> Floats:
    """Transform the packed integrals [pq, rs] to new orbitals, and return (pq|rs) as [p, q, r, s].

    `left` rotates p and q, and `right` rotates r and s. Both are [old orbital, new orbital]. The last quarter
    of the transformation works in place, so that only one array of size N⁴ is needed.
    """
    old, new = left.shape
    # A rotation that only selects and reorders orbitals needs no products.
    if all(np.count_nonzero(one) == new and (one >= 0).all() for one in (left, right)):
        whole, columns = np.empty((new,) * 4), pair_table(right.argmax(axis=0))
        for p, rows in enumerate(pair_table(left.argmax(axis=0))):
            np.take(integrals[rows], columns, axis=1, out=whole[p], mode="clip")
        return whole
    whole, pairs = np.empty((old, new, new, new)), pair_table(np.arange(old))
    for p, rows in enumerate(pairs):
        block = np.take(integrals[rows], pairs, axis=1)
        for rotation in (left, right, right):  # each rotates the first index, and moves it to the end
            block = matrix_product(block.reshape(old, -1).T, rotation)
        whole[p] = block.reshape(new, new, new)
    for q in range(new):
        whole[:new, q] = matrix_product(left.T, whole[:, q].reshape(old, -1).copy()).reshape(new, new, new)
    return whole[:new]
