"""High-order Møller-Plesset energies by diagrammatic Monte Carlo.

The names in `__all__` are the public interface. Everything that starts with an underscore is private.
"""

from ._analysis.plots import plot
from ._analysis.table import TopologyRow, r_factor, topology_table
from ._base.errors import DiagMCError, DiagMCWarning
from ._diagmc_autoload import after_psi4 as _after_psi4
from ._former_names import keep_importable as _keep_importable
from ._job.compute import compute
from ._psi4 import energy_with_error, reaction_energies
from ._psi4 import register as _register
from ._readers.hamiltonian import Hamiltonian
from ._results.latest import last_result
from ._results.notebook import add_html_view as _add_html_view
from ._results.result import OrderResult, Result, TermResult
from ._results.resummation import Resummation

__all__ = [
    "DiagMCError",
    "DiagMCWarning",
    "Hamiltonian",
    "OrderResult",
    "Result",
    "Resummation",
    "TermResult",
    "TopologyRow",
    "compute",
    "energy_with_error",
    "last_result",
    "plot",
    "r_factor",
    "reaction_energies",
    "topology_table",
]

_keep_importable()
_add_html_view()
_after_psi4(_register)
