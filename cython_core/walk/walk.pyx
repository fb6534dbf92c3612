"""The Python entry to the Metropolis walk over Hugenholtz diagrams (arXiv:2203.12666).

`Kernel.run` repeats the Metropolis step, and counts the visits to each order by sign.
`diagmc_psi4._metropolis` builds the tables, tunes the walk, and turns the counts into energies. The kernel's
other files are:

    chain.pxd            the Metropolis step: choose an update, then accept or reject it
    updates.pxd          the proposals
    growth.pxd           growing a diagram vertex by vertex, for two of the proposals
    diagram.pxd          a diagram's lines, sign and connectedness
    bare_weight.pxd      the weight of one of the paper's diagrams
    dressed_weight.pxd   the weight of a diagram with second-order amplitudes at its ends
    labels.pxd           the integrals, and the distribution of new labels
"""

from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memset
from pointers cimport address_of
from random_stream cimport open_stream, random_bits
from triples cimport ROW_LANES, bind_triples

from chain cimport POSITIVE, REGROW, SCHEDULE, SECTORS, UPDATES, Chain, State, is_left_out, step, weight_of
from diagram cimport MAX_LINES, MAX_ORDER, Diagram, add_line, index_lines, is_odd, is_physical, topology_key
from dressed_weight cimport Ends
from growth cimport RANKS, SHAPES
from labels cimport Labels
from updates cimport regrow

import numpy as np

UPDATE_NAMES = (
    "regrow", "regrow end", "mirror", "extend 1", "squeeze 1", "shuffle", "reorder", "modify", "relabel",
    "hop", "extend 2", "squeeze 2",
)
SCHEDULE_LENGTH = SCHEDULE
SHAPE_TABLE = (MAX_ORDER - 1, RANKS, SHAPES)

cdef enum:
    STEPS_PER_POLL = 1024

cdef extern from *:
    ctypedef const uint8_t StopByte "const volatile uint8_t"


cdef const double* doubles(array) except? NULL:
    return <const double*>address_of(array, "float64")


cdef const int32_t* integers(array) except? NULL:
    return <const int32_t*>address_of(array, "int32")


cdef void read_lines(Diagram* diagram, lines) except *:
    """Fill the diagram from a list of (tail, head, label)."""
    diagram.order = diagram.size = 0
    for tail, head, label in lines[:MAX_LINES]:
        add_line(diagram, tail, head, label)
        diagram.order = max(diagram.order, tail + 1)
    index_lines(diagram)


