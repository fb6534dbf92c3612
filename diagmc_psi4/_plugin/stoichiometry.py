"""Reads chemical equations such as 'H3O+ + OH- -> 2 H2O', and checks that they balance.

    reaction = side "->" side
    side     = term {" + " term}
    term     = name | coefficient " " name

Only a plus sign with spaces on both sides separates terms, and a term that is a molecule's name has no
coefficient. So a name may hold digits, signs and spaces. A coefficient is written as 2, 0.5 or 3/2.
"""

import difflib
import re
from collections.abc import Collection, Mapping
from fractions import Fraction

from .._base.errors import DiagMCError

Reaction = dict[str, Fraction]
"""The net coefficient of each molecule: positive for a product, negative for a reactant, and never zero."""

_ARROW = re.compile("->|→")
_PLUS = re.compile(r"(?<=\s)\+(?=\s)")
_WITH_COEFFICIENT = re.compile(r"(\d+/0*[1-9]\d*|\d+\.?\d*|\.\d+)\s+(.+)")
_HOW = "Write a reaction as '2 H2 + O2 -> 2 H2O', with spaces round each + and after each coefficient."


def parse_reaction(text: object, names: Collection[str]) -> Reaction:
    """Return the net coefficients of a reaction among the molecules with these names, or refuse it."""
    if not isinstance(text, str) or len(sides := _ARROW.split(text)) != 2:
        raise DiagMCError(f"The reaction {text!r} is not a text with one arrow. {_HOW}")
    net: Reaction = {}
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in _PLUS.split(side):
            coefficient, name = _term(term.strip(), names, text)
            net[name] = net.get(name, Fraction()) + sign * coefficient
    return {name: coefficient for name, coefficient in net.items() if coefficient}


def _term(term: str, names: Collection[str], reaction: str) -> tuple[Fraction, str]:
    """Return the coefficient and the molecule's name in one term of the reaction."""
    if term in names:
        return Fraction(1), term
    if not term:
        raise DiagMCError(f"The reaction {reaction!r} lacks a molecule beside an arrow or a plus. {_HOW}")
    match = _WITH_COEFFICIENT.fullmatch(term)
    coefficient, name = (Fraction(match[1]), match[2]) if match else (Fraction(1), term)
    if name not in names:
        near = difflib.get_close_matches(name, names, n=1)
        cure = f"Did you mean {near[0]!r}?" if near else f"They are {', '.join(map(repr, names))}."
        raise DiagMCError(
            f"The reaction {reaction!r} names {name!r}, which is not among the molecules. {cure} {_HOW}"
        )
    if not coefficient:
        raise DiagMCError(f"The reaction {reaction!r} has a coefficient of 0. Leave {name!r} out.")
    return coefficient, name


def imbalance(reaction: Reaction, contents: Mapping[str, Mapping[str, int]]) -> str:
    """Return a text such as 'H +2, charge -1' for what the products have beyond the reactants, or ''.

    `contents` gives each molecule's amount of everything that must be conserved.
    """
    excess: dict[str, Fraction] = {}
    for name, coefficient in reaction.items():
        for kind, amount in contents[name].items():
            excess[kind] = excess.get(kind, Fraction()) + coefficient * amount
    return ", ".join(f"{kind} {float(amount):+g}" for kind, amount in sorted(excess.items()) if amount)
