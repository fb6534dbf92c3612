"""The DIAGMC_… options, and their translation into the settings of a job.

A `diagmc_…` keyword of `energy` is held in the option of the same name for the length of the call.
"""

import difflib
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from psi4 import core
from psi4.driver.procrouting.dft import functionals

from .._base.errors import DiagMCError
from .._base.methods import FNO, LOWEST_ORDER, METHODS, Method, method_named, plain_method
from .._base.settings import (
    ITERATION_SETTINGS,
    NATURAL_ORBITAL_CUTS,
    Settings,
    parse_positive,
    parse_settings,
)
from .._readers.psi4.state import temporary_options
from .._readers.psi4.wavefunction import ORBITAL_CHOICES
from .cluster_options import iteration_settings
from .declaration import keep_declared

PREFIX = "diagmc_"
BY_OPTION = "diagmc-mp"
"""The name of the method whose order is given by `diagmc_order`."""
_ORBITALS = (*ORBITAL_CHOICES, "koomp2")

# Psi4 lets Python declare no floating-point option, and cuts integers to 32 bits: most are held as text.
_DEFAULTS: dict[str, bool | int | str] = {
    "order": Settings.order,
    "scheme": Settings.scheme,
    "target_error": str(Settings.target_error),
    "steps": "",
    "max_time": str(Settings.max_time),
    "seed": "",
    "unphysical_penalty": "",
    "exact_topologies": "",
    "compare": False,
    "checkpoint": "",
    "orbitals": ORBITAL_CHOICES[0],
    "kappa": "1.45",
    "precision": Settings.precision,
}
_TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


@dataclass(frozen=True)
class Request:
    """Everything that the method's name and the options ask of one job."""

    settings: Settings
    compare: bool
    """Whether Psi4's own MPn is run too."""
    orbitals: str
    """The choice of orbitals: 'hf', 'given', 'koomp2' or the name of a functional."""
    kappa: float
    """The regularisation parameter κ of κ-OOMP2, in 1/Eh."""

    @property
    def functional(self) -> str | None:
        """The functional whose orbitals are asked for, if any."""
        return None if self.orbitals in _ORBITALS else self.orbitals


def is_ours(key: object) -> bool:
    """Return whether this is the name of a DiagMC method, option or keyword."""
    return isinstance(key, str) and key.lower().startswith("diagmc")


def declare() -> None:
    """Make sure that Psi4 knows our options."""
    keep_declared(_declare)


def read_request(method: str, changed: Mapping[str, Any] | None = None) -> Request:
    """Return what the method's name and the options ask for. `changed` overrides some of the options."""
    declare()
    values = {name: core.get_global_option(_option(name)) for name in _DEFAULTS}
    values |= {_known_name(key): value for key, value in (changed or {}).items()}
    compare, orbitals, kappa = (values.pop(name) for name in ("compare", "orbitals", "kappa"))
    values |= {"threads": core.get_num_threads(), "memory": core.get_memory()}
    named = plain_method(int(values["order"])) if method == BY_OPTION else method_named(method, "diagmc-")
    if has_nat_orbs():
        named = _with_natural_orbitals(named)
    if method != BY_OPTION or named.fno:
        values |= {"order": None, "method": named.name}
    if named.fno:
        values |= _natural_orbital_cut()
    if named.coupled_cluster:
        values |= iteration_settings()
    return Request(parse_settings(values, _spell), bool(compare), orbitals.lower(), float(kappa))


