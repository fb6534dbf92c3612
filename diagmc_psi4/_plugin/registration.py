"""Makes Psi4 know the methods and options."""

import functools
import re
from collections.abc import Callable
from types import FrameType
from typing import Any

from psi4.driver import driver_cbs, p4util
from psi4.driver.procrouting import procedures

from . import call_stack, options, refusals, sub_jobs
from .method import run_diagmc
from .variables import total_energy_variable

_METHOD = re.compile(r"diagmc-mp[0-9]*")
_DRIVERS = ("energy", "gradient", "hessian", "optimize", "frequency")
_NAMING_METHODS = re.compile(r"(scf|corl|delta\d*)_wfn(_lesser)?|cbs_metadata|levels|hessian_with")


def register() -> None:
    if "diagmc-mp" in procedures["energy"]:
        return
    options.install()
    p4util.kwargs_lower = _watching(p4util.kwargs_lower)
    # VARH tells extrapolations which energies one job yields, and in which variables.
    yields = {"hf": "HF TOTAL ENERGY"}
    driver_cbs.VARH["diagmc-mp"] = yields | {"diagmc-mp": "CURRENT ENERGY"}
    procedures["energy"]["diagmc-mp"] = run_diagmc
    for order in options.ORDERS:
        method = f"diagmc-mp{order}"
        yields = yields | {method: total_energy_variable(order)}
        driver_cbs.VARH[method] = yields
        procedures["energy"][method] = run_diagmc


def _watching(kwargs_lower: Callable[[dict[str, Any]], dict[str, Any]]) -> Callable[..., dict[str, Any]]:
    """Each driver function calls `kwargs_lower` first, so this is where a call can be refused at no cost.

    It also keeps our values whole: Psi4 would lower a path's case, and make a boolean of 1 or 'notes.npz'.
    """

    @functools.wraps(kwargs_lower)
    def watched(kwargs: dict[str, Any]) -> dict[str, Any]:
        ours = {key.lower(): value for key, value in kwargs.items() if options.is_ours(key)}
        lowered = (
            kwargs_lower({key: value for key, value in kwargs.items() if key.lower() not in ours}) | ours
        )
        if frames := call_stack.driver_frames():
            _on_entry(frames, lowered)
        return lowered

    return watched


def _on_entry(frames: list[FrameType], keywords: dict[str, Any]) -> None:
    caller, *enclosing = frames
    if not call_stack.in_composite_job(enclosing):
        sub_jobs.start_afresh()
    if caller.f_code.co_name not in _DRIVERS:
        return
    name = caller.f_locals["name"]
    naming = [name, *(value for key, value in keywords.items() if _NAMING_METHODS.fullmatch(key))]
    with call_stack.options_restored_on_error():
        for method in _METHOD.findall(repr(naming).lower()):
            order = refusals.order_in_name(method)
            refusals.check_driver(method)
            if "cbs_metadata" not in keywords:  # whose stages may set options of their own
                options.read_settings(call_stack.keywords_of_enclosing_calls() | keywords, order)
                refusals.check_scf_options(keywords)
