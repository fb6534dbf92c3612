"""The `diagmc-psi4` command: Psi4's own, with the plugin loaded."""

import runpy

import psi4


def main() -> None:
    runpy.run_path(psi4.executable, run_name="__main__")
