"""Defines the settings of a job, and parses them from Python values, Psi4 options or command-line flags."""

import difflib
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from .errors import DiagMCError
from .machine import default_memory, default_threads
from .methods import HIGHEST_ORDER, LOWEST_ORDER, Method, method_named, plain_method
from .units import UNIT_NAMES, per_hartree, split_unit

HIGHEST_EXACT_ORDER = 5
"""The highest order that the default scheme can sum without sampling."""
SCHEMES = ("auto", "bare", "topology")
PRECISIONS = ("auto", "double")
ITERATION_SETTINGS = ("e_convergence", "r_convergence", "maxiter")
NATURAL_ORBITAL_CUTS = ("occ_tolerance", "occ_percentage", "active_nat_orbs")
"""The settings that choose the frozen natural orbitals. A job takes at most one of them."""


@dataclass(frozen=True)
class Settings:
    """The checked settings of one job. docs/options.md says what each of them means."""

    order: int = 4
    scheme: str = "auto"
    target_error: float = 1e-4
    steps: int | None = None
    max_time: float = 3600.0
    seed: int | None = None
    unphysical_penalty: float | None = None
    exact_topologies: tuple[int, ...] = ()
    checkpoint: Path | None = None
    threads: int = 1
    memory: int = 2_000_000_000
    """The memory that the job may use, in bytes."""
    precision: str = "auto"
    named_method: Method | None = None
    """The method, if it was given by name. Use `method`, which also covers plain MPn given by `order`."""
    occ_tolerance: float | None = None
    occ_percentage: float | None = None
    active_nat_orbs: tuple[int, ...] = ()
    e_convergence: float = 1e-9
    r_convergence: float = 1e-8
    maxiter: int = 100

    @property
    def method(self) -> Method:
        return self.named_method or plain_method(self.order)

    @property
    def can_be_exact(self) -> bool:
        """Whether the scheme can give the method's energy without sampling."""
        return self.scheme == "auto" and self.order <= HIGHEST_EXACT_ORDER


def parse_settings(values: Mapping[str, object], spell: Callable[[str], str] = str) -> Settings:
    """Return the settings for these values, which may be given as text. None and "" mean unset.

    `spell` turns a setting's name into the user's spelling, such as DIAGMC_STEPS or --steps, for messages.
    """
    parsed: dict[str, Any] = {"threads": default_threads(), "memory": default_memory()}
    for name, value in values.items():
        if name not in _PARSERS:
            near = difflib.get_close_matches(name.lower().removeprefix("diagmc_"), _PARSERS, n=1)
            known = ", ".join(map(spell, _PARSERS))
            cure = f"Did you mean {spell(near[0])}?" if near else f"The settings are {known}."
            raise DiagMCError(f"There is no setting {spell(name)}. {cure}")
        if value is None or (isinstance(value, str) and not value.strip()):
            continue
        parsed[name] = _parsed(value, spell(name), *_PARSERS[name])
    if method := parsed.pop("method", None):
        if parsed.setdefault("order", method.order) != method.order:
            raise DiagMCError(
                f"{spell('method')} {method.name} is of order {method.order}, but {spell('order')} is "
                f"{parsed['order']}. Give only one of them."
            )
        parsed["named_method"] = method
    settings = Settings(**parsed)
    if settings.method.splits_an_order and settings.scheme != "auto":
        raise DiagMCError(
            f"{settings.method.name.upper()} takes a part of an order, but the {settings.scheme} scheme "
            f"gives only whole orders. Set {spell('scheme')} to auto."
        )
    if settings.method.coupled_cluster and settings.scheme != "auto":
        raise DiagMCError(
            f"The {settings.scheme} scheme samples single orders, and so has no "
            f"{settings.method.name.upper()}. Set {spell('scheme')} to auto."
        )
    for name in ITERATION_SETTINGS:
        if name in parsed and not settings.method.coupled_cluster:
            raise DiagMCError(
                f"{spell(name)} belongs to the CCSD iterations. Leave it out, or set {spell('method')} to "
                "ccsd or ccsd(t)."
            )
    cuts = [spell(name) for name in NATURAL_ORBITAL_CUTS if name in parsed]
    if len(cuts) > 1:
        raise DiagMCError(f"{' and '.join(cuts)} each choose the natural orbitals. Give only one of them.")
    if cuts and not settings.method.fno:
        raise DiagMCError(
            f"{cuts[0]} belongs to frozen natural orbitals. Leave it out, or set "
            f"{spell('method')} to fno-{settings.method.name}."
        )
    if settings.exact_topologies and settings.scheme != "bare":
        raise DiagMCError(
            f"{spell('exact_topologies')} belongs to the bare walk, but the scheme is {settings.scheme}. "
            f"Set {spell('scheme')} to bare, or leave the topologies out."
        )
    if not settings.target_error and settings.steps is None and not settings.can_be_exact:
        raise DiagMCError(
            f"{spell('target_error')} 0 asks for the exact sum, which the auto scheme has through order "
            f"{HIGHEST_EXACT_ORDER}, but this is order {settings.order} of the {settings.scheme} scheme. "
            "Give a positive target; or for gradients and dipoles, use the auto scheme through that order."
        )
    return settings


def parse_positive(value: object, name: str, expected: str) -> float:
    """Return `value` as a positive number, or raise an error that says `name` must be `expected`."""
    return _parsed(value, name, _positive, expected)


