"""The ways into the plugin. Psi4 is not imported until one is taken."""

from typing import Any


def register() -> None:
    from ._plugin import registration

    registration.register()


def energy_with_error(name: Any, **kwargs: Any) -> tuple[Any, ...]:
    """Run `psi4.energy(name, **kwargs)`, and return the energy and its standard error, in Eh.

    It serves composite jobs, whose error Psi4 drops: counterpoise, extrapolations and focal points.
    With `return_wfn=True` the wavefunction comes third.
    """
    from ._plugin import composite

    return composite.energy_with_error(name, **kwargs)
