"""The singles that V makes of doubles x: `singles_from_doubles` in _theory/equations.py, without its f_ia
term.

    ½ <am||ef> x_imef − ½ <mn||ie> x_mnae = Σ X[mf, ie] (mf|ea) − Σ X[mf, na] (mf|ni)

X is the matrix of channels.py. The sums run over one occupied orbital m at a time.
"""

from functools import partial

import numpy as np

from .._base.arrays import Floats
from .._base.blas import product
from .._base.tasks import own_tasks, shared_sum
from .._core.pair_blocks import Action
from .._integrals.integrals import SpinPair, flop_per_element
from .channels import conserving_block
from .doubles import Doubles


def singles_from_doubles(x: Doubles, spin: int) -> Floats:
    """Return the singles of one spin, as [i, a]."""
    system = x.system
    own = system.orbitals[spin]
    out = np.zeros((own.nocc, own.nvir))
    flop = sum(buffer.size for buffer in x.buffers) * 2 * (flop_per_element(system.integrals) + own.nvir)
    with shared_sum([out], flop):
        for other in (0,) if system.restricted else (0, 1):
            if not (out.size and system.orbitals[other].nvir):
                continue
            holes, of_holes = own_tasks(range(system.orbitals[other].nocc)), dict[int, Floats]()
            read = partial(_amplitudes_of, x, (other, spin), of_holes)
            out += system.integrals.three_virtual_sum(read, holes, (other, spin))
            out -= sum(of_holes[m] for m in holes)
    return out


def _amplitudes_of(x: Doubles, spins: SpinPair, of_holes: dict[int, Floats], m: int) -> Floats:
    """Return X[mf, ie] as [i, f, e] for one m, and put its share of the second sum in `of_holes[m]`."""
    first, second = (x.system.orbitals[spin] for spin in spins)
    dense = np.zeros((second.nocc, first.nvir, second.nvir), x.dtype)
    conserving_block(x, spins).move_dense(
        Action.WRITE, range(m, m + 1), range(second.nocc), dense.swapaxes(0, 1)[None]
    )
    integrals = x.system.integrals.block("ovoo", spins, (slice(m, m + 1),))[0]
    rows = integrals.T.reshape(second.nocc, -1).astype(x.dtype, copy=False)
    of_holes[m] = product(rows, dense.reshape(-1, second.nvir)).astype(float, copy=False)
    return dense
