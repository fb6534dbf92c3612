"""The cost of order 5, and of the terms in f_ia, as steps of the cost model.

The factors before the flop count spin blocks and diagrams. The factors before the sizes count the arrays
that are alive together; `benchmarks/memory.py --stages` compares them with a real job.
"""

from math import comb

from .._base.cost import Cost, Step, copies
from .._contractions import terms
from .._contractions.cost import Sizes, doubles_cost, ladder_passes, singles_cost
from .._contractions.ladder_forms import MATRICES_AT_ONCE, ROWS_AT_ONCE
from .._contractions.vertices import WINDOW_COLUMNS, occupied_at_once
from .._integrals.system import System
from .._triples.costs import (
    FAR_SLOWER,
    LONG_SECONDS,
    TABLES,
    amplitude_seconds,
    row_bytes,
    sample_bytes,
    sampler_bytes,
)
from .._triples.rows import orbitals_in_a_segment
from .._triples.sampler import SAMPLES_IN_A_BATCH
from .._triples.slab_sampler import STEPS_IN_A_PASS

_SAMPLE_VARIANCE = 480
"""The variance of all samplers of MP5 together, divided by the squared triples energy of order 4.

It is stated for the time in which the exact sum computes one amplitude.
"""
_FEWEST_SAMPLING_PASSES = 14
"""The passes over <ab||cd>, for each pair of spins, in the shortest sampling whose error bar is trusted.

The particle ladder takes 4 chains of one pass. The crossed ladder takes 4 chains and a fit, of two each.
"""
_VISITS_PER_AMPLITUDE = 8
"""How often the exact sum of order 5 computes each triples amplitude that spin and symmetry allow."""


def fifth_order_draws_win(system: System, energy_over_target: float) -> bool:
    """Return whether sampling order 5 beats summing it, given the triples energy over the target."""
    labels, n = system.spin_orbitals, Sizes(system)
    amplitudes = comb(labels.nholes, 3) * comb(len(labels.spins) - labels.nholes, 3) / (3 * n.nirrep)
    visits = _VISITS_PER_AMPLITUDE * amplitudes / (1 + n.restricted)
    return _SAMPLE_VARIANCE * energy_over_target**2 < visits


def fifth_order_sampling_is_long(system: System, energy_over_target: float) -> bool:
    """Return whether sampling order 5 takes long, and far longer than summing it would."""
    seconds = _SAMPLE_VARIANCE * energy_over_target**2 * amplitude_seconds(system)
    return seconds > LONG_SECONDS and not fifth_order_draws_win(system, energy_over_target / FAR_SLOWER**0.5)


def _ring(n: Sizes) -> Cost:
    """Return the cost of contracting two dense doubles over an occupied and a virtual index."""
    blocks = 2 if n.restricted else 10
    return blocks * (Cost(2 * (n.o * n.v) ** 3 / n.nirrep**2) + copies(3 * (n.o * n.v) ** 2))


def _three_virtual_ladder(n: Sizes) -> Cost:
    """Return the cost of <ma||ef> t_jkef."""
    return (1 if n.restricted else 4) * (n.reading(n.o * n.v**3 / 2) + Cost((n.o * n.v) ** 3 / n.nirrep))


def _vertex(n: Sizes) -> Cost:
    """Return the cost of `Vertices.batches`, and of the third-order table that it fills."""
    o, v, pairs = n.o, n.v, 1 if n.restricted else 4
    rings = (2 if n.restricted else 6) + (0 if n.nfit else 1 if n.restricted else 8)
    reading = o / occupied_at_once(o, v) * n.reading(o * v**3 / 2) + n.reading(o * v**3)
    return rings * Cost(2 * o * o * v**4 / n.nirrep) + pairs * reading + 2 * _three_virtual_ladder(n)


def one_body_steps(n: Sizes, order: int) -> list[Step]:
    """Return the terms in f_ia. The last includes the time of the third-order vertex, but not its memory."""
    if not n.system.has_fov:
        return []
    size, ladder = n.dense_doubles_bytes, _three_virtual_ladder(n)
    fourth = 0.5 * (order < 5) * _ring(n) + ladder  # order 5 has the ring already
    fifth = _vertex(n) + 2 * ladder + n.reading(4 * n.spin_blocks) + copies(100 * n.spin_blocks)
    return [
        Step(terms.MP2_SINGLES),
        Step(terms.MP3_SINGLES, n.rounded(singles_cost(n)), work=2 * size),
        Step(terms.MP4_TRIPLES_WITH_SINGLES, n.rounded(fourth), work=3 * size + n.itemsize * n.v**3),
        Step(terms.MP4_PRODUCTS_OF_SINGLES, copies(10 * n.t2_1), work=2 * size),
        Step(terms.MP5_ONE_BODY_VERTEX, copies(10 * n.t2_1)),
        Step(terms.MP5_PRODUCTS_OF_SINGLES, n.rounded(fifth), passes=2),
    ]


