"""Keeps the `Result` of Psi4's latest DiagMC energy, since `psi4.energy` returns only a number."""

from .._base.errors import DiagMCError
from .result import Result

_latest: list[Result] = []


def remember(result: Result) -> None:
    """Make this the result that `last_result` returns."""
    _latest[:] = [result]


def last_result() -> Result:
    """Return the `Result` of the latest DiagMC energy that Psi4 finished in this process.

    After a counterpoise correction, an extrapolation or a gradient, that is the last DiagMC sub-job, and
    not the combined energy. After a dipole, it is the energy without the probing fields.
    """
    if not _latest:
        raise DiagMCError(
            "Psi4 has not finished a DiagMC energy in this process. Call psi4.energy('diagmc-mp4') first. "
            "Results of compute are not kept here, since it returns them."
        )
    return _latest[0]
