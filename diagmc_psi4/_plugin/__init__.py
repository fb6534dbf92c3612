"""The plugin for Psi4's driver: its methods, options and variables, and the error bars of composite jobs.

A call of `energy('diagmc-mp4')` passes through `driver.py`, which checks it, and then through Psi4 to
`method.py`, which runs it. A composite job is one that Psi4 assembles from several sub-jobs: a counterpoise
correction, an extrapolation, a focal point or a finite difference.
"""

# Importing Psi4 registers the plugin, which imports the modules here: none may be half loaded by then.
import psi4  # noqa: F401
