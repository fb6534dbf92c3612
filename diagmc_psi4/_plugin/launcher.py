"""The `diagmc-psi4` command, which runs Psi4's own command with the plugin loaded."""

import runpy

import psi4


def main() -> None:
    runpy.run_path(psi4.executable, run_name="__main__")
