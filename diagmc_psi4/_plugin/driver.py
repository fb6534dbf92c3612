"""The wrapper round Psi4's driver functions, such as `energy` and `gradient`.

If a call names a DiagMC method, the wrapper turns our keywords into options, refuses what cannot work before
any SCF starts, and gives a composite energy its error bar. Other calls pass through untouched.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import Any

import psi4
from psi4 import core

from .._base.errors import DiagMCError
from .._base.settings import parse_settings
from .._readers.psi4.state import restored_on_error, temporary_options
from . import composite, refusals
from .calls import Call, pushed, running_calls, running_drivers
from .combination import SubJob, function_count
from .method import warn
from .options import is_ours, keywords_as_options, read_request
from .sub_jobs import is_sent_sub_job
from .virtual_counts import VirtualCounts

_METHOD = re.compile(r"diagmc-[-a-z0-9.()]*")
"""The pattern of a DiagMC method inside a name such as 'mp2/cc-pvtz + d:diagmc-mp4/cc-pvdz'."""
_NAMING_STAGES = re.compile(r"(scf|corl|delta\d*)_wfn(_lesser)?|cbs_metadata")
"""The pattern of the keywords that name the methods of an extrapolation."""
_NAMING_METHODS = re.compile(rf"{_NAMING_STAGES.pattern}|levels|hessian_with")
"""The pattern of all keywords whose values name methods."""


def around(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Run the driver function `original` with these arguments."""
    driver, name = original.__name__, args[0] if args else kwargs.get("name")
    with pushed(running_drivers, driver):
        methods = methods_in(name, kwargs)
        if not methods and not (callable(name) and any(map(is_ours, kwargs))):
            return original(*args, **kwargs)
        if driver == "properties" and methods:
            args, kwargs = args[:1], _for_a_dipole(args[1:], kwargs)
        if running_calls or not methods:
            with keywords_as_options(kwargs) as others, _exact_by_default(name, others):
                return original(*args, **others)
        with _our_call(driver, name, kwargs) as (call, others):
            if driver != "energy" or not call.composite or others.get("return_plan"):
                return original(*args, **others)
            return_wfn = others.pop("return_wfn", False)
            energy, wfn = composite.with_error_reported(_repeatable(original, *args, **others))
            return (energy, wfn) if return_wfn else energy


def energy_with_error(name: Any, combined_error: object, kwargs: Mapping[str, Any]) -> tuple[Any, ...]:
    """Run `psi4.energy` for `diagmc_psi4.energy_with_error`, which describes the arguments."""
    wanted = parse_combined_error(combined_error)
    with _our_call("energy", name, kwargs, wanted) as (call, others):
        return_wfn = others.pop("return_wfn", False)
        energy, error, wfn = composite.with_error(_repeatable(psi4.energy, name, **others), call, wanted)
    return (energy, error, wfn) if return_wfn else (energy, error)


def parse_combined_error(value: object) -> float | None:
    """Return a `combined_error` in Eh, or None if none was given."""
    if value is None:
        return None
    return parse_settings({"target_error": value}, lambda _: "combined_error").target_error


def single_point(name: Any, wanted: float | None, keywords: Mapping[str, Any]) -> tuple[Any, ...]:
    """Return the energy of the active molecule and its error, which is 0 for Psi4's own methods."""
    if methods_in(name, keywords):
        return energy_with_error(name, wanted, keywords)
    return _repeatable(psi4.energy, name, **keywords)(), 0.0


def checked_cost(name: Any, wanted: float | None, keywords: Mapping[str, Any]) -> float:
    """Refuse what `single_point` would refuse, or return the constant c in its sampling time c / σ²."""
    if not (methods := methods_in(name, keywords)):
        return 0.0
    with _our_call("energy", name, keywords, wanted) as (call, others):
        single = None
        if not call.composite:
            molecule = core.get_active_molecule()
            basis = name.partition("/")[2].strip() or others.get("basis") or core.get_global_option("BASIS")
            if not basis:
                raise DiagMCError("There is no basis. Set one, or name it in the method, after a slash.")
            settings = read_request(methods[0], {"diagmc_target_error": wanted} if wanted else None).settings
            single = SubJob(settings, refusals.electron_count(molecule), function_count(molecule, basis))
        return composite.sampling_cost(_repeatable(psi4.energy, name, **others), single)


