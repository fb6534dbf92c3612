"""Turns a `Result` into Psi4's variables, and builds the wavefunction that carries them."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from psi4 import core

from .._base import term_names
from .._base.methods import DROPPED_SINGLES, TRIPLES, Method
from .._base.term_names import SINGLES
from .._readers.psi4.versions import name_wavefunction
from .._readers.psi4.wavefunction import WAVEFUNCTION_NAME
from .._results.result import (
    Result,
    cluster_diagnostics,
    doubles_doubles_energy,
    energy_of,
    method_of,
    methods_in,
    spin_components,
    term_energy,
)
from .options import has_nat_orbs


def total_energy_variable(method: Method) -> str:
    return f"{method.label} TOTAL ENERGY"


def variables_of(result: Result) -> dict[str, float]:
    """Return the Psi4 variables of a single-point job, as docs/options.md lists them."""
    reference, series = result.reference_energy, "DIAGMC-FNO-MP" if method_of(result).fno else "DIAGMC-MP"
    variables = {
        "SCF TOTAL ENERGY": reference,
        "CURRENT REFERENCE ENERGY": reference,
        "CURRENT CORRELATION ENERGY": result.correlation_energy,
        "CURRENT ENERGY": result.total_energy,
        "DIAGMC STEPS": result.steps,
        "DIAGMC CONVERGED": result.converged,
        "DIAGMC-MP2 SINGLES ENERGY": sum(term_energy(result, 2, name) for name in (SINGLES, DROPPED_SINGLES)),
    }
    if result.series_diagnostic is not None:
        variables["DIAGMC SERIES DIAGNOSTIC"] = result.series_diagnostic
    for one in methods_in(result):
        energy, error = energy_of(result, one)
        variables[total_energy_variable(one)] = reference + energy
        variables[f"{one.label} CORRELATION ENERGY"] = energy
        variables[f"{one.label} CORRELATION ERROR"] = error
    for order, row in result.orders.items():
        variables[f"{series}{order} CORRECTION ENERGY"] = row.energy
        variables[f"{series}{order} CORRECTION ERROR"] = row.error
        if row.average_sign is not None:
            variables[f"{series}{order} AVERAGE SIGN"] = row.average_sign
    for spins, energy in zip(("OPPOSITE", "SAME"), spin_components(result) or (), strict=False):
        variables[f"DIAGMC-MP2 {spins}-SPIN CORRELATION ENERGY"] = energy
    if (doubles_doubles := doubles_doubles_energy(result)) is not None:
        variables[f"{series}3 DOUBLES-DOUBLES ENERGY"] = doubles_doubles
    if result.scheme == "auto" and 4 in result.orders:
        variables[f"{series}4(T) CORRECTION ENERGY"] = sum(term_energy(result, 4, name) for name in TRIPLES)
    variables |= _cluster_variables(result)
    for resummed in result.resummations:
        if resummed.problem is None:
            method = f"{series}{resummed.order} {resummed.method.upper()}"
            variables[f"{method} TOTAL ENERGY"] = reference + resummed.correlation_energy
            variables[f"{method} CORRELATION ENERGY"] = resummed.correlation_energy
            variables[f"{method} CORRELATION ERROR"] = resummed.error
    return with_plain_names({name: float(value) for name, value in variables.items()})


def _cluster_variables(result: Result) -> dict[str, float]:
    """Return the variables that only CCSD and CCSD(T) have. An `fno-` method sets them under both names."""
    if not (diagnostics := cluster_diagnostics(result)):
        return {}
    values: dict[str, float] = {"CCSD ITERATIONS": diagnostics[0], "CCSD T1 DIAGNOSTIC": diagnostics[1]}
    if method_of(result).has_triples:
        values["(T) CORRECTION ENERGY"] = term_energy(result, 4, term_names.TRIPLES)
    prefixes = ("DIAGMC-", "DIAGMC-FNO-") if method_of(result).fno else ("DIAGMC-",)
    return {prefix + name: value for prefix in prefixes for name, value in values.items()}


def with_plain_names(variables: dict[str, Any]) -> dict[str, Any]:
    """Return the variables, and under `nat_orbs` also those of the `fno-` methods without that prefix.

    The user then named the plain method, and looks for its variables.
    """
    if not has_nat_orbs():
        return variables
    return {name.replace("DIAGMC-FNO-", "DIAGMC-"): value for name, value in variables.items()} | variables


def set_combined_variables(wfn: Any, results: Sequence[Result], error: float) -> None:
    """Set the variables that describe a whole composite job, whose standard error is `error`.

    They overwrite those of the last sub-job, which Psi4 1.3 leaves behind after a counterpoise job.
    """
    highest = max(
        map(method_of, results),
        key=lambda one: (one.order, one.coupled_cluster, one.top_weight, -len(one.left_out)),
    )
    variables = {
        "DIAGMC COMBINED ERROR": error,
        f"{highest.label} CORRELATION ERROR": error,
        "DIAGMC STEPS": float(sum(result.steps for result in results)),
        "DIAGMC CONVERGED": float(all(result.converged for result in results)),
    }
    if diagnostics := [one.series_diagnostic for one in results if one.series_diagnostic is not None]:
        variables["DIAGMC SERIES DIAGNOSTIC"] = max(diagnostics)
    if diagnostics := [one[1] for one in map(cluster_diagnostics, results) if one]:
        variables["DIAGMC-CCSD T1 DIAGNOSTIC"] = max(diagnostics)
    set_variables(wfn, with_plain_names(variables))


def shallow_copy(wfn: Any) -> Any:
    """Return a wavefunction that shares the orbitals of `wfn`, but has variables of its own."""
    copy = core.Wavefunction(wfn.molecule(), wfn.basisset())
    copy.shallow_copy(wfn)
    return copy


def set_variables(wfn: Any, variables: Mapping[str, float]) -> None:
    """Set the variables globally and on the wavefunction, as versions of Psi4 read one or the other."""
    for name, value in variables.items():
        core.set_variable(name, value)
        wfn.set_variable(name, value)


def correlated_wavefunction(reference: Any, variables: Mapping[str, float]) -> Any:
    """Return the wavefunction of a DiagMC job: the reference's orbitals and density, with these variables."""
    wfn = shallow_copy(reference)
    wfn.set_reference_wavefunction(reference)
    name_wavefunction(wfn, WAVEFUNCTION_NAME)
    wfn.set_energy(variables["CURRENT ENERGY"])
    _give_occupations(wfn)
    set_variables(wfn, variables)
    for holder in (core, wfn):  # it is the SCF's, and would pass for that of this energy
        holder.del_array_variable("CURRENT DIPOLE")
        for axis in "XYZ":
            holder.del_scalar_variable(f"CURRENT DIPOLE {axis}")
    return wfn


def _give_occupations(wfn: Any) -> None:
    """Add `occupation_a` and `occupation_b`, which Molden files need and only an SCF wavefunction has."""
    orbitals = wfn.Ca().coldim().to_tuple()
    for name, electrons in (("occupation_a", wfn.nalphapi()), ("occupation_b", wfn.nbetapi())):
        blocks = [
            1.0 * (np.arange(n) < filled) for n, filled in zip(orbitals, electrons.to_tuple(), strict=True)
        ]
        setattr(wfn, name, partial(core.Vector.from_array, blocks))
