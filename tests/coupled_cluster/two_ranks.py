"""What each rank runs in test_combinations.py: `mpiexec -n 2 python two_ranks.py JOBS`.

JOBS is a JSON list of geometries and Psi4 options. Every sum is shared, however small it is.
"""

import json
import sys
from pathlib import Path

import psi4
from helpers.systems import set_up_psi4

from diagmc_psi4._base import tasks
from diagmc_psi4._sampling.ranks import Ranks, connect

sums, add_up, outcomes = [], Ranks.add_up, []
tasks.worth_sharing = lambda *costs: True
Ranks.add_up = lambda self, values: sums.append(values.size) or add_up(self, values)

for geometry, options in json.loads(sys.argv[1]):
    sums.clear()
    set_up_psi4(geometry, **options)
    outcomes.append([psi4.energy("diagmc-ccsd(t)"), psi4.variable("DIAGMC-CCSD ITERATIONS"), len(sums)])
Path(f"rank{connect().rank}.json").write_text(json.dumps(outcomes))