def fifth_order_steps(n: Sizes, ladder_memory: int) -> list[Step]:
    """Return the exact terms of order 5 that every reference has."""
    size, unpacking = n.dense_doubles_bytes, copies(n.spin_blocks)
    four_virtuals = (2.5 if n.restricted else 12) * Cost(n.o**2 * n.v**4 / n.nirrep**2)
    squared = _ring(n) + four_virtuals + 0.5 * doubles_cost(n) + 40 * unpacking
    in_ladder = (8 if n.ladder.copied else n.itemsize) * n.ladder.buffer
    return [
        Step(terms.MP5_SINGLES_SINGLES, 10 * unpacking),
        Step(terms.MP5_SINGLES_DOUBLES, n.rounded(singles_cost(n))),
        Step(
            terms.MP5_DOUBLES_DOUBLES,
            n.rounded(0.6 * doubles_cost(n)),
            passes=ladder_passes(n, ladder_memory),
        ),
        Step(terms.MP5_DOUBLES_QUADRUPLES, n.rounded(_ring(n) + 10 * unpacking), work=5 * size),
        Step(
            terms.MP5_QUADRUPLES_QUADRUPLES,
            n.rounded(squared),
            work=7.5 * size + in_ladder,
            passes=2 * n.spin_pairs,
        ),
    ]


def fifth_order_triples(n: Sizes, threads: int, on_disk: int) -> tuple[Step, Step, Step, Step]:
    """Return the steps for the vertex, the third-order tables, the second-order tables and the sampling.

    Each order has one table of size o²v × (o + v) and one of size o v² × (o + v). `on_disk` says how many of
    the latter go to the disk, that of the third order first.
    """
    system, o, v, size, spins = n.system, n.o, n.v, n.dense_doubles_bytes, 1 if n.restricted else 2
    small_table, large_table = (count * n.itemsize / 8 for count in row_bytes(system))
    third_in_memory, second_in_memory = (0 if on_disk > place else large_table for place in (0, 1))
    batch, of_one_occupied = occupied_at_once(o, v), large_table / spins / max(o, 1)

    in_vertex: float = n.itemsize * batch * v * v * (spins * v + (2 + spins) * o)
    in_vertex += threads * min(WINDOW_COLUMNS + v, v * v) * v * (12 * o + 2 * n.itemsize * batch)
    in_vertex += threads * of_one_occupied
    vertex_cost = Cost() if system.has_fov else n.rounded(_vertex(n))
    vertex = Step(TABLES, vertex_cost, {"third-order ovv table": third_in_memory}, in_vertex)
    third_order = Step(None, keeps={"third-order oov table": small_table}, work=3 * size + 150 * o**4)

    importance = sampler_bytes(system)
    samplers = {
        "second-order tables": small_table + second_in_memory,
        "importance": importance,
        "ring": (1.7 if n.restricted else 1.1) * size,
        "crossed ladder": 110 * o**4,
    }
    reading = spins**2 * n.rounded(n.reading(o * v**3 / 2))
    second_order = Step(TABLES, reading, samplers, importance)

    matrices = 3 * (MATRICES_AT_ONCE if n.nfit and on_disk < 2 else STEPS_IN_A_PASS)
    in_pair_terms = n.itemsize * (4 * matrices * v * max(v, 6 * o) + ROWS_AT_ONCE * v * n.nfit * n.nirrep)
    in_pair_terms += 0 if n.nfit else 8 * n.ladder.buffer
    # A chain is short unless it has rows to read from disk, or a large molecule to sample.
    held_samples = SAMPLES_IN_A_BATCH if on_disk else min(SAMPLES_IN_A_BATCH, o * v * v)
    in_triples = on_disk * orbitals_in_a_segment(system) * of_one_occupied
    in_triples += held_samples * sample_bytes(system, fifth_order=True)
    work = threads * max(in_pair_terms, in_triples) + n.dense_factor_bytes
    sampling = Step(None, work=work, passes=_FEWEST_SAMPLING_PASSES * n.spin_pairs)
    return vertex, third_order, second_order, sampling
