"""The entry points of the Psi4 plugin. None imports Psi4 until it is called."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from ._base.errors import DiagMCWarning
from ._results.differences import Differences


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


def energy_with_error(
    name: Any, *, combined_error: float | str | None = None, **kwargs: Any
) -> tuple[Any, ...]:
    """Run `psi4.energy(name, **kwargs)`, and return the energy and its standard error, in Eh.

    Use it for counterpoise corrections, extrapolations and focal points, whose error bar Psi4 drops.
    `combined_error` is the error wanted on the combined number, which the sub-jobs then share.
    With `return_wfn=True` the wavefunction comes third.
    """
    from ._plugin import driver

    return driver.energy_with_error(name, combined_error, kwargs)


def reaction_energies(
    method: Any,
    molecules: Mapping[Any, Any],
    reactions: Iterable[str] | None = None,
    combined_error: float | str | None = None,
    **keywords: Any,
) -> Differences:
    """Return a table that maps each reaction to a row with its `energy` and its standard `error`, in Eh.

    `method` and the keywords are those of `psi4.energy`. `molecules` maps names to Psi4 molecules or geometry
    strings. `reactions` holds texts such as '3 SO2 -> 3 S + 2 O3'. Without it, each molecule is compared with
    the first, and the keys are the names. `combined_error` is the error wanted for every difference, such as
    '0.05 kcal/mol', and is by default `diagmc_target_error`. See docs/reactions.md.
    """
    from ._plugin.reactions import reaction_energies as run

    return run(method, molecules, reactions, combined_error, keywords)
