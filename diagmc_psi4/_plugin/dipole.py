"""The procedure behind `properties('diagmc-…')`: the dipole moment, by finite differences in a field.

Psi4's `perturb_dipole` adds +μ·F to the Hamiltonian. So for a molecule of charge q, the dipole about the
point R that `properties_origin` names is

    μ_x = [E(+F_x) − E(−F_x)] / (2 F_x) − q R_x.

Each field has an SCF of its own, so the orbitals relax.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from psi4 import constants, core

from .._base.arrays import Floats
from .._readers.psi4 import versions
from .._readers.psi4.state import temporary_options
from .._readers.psi4.wavefunction import WAVEFUNCTION_NAME
from .._results.latest import remember
from .._results.report import INDENT
from .._results.result import energy_of, method_of, methods_in
from .calls import Call, pushed, running_calls
from .method import print_out, results_collected, run_diagmc, warn
from .refusals import FIELD, check_properties
from .variables import with_plain_names


def run_dipole(name: str, **kwargs: Any) -> Any:
    """Compute the dipole of the method and of those that follow from it, and return the wavefunction."""
    check_properties(kwargs)
    kwargs.pop("properties", None)
    with pushed(running_calls, running_calls[-1] if running_calls else Call(composite=True)):
        with results_collected() as results:
            wfn = run_diagmc(name, **kwargs)
        own, methods = method_of(results[0]), methods_in(results[0])
        variables = core.scalar_variables() | core.array_variables()

        def energies_in(field: Floats) -> Floats:
            options = {"PERTURB_WITH": "DIPOLE", "PERTURB_DIPOLE": (_own_field() + field).tolist()}
            with (
                temporary_options(PERTURB_H=True, DIAGMC_COMPARE=False, **options),
                results_collected() as last,
            ):
                run_diagmc(name, **kwargs)
            return last[0].reference_energy + np.array([energy_of(last[0], one)[0] for one in methods])

        slopes = np.zeros((len(methods), 3))
        for axis, integrals in enumerate(core.MintsHelper(wfn.basisset()).so_dipole()):
            if integrals.symmetry() == 0:  # the other components vanish
                field = FIELD * np.eye(3)[axis]
                slopes[:, axis] = (energies_in(field) - energies_in(-field)) / (2 * FIELD)

    # The field's potential vanishes at (0, 0, 0), so the slopes are dipoles about that point.
    slopes -= wfn.molecule().molecular_charge() * _origin(wfn.molecule())
    core.clean_variables()
    for variable, value in variables.items():
        core.set_variable(variable, value)
    dipoles = {method.label: slope for method, slope in zip(methods, slopes, strict=True)}
    for label, dipole in (dipoles | dict.fromkeys((name.upper(), "CURRENT"), dipoles[own.label])).items():
        for variable, value in with_plain_names(versions.dipole_variables(label, dipole)).items():
            core.set_variable(variable, value)
            wfn.set_variable(variable, value)
    remember(results[0])
    print_out(_report(own.label, dipoles[own.label]))
    return wfn


def around_oeprop(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Run `oeprop`, with a warning if the wavefunction is ours, since its density is not correlated."""
    wfn = args[0] if args else kwargs.get("wfn")
    if isinstance(wfn, core.Wavefunction) and wfn.name() == WAVEFUNCTION_NAME:
        warn(
            "This wavefunction holds the density of the reference determinant, so these are not correlated "
            "properties. For the method's own dipole, call properties with its name."
        )
    return original(*args, **kwargs)


def _origin(molecule: Any) -> Floats:
    """Return the point [xyz] that `properties_origin` names, in bohr. The SCF has refused any bad value."""
    origin = core.get_option("SCF", "PROPERTIES_ORIGIN")
    if len(origin) == 1:
        weight = molecule.mass if origin[0].upper() == "COM" else molecule.charge
        weights = [weight(atom) for atom in range(molecule.natom())]
        return np.average(molecule.geometry().to_array(), axis=0, weights=weights)
    bohr = constants.bohr2angstroms if molecule.units() == "Angstrom" else 1.0
    return np.array(origin or (0, 0, 0), dtype=float) / bohr


def _own_field() -> Floats:
    """Return the field [xyz] that the user has set, in atomic units."""
    if not core.get_option("SCF", "PERTURB_H"):
        return np.zeros(3)
    return np.array(core.get_option("SCF", "PERTURB_DIPOLE"), dtype=float)


def _report(label: str, dipole: Floats) -> str:
    lines = [f"{'':<8}{'X':>12}{'Y':>12}{'Z':>12}{'Total':>12}"]
    for unit, values in (("[e a0]", dipole), ("[D]", versions.DEBYE * dipole)):
        lines.append(f"{unit:<8}" + "".join(f"{value:12.5f}" for value in (*values, np.linalg.norm(values))))
    lines += ["", f"From central differences in fields of {FIELD:g} au, with relaxed orbitals."]
    return (
        f"\n  ==> {label} Dipole <==\n\n"
        + "".join(f"{INDENT}{line}".rstrip() + "\n" for line in lines)
        + "\n"
    )
