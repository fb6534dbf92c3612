"""The two entry points of the Psi4 plugin. Neither imports Psi4 until it is called."""

import warnings
from typing import Any

from ._base.errors import DiagMCWarning


def register() -> None:
    """Add the DiagMC methods and options to Psi4.

    This runs inside `import psi4`, which must succeed regardless, so a failure is only a warning.
    """
    try:
        from ._plugin import registration

        registration.register()
    except Exception as error:
        warnings.warn(
            f"The DiagMC methods could not be added to Psi4: {error!r}", DiagMCWarning, stacklevel=2
        )


def energy_with_error(name: Any, *, combined_error: float | None = None, **kwargs: Any) -> tuple[Any, ...]:
    """Run `psi4.energy(name, **kwargs)`, and return the energy and its standard error, in Eh.

    Use it for counterpoise corrections, extrapolations and focal points, whose error bar Psi4 drops.
    `combined_error` is the error wanted on the combined number, which the sub-jobs then share.
    With `return_wfn=True` the wavefunction comes third.
    """
    from ._plugin import driver

    return driver.energy_with_error(name, combined_error, kwargs)
