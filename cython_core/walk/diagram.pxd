# A Hugenholtz diagram with a spin orbital on each line, and the properties that follow from its topology.
#
# The diagram rules are those of arXiv:2203.12666, section "MPn theory and matrix encoding of Hugenholtz
# diagrams". Vertex 0 is at the top. A line runs from its `tail` vertex to its `head` vertex. It is a particle
# line if it runs up, and a hole line if it runs down or returns to its own vertex (a self-loop). Its `label`
# is the index of a spin orbital: a virtual one for a particle line, and an occupied one for a hole line.
#
# The paper stores a diagram as two permutation matrices, and divides its weight by its multiplicity and by 2
# for each pair of equivalent lines. Here a diagram is an unordered set of lines. It stands at once for all
# the pairs of permutations and all the labellings of equivalent lines that draw the same picture, and their
# number cancels both of those factors.
from libc.stdint cimport int8_t, int16_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memset


cdef enum:
    MAX_ORDER = 10
    MAX_LINES = 20
    OPEN = 100  # Stands for the lower vertex of a line while the diagram is still growing.


cdef enum:
    HOLE, PARTICLE


cdef struct Line:
    int8_t tail, head
    int16_t label


cdef struct Vertex:
    # `outs` and `ins` index the lines that leave and enter. A fermion loop that enters at ins[s] goes on at
    # outs[s]. `degree` counts the lines that leave: 2 for an integral, and 1 to 3 for an amplitude.
    uint8_t outs[3]
    uint8_t degree
    uint8_t ins[3]
    uint8_t filled  # The number of entries of `ins` that `index_lines` has set so far.


cdef struct Diagram:
    int order  # The number of vertices, which is 0 for the reference state.
    int size  # The number of lines.
    Line lines[MAX_LINES]
    Vertex vertices[MAX_ORDER]  # Built from the lines by `index_lines`.


cdef inline int space_of(int tail, int head) noexcept nogil:
    """Return PARTICLE for a line that runs up, and HOLE for any other."""
    return PARTICLE if tail > head else HOLE


cdef inline void add_line(Diagram* diagram, int tail, int head, int label) noexcept nogil:
    cdef Line* line = &diagram.lines[diagram.size]
    line.tail, line.head, line.label = tail, head, label
    diagram.size += 1


cdef inline void index_lines(Diagram* diagram) noexcept nogil:
    """Rebuild `diagram.vertices` from `diagram.lines`."""
    cdef int index
    cdef Vertex* vertex
    memset(diagram.vertices, 0, sizeof(diagram.vertices))
    for index in range(diagram.size):
        vertex = &diagram.vertices[diagram.lines[index].tail]
        vertex.outs[vertex.degree] = index
        vertex.degree += 1
        vertex = &diagram.vertices[diagram.lines[index].head]
        vertex.ins[vertex.filled] = index
        vertex.filled += 1


cdef inline void read_legs(const Diagram* diagram, int v, int* legs) noexcept nogil:
    """Write to legs[4] the labels p, q, r, s of the integral <pq||rs> at vertex v. Lines p and q leave it."""
    cdef const Vertex* vertex = &diagram.vertices[v]
    legs[0], legs[1] = diagram.lines[vertex.outs[0]].label, diagram.lines[vertex.outs[1]].label
    legs[2], legs[3] = diagram.lines[vertex.ins[0]].label, diagram.lines[vertex.ins[1]].label


cdef inline uint32_t lines_at(const Vertex* vertex) noexcept nogil:
    """Return the lines that join this vertex to another, as a bit set in which bit k stands for line k."""
    cdef uint32_t bits = 0
    cdef int slot
    for slot in range(vertex.degree):
        bits ^= (1u << vertex.outs[slot]) ^ (1u << vertex.ins[slot])
    return bits


cdef inline int self_loops(const Diagram* diagram) noexcept nogil:
    cdef int index, found = 0
    for index in range(diagram.size):
        found += diagram.lines[index].tail == diagram.lines[index].head
    return found


cdef inline uint32_t component(const uint32_t* joints, int count, uint32_t reached) noexcept nogil:
    """Return the bit set of all lines that are connected to those in the bit set `reached`.

    Each of the `count` entries of `joints` is a bit set of lines that meet, usually at one vertex.
    """
    cdef uint32_t before = 0
    cdef int index
    while reached != before:
        before = reached
        for index in range(count):
            reached |= joints[index] if joints[index] & reached else 0
    return reached


cdef inline bint is_physical(const Diagram* diagram) noexcept nogil:
    """Return whether the diagram is connected and has no self-loop.

    `lines_at` leaves out self-loops, so one test that every line is reached covers both conditions.
    """
    cdef uint32_t[MAX_ORDER] joints
    cdef int v
    for v in range(diagram.order):
        joints[v] = lines_at(&diagram.vertices[v])
    return component(joints, diagram.order, 1) == (1u << diagram.size) - 1


cdef inline bint is_odd(const Diagram* diagram) noexcept nogil:
    """Return whether the diagram's sign factor, (-1)^(hole lines + fermion loops), is -1."""
    cdef uint8_t[MAX_LINES] following
    cdef uint32_t seen = 0
    cdef int v, slot, start, index, count = 0
    for v in range(diagram.order):
        for slot in range(diagram.vertices[v].degree):
            following[diagram.vertices[v].ins[slot]] = diagram.vertices[v].outs[slot]
    for start in range(diagram.size):
        count += (diagram.lines[start].tail <= diagram.lines[start].head) + (not (seen >> start) & 1)
        index = start
        while not (seen >> index) & 1:
            seen |= 1u << index
            index = following[index]
    return count & 1


cdef inline uint64_t topology_key(const Diagram* diagram) noexcept nogil:
    """Return a number that identifies the diagram's adjacency matrix.

    Each vertex gives two decimal digits: the heads of its two outgoing lines, in rising order. The last
    vertex is left out, because the others determine it.
    """
    cdef uint64_t key = 0
    cdef int v, one, other
    for v in range(diagram.order - 1):
        one = diagram.lines[diagram.vertices[v].outs[0]].head
        other = diagram.lines[diagram.vertices[v].outs[1]].head
        key = 100 * key + 10 * min(one, other) + max(one, other)
    return key
