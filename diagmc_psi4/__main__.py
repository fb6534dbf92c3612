"""`python -m diagmc_psi4` is the `diagmc` command."""

import sys

from ._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
