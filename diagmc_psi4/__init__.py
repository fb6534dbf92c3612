"""High-order Møller-Plesset energies by diagrammatic Monte Carlo.

The names in `__all__` are the public interface. Everything that starts with an underscore is private.
"""

from ._errors import DiagMCError, DiagMCWarning
from ._hamiltonian.hamiltonian import Hamiltonian

__all__ = ["DiagMCError", "DiagMCWarning", "Hamiltonian"]