cdef class Kernel:
    """A walk with all its settings fixed. Any number of threads may run it at once."""

    cdef Labels labels
    cdef Ends ends
    cdef Chain start
    cdef tuple arrays  # Keeps alive what the structs point to.

    def __init__(self, space, tuning):
        cdef const uint64_t[::1] left_out = space.left_out
        cdef const uint8_t[::1] schedule = tuning.schedule
        order_chances, doubles_drawn = tuning.order_chances, space.doubles_drawn
        self.arrays = space, tuning, schedule, order_chances, doubles_drawn
        self.read_labels(space.tables)
        memset(&self.start, 0, sizeof(Chain))
        if space.dressed:
            self.read_ends(space.amplitudes)
        self.start.moves.labels = &self.labels
        self.start.moves.growth.ends = space.ends
        self.start.moves.growth.shapes = doubles(tuning.shapes)
        self.start.moves.growth.creations = doubles(space.tables.creations)
        self.start.moves.growth.doubles = self.ends.first = doubles(space.tables.doubles)
        self.start.moves.growth.doubles_drawn = doubles(doubles_drawn)
        self.start.moves.lowest, self.start.moves.highest = space.lowest, space.highest
        self.start.moves.order_chances = doubles(order_chances)
        self.start.states[0].sampling_weight, self.start.states[0].sector = 1, POSITIVE
        self.start.order_weights = doubles(tuning.order_weights)
        self.start.unphysical_weight = tuning.unphysical_weight
        self.start.nleft_out = len(left_out)
        self.start.left_out = &left_out[0] if len(left_out) else NULL
        self.start.schedule = &schedule[0]
        self.start.regrow_rate = np.mean(np.equal(schedule, REGROW))

    cdef void read_labels(self, tables) except *:
        cdef Labels* labels = &self.labels
        labels.count, labels.nholes = len(tables.energies), tables.nholes
        labels.nirreps = tables.importance.shape[2]
        labels.energies, labels.importance = doubles(tables.energies), doubles(tables.importance)
        labels.charges, labels.starts = integers(tables.charges), integers(tables.starts)
        labels.pairs = integers(tables.pairs)
        labels.diagonal, labels.negligible = doubles(tables.diagonal), tables.negligible
        for b, block in enumerate((0, 1, 1, 2)):
            labels.blocks[b] = doubles(tables.blocks[block])
            labels.left[b], labels.right[b] = tables.blocks[block].shape[1], 1
        labels.left[2], labels.right[2] = labels.right[2], labels.left[2]

    cdef void read_ends(self, tables) except *:
        self.ends.singles, self.ends.doubles = doubles(tables.singles), doubles(tables.doubles)
        self.ends.negligible = tables.negligible
        bind_triples(&self.ends.triples, tables.triples, ROW_LANES)
        self.start.ends = &self.ends

    cdef Chain open_chain(self, const uint64_t[::1] state):
        """Return a new chain in the reference state, whose random stream starts from `state`."""
        cdef Chain chain = self.start
        chain.moves.stream = open_stream(&state[0])
        return chain

    def run(
        self, const uint64_t[::1] state, const uint64_t[::1] steps, const uint8_t[::1] stop, shapes_seen=None
    ):
        """Walk for steps[block] steps in each block, from the random `state`, or until stop[0] is set.

        Return visits[block, order, sector], proposed[block, update] and accepted[block, update]. The sectors
        are positive, negative and unphysical, and order 0 is the reference state.

        A block starts in the reference state, and after its steps goes on until it is back there. So blocks
        are independent. A warm-up, which passes an array `shapes_seen` of shape SHAPE_TABLE to count into,
        stops at once instead, because an untuned walk may take very long to return.
        """
        cdef Chain chain = self.open_chain(state)
        cdef uint64_t[:, :, ::1] visits = np.zeros((len(steps), MAX_ORDER + 1, SECTORS), dtype=np.uint64)
        cdef uint64_t[:, :, ::1] updates = np.zeros((2, len(steps), UPDATES), dtype=np.uint64)
        cdef Py_ssize_t block, update
        if shapes_seen is not None:
            chain.moves.shapes_seen = <double*>doubles(shapes_seen)
        with nogil:
            for block in range(steps.shape[0]):
                run_block(&chain, steps[block], &visits[block, 0, 0], &stop[0])
                for update in range(UPDATES):
                    updates[0, block, update], updates[1, block, update] = (
                        chain.proposed[update], chain.accepted[update]
                    )
                    chain.proposed[update] = chain.accepted[update] = 0
        return np.asarray(visits, dtype=np.float64), *np.asarray(updates, dtype=np.float64)

    def survey(self, const uint64_t[::1] state, Py_ssize_t count):
        """Grow `count` independent diagrams, to estimate Σ|w| for each order without walking.

        Return an array [2, order]. Row 0 is `count` times the estimate, and row 1 the number of diagrams with
        a weight.
        """
        cdef Chain chain = self.open_chain(state)
        cdef double[:, ::1] found = np.zeros((2, MAX_ORDER + 1))
        cdef Diagram diagram
        cdef double value
        cdef Py_ssize_t _trial
        with nogil:
            for _trial in range(count):
                value = regrow(&chain.moves, &chain.states[0].diagram, &diagram)
                if value and is_physical(&diagram) and not is_left_out(&chain, &diagram):
                    value *= abs(weight_of(&chain, &diagram))
                    found[0, diagram.order] += value
                    found[1, diagram.order] += value > 0
        return np.asarray(found)

    def trace(self, const uint64_t[::1] state, Py_ssize_t count, Py_ssize_t spacing):
        """Return, for tests, `count` states that lie `spacing` steps apart.

        Each is its order, its sector, and its lines as (tail, head, label).
        """
        cdef Chain chain = self.open_chain(state)
        cdef const State* now = &chain.states[0]
        cdef Diagram diagram
        found = []
        for _ in range(count):
            for _ in range(spacing):
                now = step(&chain)
            diagram = now.diagram
            lines = [(line.tail, line.head, line.label) for line in diagram.lines[:diagram.size]]
            found.append((diagram.order, now.sector, lines))
        return found

    def weight(self, lines, int order):
        """Return the signed weight of a diagram, given as (tail, head, label), or 0 if it is unphysical."""
        cdef Chain chain = self.start
        cdef Diagram diagram
        read_lines(&diagram, lines)
        diagram.order = order
        return weight_of(&chain, &diagram) * (-1 if is_odd(&diagram) else 1) * is_physical(&diagram)


cdef void run_block(Chain* chain, uint64_t steps, uint64_t* visits, StopByte* stop) noexcept nogil:
    """Take the steps of one block, and count each in visits[order, sector]."""
    cdef const State* now = &chain.states[chain.current]
    cdef uint64_t taken = 0
    while taken < steps or (now.diagram.order and not chain.moves.shapes_seen):
        if taken % STEPS_PER_POLL == 0 and stop[0]:
            return
        now = step(chain)
        visits[now.diagram.order * SECTORS + now.sector] += 1
        taken += 1


def key_of(lines):
    """Return the `topology_key` of the topology with these (tail, head) lines."""
    cdef Diagram diagram
    read_lines(&diagram, [(tail, head, 0) for tail, head in lines])
    return topology_key(&diagram)


def stream_bits(const uint64_t[::1] state, Py_ssize_t count):
    """Return, for tests, the first `count` 64-bit words of the random stream that starts from `state`."""
    stream = open_stream(&state[0])
    return [random_bits(&stream) for _ in range(count)]
