"""Runs Psi4's own MPn, CCSD or CCSD(T) on the same orbitals, for `diagmc_compare`.

A native module that fails can leave Psi4 unusable, so what each one can do is checked beforehand.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from psi4 import core
from psi4.driver.procrouting import proc

from .._base.errors import DiagMCError
from .._base.methods import FNO, HIGHEST_ORDER, LOWEST_ORDER, Method
from .._readers.psi4 import versions
from .._readers.psi4.basis import molecule_of
from .._readers.psi4.environment import models_asked_for
from .._readers.psi4.state import restored_on_error, temporary_options
from .._results.result import Result, energy_of, methods_in

_MOST_DETERMINANTS = 100_000_000
"""The largest full-CI space that DETCI is given. It then takes a few minutes."""
_DETCI_BYTES_PER_DETERMINANT = 16
_SAME_SCF_ENERGY = 1e-6
"""The largest difference, in Eh, at which a second SCF counts as a repeat of the first."""


@dataclass(frozen=True)
class _Route:
    """The native module that will run, and the order that it reaches. Order 0 means that none can."""

    module: str
    order: int
    limit: str = ""
    """The reason why no module reaches a higher order."""
    cluster: str = ""
    """The name of the coupled-cluster method to run, or nothing for MPn."""

    @property
    def name(self) -> str:
        return self.cluster or f"mp{self.order}"


@dataclass(frozen=True)
class Native:
    """The outcome of Psi4's own method."""

    variables: dict[str, float] = field(default_factory=dict)
    """The MPn and coupled-cluster variables that Psi4 set."""
    note: str = ""
    """A sentence for the report that says why some orders are missing."""

    @property
    def correlation_energies(self) -> dict[int, float]:
        """The correlation energy through each order that Psi4 computed."""
        names = {order: f"MP{order} CORRELATION ENERGY" for order in range(LOWEST_ORDER, HIGHEST_ORDER + 1)}
        return {order: self.variables[name] for order, name in names.items() if name in self.variables}

    def cluster_comparison(self, result: Result) -> Iterator[str]:
        """Yield a line for each coupled-cluster energy that both Psi4 and `result` have."""
        for method in methods_in(result):
            name = method.name.removeprefix(FNO).upper()
            if method.coupled_cluster and (native := self.variables.get(f"{name} CORRELATION ENERGY")):
                energy, error = energy_of(result, method)
                distance = f" ({(energy - native) / error:+.2f} sigma)" if 0 < error < math.inf else ""
                space = " with all virtual orbitals" * method.fno
                yield (
                    f"Psi4's own {name} correlation energy{space} is {native:.10f} Eh. "
                    f"{method.label} differs by {energy - native:.2e} Eh{distance}."
                )


def native_series(reference: Any, method: Method, canonical: bool, keywords: Mapping[str, Any]) -> Native:
    """Return Psi4's own energies for the SCF wavefunction `reference`, as far towards `method` as it can.

    `canonical` says that our series used the RHF or UHF orbitals as they stand. `keywords` are those of the
    call of `energy`.
    """
    order = LOWEST_ORDER if method.coupled_cluster else method.order
    route = _choose_route(reference, order) if canonical else _route_for_other_orbitals(reference)
    note = f"Psi4 has no MP{max(route.order + 1, 2)} for this job: {route.limit}." * (route.order < order)
    if method.coupled_cluster and route.order:
        route, note = _cluster_route(reference, method, canonical, route)
    try:
        with restored_on_error():
            variables = _run(route, reference, keywords) if route.order else {}
    except Exception as error:  # whatever it is, our own result stands
        for name in _native_variables():
            core.del_scalar_variable(name)
        return Native(note=f"Psi4's own {route.name.upper()} failed: {str(error).strip()}")
    return Native(variables, note)


def _cluster_route(reference: Any, method: Method, canonical: bool, mp2: _Route) -> tuple[_Route, str]:
    """Return the route to Psi4's own CCSD or CCSD(T), or else the route `mp2` with a note that says why."""
    name, is_fitted = method.name.removeprefix(FNO), core.get_global_option("MP_TYPE") == "DF"
    obstacles = {
        "it cannot start from a copy of ROHF orbitals": not canonical,
        "it would need the solvent of the SCF": bool(models_asked_for()),
        "it does not follow frozen virtual orbitals in every version": reference.frzvpi().sum() > 0,
        "its fitted CCSD can leave Psi4 unusable if it does not converge": is_fitted,
    }
    for obstacle, is_met in obstacles.items():
        if is_met:
            return mp2, f"Only MP2 is compared, and not Psi4's {name.upper()}: {obstacle}."
    return replace(mp2, module="ccenergy", cluster=name), ""


def _route_for_other_orbitals(reference: Any) -> _Route:
    """Return the route for orbitals that we rotated. Psi4 has the same series only for ROHF at order 2."""
    if not isinstance(reference, core.ROHF):
        return _Route("", 0, "it needs canonical RHF, UHF or ROHF orbitals")
    if reference.nbeta() <= reference.frzcpi().sum() or reference.frzvpi().sum():
        return _Route("", 0, "its ROHF-MP2 needs active electrons of both spins, and no frozen virtuals")
    module = "dfmp2" if core.get_global_option("MP_TYPE") == "DF" else "occ"
    return _Route(module, 2, "its ROHF-MBPT series ends at MP2")