def _parsed(value: object, name: str, parse: Callable[[object], Any], expected: str) -> Any:
    try:
        return parse(value)
    except DiagMCError:
        raise
    except (TypeError, ValueError, ArithmeticError):
        raise DiagMCError(f"{name} must be {expected}, not {value!r}.") from None


def format_bytes(count: float) -> str:
    """Return text such as '2.5 GB'. It is rounded up, so a job fits in the amount that a message names."""
    unit, size = ("GB", 1e9) if count >= 1e9 else ("MB", 1e6) if count >= 1e6 else ("kB", 1e3)
    return f"{math.ceil(10 * count / size) / 10:.15g} {unit}"


def _number(value: object) -> Decimal:
    """Return a finite number from a number or its text. A Decimal keeps every digit of a 128-bit seed."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
        raise TypeError
    try:
        number = Decimal(str(value).strip().lower().replace("d", "e"))  # Fortran writes 1d-4
    except InvalidOperation:
        raise ValueError from None
    if not number.is_finite():
        raise ValueError
    return number


def _whole(lowest: int, highest: int) -> Callable[[object], int]:
    """Return a parser for whole numbers from `lowest` to `highest`, which also accepts 1e6."""

    def parse(value: object) -> int:
        number = _number(value)
        if not lowest <= number <= highest or number != int(number):
            raise ValueError
        return int(number)

    return parse


def _positive(value: object) -> float:
    number = float(_number(value))
    if not 0 < number < math.inf:
        raise ValueError
    return number


def _not_negative(value: object) -> float:
    return 0.0 if _number(value) == 0 else _positive(value)


def _target(value: object) -> float:
    """Return the hartrees in a number, or in text such as '0.05 kcal/mol'."""
    number, unit = split_unit(value) if isinstance(value, str) else (value, None)
    amount = _not_negative(number)
    return _positive(amount / per_hartree(unit)) if amount and unit else amount


def _occupation(value: object) -> float:
    if (number := _not_negative(value)) >= 1:
        raise ValueError
    return number


def _percentage(value: object) -> float:
    if (number := _positive(value)) > 100:
        raise ValueError
    return number


def _one_of(words: tuple[str, ...]) -> Callable[[object], str]:
    def parse(value: object) -> str:
        if not isinstance(value, str) or value.strip().lower() not in words:
            raise ValueError
        return value.strip().lower()

    return parse


def _method(value: object) -> Method:
    if not isinstance(value, str):
        raise TypeError
    return method_named(value)


def _topologies(value: object) -> tuple[int, ...]:
    return tuple(sorted(set(_whole_numbers(value))))


def _orbital_counts(value: object) -> tuple[int, ...]:
    if not (counts := _whole_numbers(value)):
        raise ValueError
    return counts


def _whole_numbers(value: object) -> tuple[int, ...]:
    """Return the whole numbers in a list, a single number, or text such as '[233, 262]'."""
    if isinstance(value, str):
        value = value.strip().strip("[]()").replace(",", " ").split()
    if isinstance(value, bytes | Mapping):
        raise TypeError
    return tuple(map(_whole(0, 10**18), value if isinstance(value, Iterable) else [value]))


def _path(value: Any) -> Path:
    text = os.fsdecode(value)
    if "\0" in text or text.endswith(os.sep):
        raise ValueError
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser fails on a name like ~run)


def _memory(value: object) -> int:
    """Return the bytes in a number, or in text such as '4 GB' or '512 MiB'."""
    scale = 1
    if isinstance(value, str) and (
        match := re.fullmatch(r"(.*\d\.?) *([kmgt])(i?)b?", value.strip().lower())
    ):
        value, scale = match[1], (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1)
    count = round(_positive(value) * scale)
    if count < 1:
        raise ValueError
    return count


# For each setting, its parser and the words that say in an error message what it must be.
_PARSERS: dict[str, tuple[Callable[[object], object], str]] = {
    "order": (_whole(LOWEST_ORDER, HIGHEST_ORDER), f"a whole number from {LOWEST_ORDER} to {HIGHEST_ORDER}"),
    "scheme": (_one_of(SCHEMES), "auto, bare or topology"),
    "method": (_method, "a name such as 'mp4.5'"),
    "precision": (_one_of(PRECISIONS), "auto or double"),
    "occ_tolerance": (_occupation, "an occupation from 0 to below 1, such as 1e-5"),
    "occ_percentage": (_percentage, "a percentage above 0 and up to 100, such as 99.5"),
    "active_nat_orbs": (_orbital_counts, "a number of orbitals, or one for each irrep, such as [6, 1, 2, 4]"),
    "target_error": (
        _target,
        f"a positive number of Eh, such as 1e-4, or 0 for the exact sum (a unit may follow: {UNIT_NAMES})",
    ),
    "e_convergence": (_positive, "a positive number of Eh, such as 1e-9"),
    "r_convergence": (_positive, "a positive number, such as 1e-8"),
    "maxiter": (_whole(1, 10**6), "a whole number from 1 to a million"),
    "steps": (_whole(1, 10**18), "a whole number from 1 to 1e18"),
    "max_time": (_positive, "a positive number of seconds"),
    "seed": (_whole(0, 2**128 - 1), "a whole number from 0 to 2^128 - 1"),
    "unphysical_penalty": (_positive, "a positive number"),
    "exact_topologies": (_topologies, "a list of topology IDs, such as [233, 262]"),
    "checkpoint": (_path, "the path of a file"),
    "threads": (_whole(1, 4096), "a whole number from 1 to 4096"),
    "memory": (_memory, "a number of bytes, or an amount such as '4 GB'"),
}
