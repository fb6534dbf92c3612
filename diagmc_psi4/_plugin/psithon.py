"""Lets the `set` command of an input file take a target with a unit, as in `0.05 kcal/mol`.

Psi4's parser takes no space in a value, and no slash outside braces. It runs before the file's `import`
lines, so these wrappers help only if the start-up hook or the launcher has loaded the plugin.
"""

import re
from collections.abc import Callable
from typing import Any

from .._base.units import split_unit

_ONE_LINE_SET = re.compile(
    r"^(?P<command>[ \t]*set(?:[ \t]+\w+)?)[ \t]+(?P<option>(?:diagmc_)?target_error)[ \t=]+"
    r"(?P<value>[\"']?[\d.][^#{}\n]*?)(?=[ \t\r]*(?:#|$))",
    re.IGNORECASE | re.MULTILINE,
)


def around_input(original: Callable[..., str], raw_input: str, *args: Any, **kwargs: Any) -> str:
    """Run Psi4's parser, with braces round each one-line `set` of a target that is not a single word."""

    def in_braces(line: re.Match[str]) -> str:
        if re.fullmatch(r"[-+.\w]+", line["value"]):
            return line[0]
        return f"{line['command']} {{ {line['option']} {line['value']} }}"

    return original(_ONE_LINE_SET.sub(in_braces, raw_input), *args, **kwargs)


def around_option(
    original: Callable[..., str], spaces: str, module: str, key: str, value: str, *args: Any
) -> str:
    """Return the Python line that sets an option, with the number and the unit of a target as one word."""
    if key.lower().removeprefix("diagmc_") == "target_error":
        text = value.strip().strip("\"'")
        # An unknown unit is passed on too, so that our own message refuses it.
        if split_unit(text)[1] or re.match(r"[\d.]\S*\s+[^\W\d]", text):
            value = "".join(text.split())
    return original(spaces, module, key, value, *args)
