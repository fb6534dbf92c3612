"""The units in which a target error may be given, and in which energy differences are shown.

The conversion factors are QCElemental's. Psi4 brings that package, but `compute` and the command line work
without it, so it is imported only when a factor is needed.
"""

import re

from .errors import DiagMCError

_UNITS: dict[str, tuple[float, str | None]] = {
    "Eh": (1.0, None),
    "hartree": (1.0, None),
    "mEh": (1e3, None),
    "uEh": (1e6, None),
    "µEh": (1e6, None),
    "kcal/mol": (1.0, "hartree2kcalmol"),
    "kJ/mol": (1.0, "hartree2kJmol"),
    "eV": (1.0, "hartree2ev"),
    "meV": (1e3, "hartree2ev"),
    "cm-1": (1.0, "hartree2wavenumbers"),
}
"""The two factors whose product is one hartree in each unit: a number, and a constant of QCElemental."""
# Psi4 changes the case of text, so case cannot matter.
_BY_FOLDED_NAME = {name.casefold(): factors for name, factors in _UNITS.items()}
_QUANTITY = re.compile(rf"(.*[\d.])\s*({'|'.join(map(re.escape, _BY_FOLDED_NAME))})")
UNIT_NAMES = "mEh, uEh, kcal/mol, kJ/mol, eV, meV or cm-1"
"""The units as a message lists them."""


def split_unit(text: str) -> tuple[str, str | None]:
    """Return the number and the unit of a text such as '0.05 kcal/mol'. The unit is None if there is none."""
    if text.rstrip().endswith("MeV"):
        raise DiagMCError(
            f"{text!r} would be read as meV. A unit assumes a Hamiltonian in Eh; for one in MeV, give the "
            "target as a plain number."
        )
    match = _QUANTITY.fullmatch(re.sub(r"\s*/\s*", "/", text.strip().casefold()))
    return (match[1], match[2]) if match else (text, None)


def per_hartree(unit: str) -> float:
    """Return the size of one hartree in this unit."""
    factor, constant = _BY_FOLDED_NAME[unit.casefold()]
    if constant is None:
        return factor
    try:
        from qcelemental import constants
    except ImportError:
        raise DiagMCError(
            f"Converting {unit} needs QCElemental. Install it with `pip install qcelemental`, or give the "
            "energy in Eh or mEh."
        ) from None
    return factor * getattr(constants, constant)