def _choose_route(reference: Any, order: int) -> _Route:
    """Return the native module that reaches the highest order for canonical RHF or UHF orbitals."""
    frozen_core, frozen_virtuals = reference.frzcpi().sum(), reference.frzvpi().sum()
    orbitals = reference.nmo() - frozen_core - frozen_virtuals
    occupied = reference.nalpha() - frozen_core
    virtual = orbitals - occupied
    if reference.nbeta() <= frozen_core or virtual <= 0:
        return _Route("", 0, "it needs active electrons and virtual orbitals of both spins")
    if core.get_global_option("MP_TYPE") == "DF":
        return _Route("dfocc", min(order, 3), "its density-fitted series ends at MP3")
    if not reference.same_a_b_orbs():
        if frozen_virtuals:
            return _Route("", 0, "its UHF methods cannot freeze virtual orbitals")
        return _Route("occ", min(order, 3), "its UHF series ends at MP3")
    if order == 2 and not frozen_virtuals:
        return _Route("occ", 2)

    determinants = math.comb(orbitals, occupied) ** 2 // reference.nirrep()
    most = min(_MOST_DETERMINANTS, core.get_memory() // _DETCI_BYTES_PER_DETERMINANT)
    # DETCI takes frozen virtuals from its own options, not from the wavefunction.
    detci_serves = determinants <= most and not frozen_virtuals
    # FNOCC refuses more occupied than virtual orbitals.
    fnocc_serves = occupied <= virtual and _fnocc_bytes(occupied, virtual, order) <= core.get_memory()
    if detci_serves and (order > 4 or not fnocc_serves):
        return _Route("detci", order)
    limit = "it would need full CI, which " + (
        "cannot follow the frozen virtual orbitals" if frozen_virtuals else "is too large here"
    )
    if fnocc_serves:
        # In Psi4 1.3 FNOCC's MP2 can be wrong, or crash, with frozen orbitals. Its MP3 gives a sound MP2.
        return _Route("fnocc", min(max(order, 3), 4), limit)
    return _Route("", 0, limit if occupied > virtual else "it does not fit in the memory setting")


def _fnocc_bytes(occupied: int, virtual: int, order: int) -> int:
    """Return an estimate of FNOCC's memory for these numbers of active orbitals."""
    amplitudes = 5 * (occupied * virtual) ** 2 + 2 * virtual**3
    triples = (occupied * virtual) ** 2 + 3 * core.get_num_threads() * virtual**3 if order >= 4 else 0
    return 8 * (amplitudes + triples)


def _run(route: _Route, reference: Any, keywords: Mapping[str, Any]) -> dict[str, float]:
    """Run the native module, and return the variables that it sets."""
    integrals = {
        "dfocc": {"MP_TYPE": "DF", "MP2_TYPE": "DF", "SCF_TYPE": versions.DFOCC_SCF_TYPE},
        "dfmp2": {"MP2_TYPE": "DF", "DF_BASIS_MP2": core.get_global_option("DF_BASIS_CC")},
    }.get(route.module, {"MP_TYPE": "CONV", "MP2_TYPE": "CONV"})  # later versions fit MP3 unless told not to
    if route.cluster:
        integrals |= {"CC_TYPE": "CONV"}
    versions.forget_one_electron_integrals()
    versions.close_detci_files()
    kind = "ROHF" if isinstance(reference, core.ROHF) else "RHF" if reference.same_a_b_orbs() else "UHF"
    with temporary_options(REFERENCE=kind, BASIS=reference.basisset().name(), **integrals):
        if kind == "ROHF":
            _run_with_second_scf(route, reference, keywords)
        else:
            copy = _copy(reference, without_symmetry=route.module == "dfocc")
            given = {"molecule": molecule_of(reference), "ref_wfn": copy}
            if route.cluster:
                _run_coupled_cluster(route, given)
            else:
                versions.run_native_mpn(route.module, route.order, **given)
    versions.close_detci_files()
    return _native_variables()


def _run_coupled_cluster(route: _Route, keywords: Mapping[str, Any]) -> None:
    versions.forget_coupled_cluster_files()
    try:
        proc.run_ccenergy(route.cluster, **keywords)
    finally:
        versions.forget_coupled_cluster_files()


def _native_variables() -> dict[str, float]:
    starts = ("MP", "CCSD", "(T)")
    return {name: value for name, value in core.scalar_variables().items() if name.startswith(starts)}


def _run_with_second_scf(route: _Route, reference: Any, keywords: Mapping[str, Any]) -> None:
    """Run the native module from the start, since Psi4 cannot semicanonicalise a copy of ROHF orbitals."""
    # External potentials need the user's own molecule, which remembers the frame of its input.
    molecule = keywords.get("molecule") if keywords.get("ref_wfn") is None else None
    potentials = {key: keywords[key] for key in ("external_potentials",) if key in keywords}
    versions.run_native_mpn(
        route.module, route.order, molecule=molecule or molecule_of(reference), **potentials
    )
    if abs(difference := core.variable("SCF TOTAL ENERGY") - reference.energy()) > _SAME_SCF_ENERGY:
        raise DiagMCError(
            f"its own ROHF energy differs from that of this job by {difference:.1e} Eh. Give it the options "
            "and the external_potentials of the first SCF."
        )


def _copy(reference: Any, without_symmetry: bool) -> Any:
    """Return a deep copy of the wavefunction, since the native modules write to the one they are given."""
    if not without_symmetry:
        copy = core.Wavefunction(reference.molecule(), reference.basisset())
        copy.deep_copy(reference)
        return copy
    molecule = molecule_of(reference).clone()
    molecule.reset_point_group("c1")
    molecule.fix_orientation(True)
    molecule.fix_com(True)
    molecule.update_geometry()
    basis = reference.basisset()
    return reference.c1_deep_copy(
        core.BasisSet.build(molecule, "ORBITAL", basis.name(), puream=basis.has_puream(), quiet=True)
    )