@contextmanager
def keywords_as_options(keywords: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Hold our keywords in the options for the length of the block, and yield the other keywords.

    As keywords, Psi4 would drop them from sub-jobs, put a path in lower case, and turn 1 or 'notes.npz' into
    a boolean.
    """
    for key in keywords:
        if key.lower() in _DEFAULTS:
            raise DiagMCError(f"There is no keyword {key}. Did you mean {_spell(key.lower())}?")
    ours = {_option(_known_name(key)): value for key, value in keywords.items() if is_ours(key)}
    declare()
    with temporary_options(**{key: value for key, value in ours.items() if value is not None}):
        yield {key: value for key, value in keywords.items() if not is_ours(key)}


def has_nat_orbs() -> bool:
    """Return whether `nat_orbs` asks for frozen natural orbitals, as it does of Psi4's own MP3 and MP4."""
    return bool(core.get_option("FNOCC", "NAT_ORBS"))


def _with_natural_orbitals(method: Method) -> Method:
    """Return the `fno-` form of a method. Order 2 is left alone, since its energy would be the same."""
    if method.fno or method.order == LOWEST_ORDER:
        return method
    if FNO + method.name not in METHODS:
        raise DiagMCError(f"diagmc-{method.name} has no form with nat_orbs. Set nat_orbs to false.")
    return METHODS[FNO + method.name]


def _natural_orbital_cut() -> dict[str, Any]:
    """Return the setting that chooses the natural orbitals. Of several, the same one wins as in Psi4."""
    if counts := core.get_option("FNOCC", "ACTIVE_NAT_ORBS"):
        return {"active_nat_orbs": counts}
    if core.has_option_changed("FNOCC", "OCC_PERCENTAGE"):
        return {"occ_percentage": core.get_option("FNOCC", "OCC_PERCENTAGE")}
    if (tolerance := core.get_option("FNOCC", "OCC_TOLERANCE")) == 1:
        raise DiagMCError(
            "Psi4 reads an occ_tolerance of 0 as 1e-0, which keeps nothing. Write 0.0 to keep all."
        )
    return {"occ_tolerance": tolerance}


def _spell(name: str) -> str:
    """Return the name of a setting as a Psi4 user writes it."""
    return name if name in (*NATURAL_ORBITAL_CUTS, *ITERATION_SETTINGS) else PREFIX + name


def _option(name: str) -> str:
    return _spell(name).upper()


def _known_name(key: str) -> str:
    """Return the name of one of our options without its prefix, or refuse it and suggest another."""
    name = key.lower().removeprefix(PREFIX)
    if name in _DEFAULTS:
        return name
    near = difflib.get_close_matches(name.removeprefix("diagmc"), _DEFAULTS, n=1)
    cure = f"Did you mean {_spell(near[0])}?" if near else f"Choose from {', '.join(map(_spell, _DEFAULTS))}."
    raise DiagMCError(f"There is no option or keyword {key.lower()}. {cure}")


def _checked(name: str, value: Any) -> bool | int | str:
    """Return the value in the form in which the option holds it, or refuse it."""
    if value is None or (isinstance(value, str) and not value.strip()):
        return _DEFAULTS[name]
    if name == "compare":
        if str(value).lower() not in _TRUTHS:
            raise DiagMCError(f"{_spell(name)} must be true or false, not {value!r}.")
        return _TRUTHS[str(value).lower()]
    if name == "orbitals":
        return _orbitals(value)
    if name == "kappa":
        return str(parse_positive(value, _spell(name), "a positive number of 1/Eh, such as 1.45"))
    # Each is tried beside a scheme that allows it. Whether they go together is checked when the job starts.
    scheme = "bare" if name == "exact_topologies" else "auto"
    parsed = getattr(parse_settings({"scheme": scheme, name: value}, _spell), name)
    if name == "exact_topologies":
        return ", ".join(map(str, parsed))
    if name == "checkpoint":
        return os.fspath(parsed)
    return parsed if name == "order" else str(parsed)


def _orbitals(value: Any) -> str:
    """Return a valid value of `diagmc_orbitals` in lower case, or refuse it."""
    word = str(value).strip().lower()
    if word in _ORBITALS or word in functionals:
        return word
    near = difflib.get_close_matches(word, [*_ORBITALS, *functionals], n=1, cutoff=0.7)
    raise DiagMCError(
        f"{_spell('orbitals')} must be hf, given, koomp2 or a functional that Psi4 knows, such as pbe0, "
        f"not {value!r}." + "".join(f" Did you mean {one}?" for one in near)
    )


def _declare() -> None:
    options = core.get_options()
    for name, default in _DEFAULTS.items():
        if isinstance(default, bool):
            options.add_bool(_option(name), default)
        elif isinstance(default, int):
            options.add_int(_option(name), default)
        elif name == "checkpoint":
            options.add_str_i(_option(name), default, "")  # keeps the case
        else:
            options.add_str(_option(name), default, "")


def set_global_option(original: Callable[..., bool], key: str, value: Any) -> bool:
    """Run `core.set_global_option`, and check the value at once if the option is ours."""
    if not is_ours(key):
        return original(key, value)
    name = _known_name(key)
    declare()
    return original(_option(name), _checked(name, value))


def set_local_option(original: Callable[..., bool], module: str, key: str, value: Any) -> bool:
    """Run `core.set_local_option`, but set our options globally, since sub-jobs would lose local ones."""
    if is_ours(key):
        return core.set_global_option(key, value)
    if module.lower() == _spell("target_error"):  # Psi4's parser reads `set diagmc_target_error 1 meV` so
        return core.set_global_option(module, f"{key} {value}")
    if module.lower() == "diagmc":
        return core.set_global_option(PREFIX + key, value)
    return original(module, key, value)