def _for_a_dipole(properties: tuple[Any, ...], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of a `properties` call, with the dipole in place of Psi4's longer default list."""
    keywords = {key.lower(): value for key, value in keywords.items()}
    return keywords | {"properties": [*keywords.get("properties", ["dipole"]), *properties]}


def _repeatable(function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Callable[..., Any]:
    """Return the function with its arguments bound, so that it can be called more than once.

    Psi4 empties some of the lists and dictionaries that it is given, so each call gets copies.
    """

    def copied(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: copied(item) for key, item in value.items()}
        return list(map(copied, value)) if isinstance(value, list) else value

    return lambda **more: function(*args, **copied(keywords), **more)


@contextmanager
def _our_call(
    driver: str, name: Any, kwargs: Mapping[str, Any], wanted: float | None = None
) -> Iterator[tuple[Call, dict[str, Any]]]:
    """Check and record a call that names a DiagMC method, and yield it with the keywords meant for Psi4.

    `wanted` is the `combined_error` of `energy_with_error`, if there is one.
    """
    with restored_on_error(), keywords_as_options(kwargs) as others:
        others = {key.lower(): value for key, value in others.items()}
        with pushed(running_calls, _new_call(driver, name, others)) as call, _exact_by_default(name, others):
            _check(driver, name, others, call, wanted)
            if _is_extrapolation(name, others):
                # The functional is for our sub-jobs alone, but Psi4 1.3 would hand it to every stage.
                others.pop("dft_functional", None)
            try:
                yield call, others
            except Exception as error:
                if call.failure is None or call.failure is error:
                    raise
                raise call.failure from None


@contextmanager
def _exact_by_default(name: Any, keywords: Mapping[str, Any]) -> Iterator[None]:
    """Hold a target error of 0 during finite differences, unless the user has set a target.

    As an option it reaches sub-jobs in other processes too. If a method cannot be exact, the target stays
    unset, so that the refusal blames the method and not a target that the user never gave.
    """

    def can_be_exact(method: str, options: Mapping[str, Any]) -> bool:
        with temporary_options(**options):
            return read_request(method).settings.can_be_exact

    is_wanted = refusals.in_finite_difference() and not core.has_global_option_changed("DIAGMC_TARGET_ERROR")
    stages = list(_stages(name, keywords)) if is_wanted else []
    exact = {"DIAGMC_TARGET_ERROR": 0} if stages and all(can_be_exact(*stage) for stage in stages) else {}
    with temporary_options(**exact):
        yield


def _new_call(driver: str, name: Any, keywords: Mapping[str, Any]) -> Call:
    composite = _is_composite(driver, name, keywords)
    # An extrapolation that began outside any call of ours, as in another process, has not said what it needs.
    is_stage = is_sent_sub_job() or (not composite and any(map(_NAMING_STAGES.fullmatch, keywords)))
    return Call(
        composite,
        scf_keywords={key: keywords[key] for key in ("dft_functional",) if key in keywords},
        needs_hartree_fock=is_stage,
        has_e_convergence=core.has_global_option_changed("E_CONVERGENCE"),
        virtual_counts=VirtualCounts(has_fragments=keywords.get("bsse_type") is not None),
    )


def _check(driver: str, name: Any, keywords: Mapping[str, Any], call: Call, wanted: float | None) -> None:
    """Refuse the call if any of its DiagMC sub-jobs would be refused, so that no SCF is wasted."""
    if "combined_error" in keywords:
        raise DiagMCError("combined_error is a keyword of diagmc_psi4.energy_with_error. Call that instead.")
    if not methods_in(name, keywords):
        return
    if driver == "properties":
        refusals.check_properties(keywords, _is_extrapolation(name, keywords))
    molecule = None if driver == "database" else keywords.get("molecule") or core.get_active_molecule()
    parts = refusals.fragments_of(molecule) if molecule and keywords.get("bsse_type") else []
    for method, options in _stages(name, keywords):
        with temporary_options(**options):
            request = read_request(method, None if wanted is None else {"diagmc_target_error": wanted})
            if wanted is not None and request.settings.steps is not None:
                raise DiagMCError("combined_error sets a target for each sub-job, so leave out diagmc_steps.")
            refusals.check_job(request, keywords, [molecule, *parts] if molecule else [], call.composite)
    if parts and (warning := refusals.frozen_core_warning(molecule, parts)):
        warn(warning)


def _stages(name: Any, keywords: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each DiagMC method of a call, with the global options that its stage changes."""
    stages = keywords.get("cbs_metadata")
    if not isinstance(stages, list):
        yield from ((method, {}) for method in methods_in(name, keywords))
        return
    for stage, suffix in product(stages, ("", "_lo")):
        options = {
            key: value for key, value in (stage.get(f"options{suffix}") or {}).items() if "__" not in key
        }
        yield from ((method, options) for method in methods_in(stage.get(f"wfn{suffix}"), {}))


def methods_in(name: Any, keywords: Mapping[str, Any]) -> list[str]:
    """Return the DiagMC methods that the call's name and its keywords mention."""
    naming = [name, *(value for key, value in keywords.items() if _NAMING_METHODS.fullmatch(key.lower()))]
    return _METHOD.findall(repr(naming).lower())


def _is_composite(driver: str, name: Any, keywords: Mapping[str, Any]) -> bool:
    """Return whether Psi4 may split the call into several sub-jobs."""
    if driver != "energy" or keywords.get("bsse_type") is not None or not isinstance(name, str):
        return True
    return not _METHOD.match(name.strip().lower()) or _has_stages_in_name(name, keywords)


def _is_extrapolation(name: Any, keywords: Mapping[str, Any]) -> bool:
    """Return whether the call is an extrapolation or a focal point, however it is spelled."""
    has_stages_in_name = isinstance(name, str) and _has_stages_in_name(name, keywords)
    return has_stages_in_name or any(map(_NAMING_STAGES.fullmatch, keywords))


def _has_stages_in_name(name: str, keywords: Mapping[str, Any]) -> bool:
    """Return whether the name or the basis has a list of bases, 'cc-pv[dt]z', or a correction, 'D:…'."""
    basis = "" if "/" in name else keywords.get("basis", core.get_global_option("BASIS"))
    return any(mark in f"{name} {basis}" for mark in "[:")
