"""Parse the command line, and turn a `DiagMCError` into a message and an exit code."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence

from .._base.errors import DiagMCError
from . import jobs, pictures

COMMANDS = (jobs, pictures)
"""The modules that define subcommands.

Each has `add_commands(subparsers)`, and each of its parsers sets `action`, a function of the parsed
arguments.
"""


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="diagmc", description="High-order Moller-Plesset energies by diagrammatic Monte Carlo."
    )
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMANDS:
        module.add_commands(subparsers)
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A path that cannot be printed must not lose a result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments.action(arguments)
        sys.stdout.flush()
    except DiagMCError as error:
        print(f"diagmc: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("diagmc: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0
