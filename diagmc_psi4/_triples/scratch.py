"""The scratch file in which order 5 keeps icb rows that do not fit in memory.

The rows of the third order cost N⁶ to build, so reading them is quicker than building them again.
"""

import numpy as np

from .._base.scratch import ScratchFile
from .._integrals.system import System
from .row_layout import RowLayout


def row_file(system: System) -> ScratchFile:
    return ScratchFile(system.scratch, "order 5 keeps its largest tables")


def check_scratch(system: System, tables: int, single: bool) -> None:
    """Refuse the job unless the scratch folder can take so many tables of icb rows in this precision."""
    row_file(system).check_room(tables * RowLayout(system, np.float32 if single else np.float64).icb.nbytes)
