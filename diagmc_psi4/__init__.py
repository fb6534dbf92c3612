"""High-order Møller-Plesset energies by diagrammatic Monte Carlo.

The names in `__all__` are the public interface. Everything that starts with an underscore is private.
"""

from ._compute import compute
from ._errors import DiagMCError, DiagMCWarning
from ._hamiltonian.hamiltonian import Hamiltonian
from ._result import OrderResult, Result, TermResult

__all__ = ["DiagMCError", "DiagMCWarning", "Hamiltonian", "OrderResult", "Result", "TermResult", "compute"]
