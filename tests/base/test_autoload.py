"""The start-up hook keeps `import psi4` working."""

import subprocess
import sys

import pytest
from helpers.launching import python_environment

WITHOUT_MPI_LIBRARY = """
import diagmc_psi4, psi4

assert "diagmc-mp4" in psi4.driver.procedures["energy"]
try:
    from mpi4py import MPI
except RuntimeError as error:
    print(error)
"""


@pytest.mark.slow
def test_psi4_imports_beside_an_mpi4py_that_finds_no_mpi_library():
    pytest.importorskip("mpi4py._mpiabi", reason="only mpi4py's wheels look for their library at import")
    environment = python_environment(MPI4PY_LIBMPI="/nonexistent/libmpi.so")
    command = [sys.executable, "-c", WITHOUT_MPI_LIBRARY]
    process = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    assert "cannot load MPI library" in process.stdout  # the user's own import still gets mpi4py's error
