"""Read the electronic state from an FCIDUMP header: ORBSYM, OCC, CLOSED and ISYM, as Molpro writes them."""

import numpy as np

from .._base.arrays import Ints
from .._base.errors import DiagMCError
from .._integrals.orbitals import IRREPS
from .._integrals.packed import NamedState
from .fcidump_text import Header

_IGNORED = (
    "OCC and CLOSED in the header name no determinant that suits NELEC, MS2 and ORBSYM (those of an "
    "active space do not), so they were ignored. Check the occupied orbitals in the report."
)


def symmetry_labels(header: Header, norb: int, interleaved: bool) -> tuple[Ints, ...] | None:
    """Return ORBSYM as one array for each set of orbitals, or None if it does not label every orbital.

    With `interleaved`, the labels of alpha and beta orbitals alternate.
    """
    try:
        labels = np.array(header.integers("ORBSYM"), dtype=np.intp)
    except DiagMCError:
        return None  # Names of irreps, say. Symmetry only saves time.
    return tuple(labels.reshape(norb, -1).T) if len(labels) == norb * (1 + interleaved) else None


def named_state(
    header: Header, labels: tuple[Ints, ...] | None, norb: int, electrons: tuple[int, int]
) -> tuple[NamedState, list[str]]:
    """Return the state that the header names, and a warning if its OCC and CLOSED had to be ignored.

    OCC counts the occupied orbitals of each irrep, and CLOSED the doubly occupied ones. So they give the
    electrons of the majority and of the minority spin.
    """
    irreps = np.broadcast_to(np.array(labels or 1) - 1, (2, norb))
    numbered = bool(irreps.min() >= 0 and irreps.max() < IRREPS)
    isym = "".join(header.entries.get("ISYM", []))
    # Many programs write ISYM=1 whatever the state.
    irrep = int(isym) - 1 if labels and numbered and isym in list("2345678") else None

    try:
        given = [np.array(header.integers(key), dtype=np.intp) for key in ("OCC", "CLOSED")]
    except DiagMCError:
        return NamedState(irreps, (None, None), irrep), [_IGNORED]
    if not any(counts.any() for counts in given):
        return NamedState(irreps, (None, None), irrep), []
    size = max(IRREPS, *map(len, given))
    majority, minority = (
        np.pad(counts, (0, size - len(counts))) if len(counts) else None for counts in given
    )
    if electrons[0] == electrons[1]:  # For a closed shell, either key stands for both.
        majority = minority if majority is None else majority
        minority = majority if minority is None else minority
    counts = (majority, minority) if electrons[0] >= electrons[1] else (minority, majority)
    fits = numbered and all(
        one is None
        or (one.sum() == total and one.min() >= 0 and (one <= np.bincount(row, minlength=size)).all())
        for one, total, row in zip(counts, electrons, irreps, strict=True)
    )
    if fits and (majority is None or minority is None or (minority <= majority).all()):
        return NamedState(irreps, counts, None), []
    return NamedState(irreps, (None, None), irrep), [_IGNORED]
