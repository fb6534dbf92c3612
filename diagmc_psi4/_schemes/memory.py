"""Peak memory of orders 2 to 5 on top of the integrals', counted in the arrays that are alive together."""

from .._base.settings import Settings
from .._integrals.system import System
from .dressed import cost
from .dressed.ladder_forms import batch_size
from .triples.choice import fourth_order_memory
from .triples.costs import importance_bytes, row_bytes
from .triples.scratch import DRAWS_IN_A_PASS, segment_doubles


def dressed_memory(system: System, settings: Settings, available: int = 0) -> int:
    """The bytes of the quickest way that fits in `available`, or else of the smallest."""
    order, threads = settings.order, settings.threads
    sums = cost.memory(system, order, threads)
    least, most = cost.ladder_copies(system)
    roomy_sums = max(sums, min(sums + (most - least) * (order > 2), available))
    if order <= 3:
        return roomy_sums
    if order == 4:
        return max(roomy_sums, fourth_order_memory(system, settings, available))
    return _fifth_order_memory(system, settings, needs_scratch(system, settings, available))


def needs_scratch(system: System, settings: Settings, available: int) -> bool:
    """Whether order 5 keeps its right rows on disk, which only its draws can do."""
    can = settings.order == 5 and not system.has_fov and (settings.target_error or settings.steps)
    held, on_disk = (_fifth_order_memory(system, settings, choice) for choice in (False, True))
    return bool(can) and held > max(available, on_disk)


def _fifth_order_memory(system: System, settings: Settings, on_disk: bool) -> int:
    o, v = max(one.nocc for one in system.orbitals), max(one.nvir for one in system.orbitals)
    # With more holes than particles, blocks such as <ij||kl> outgrow the amplitudes.
    n, pair_block, threads = o + v, 8 * o * o * max(o, v) ** 2, settings.threads
    stored, (left, right) = cost.kept_bytes(system) + cost.block_bytes(system), row_bytes(system)
    dressing = cost.memory(system, 5, threads) + 8 * threads * 8 * v * v * n
    if system.has_fov:
        dressing += 8 * (5 if system.restricted else 8) * o * v**3
    slabs = 14 * pair_block + 8 * threads * 6 * batch_size(2 * n * n) * 2 * n * n
    if on_disk:
        right, slabs = (
            16 * o * v * v,
            slabs + threads * (32 * segment_doubles(system) + 100 * DRAWS_IN_A_PASS),
        )
    return 3 * stored + 2 * (left + right) + importance_bytes(system) + max(dressing, slabs)
