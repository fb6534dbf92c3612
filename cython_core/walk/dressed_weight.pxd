# The weight of a dressed diagram, which is a term of E(n) = <ψ₂| V (R V)^(n-5) |ψ₂> with all its labels
# fixed.
#
# ψ₂ is the second-order wavefunction, V the perturbation and R the resolvent. Vertices 0 and 1 are the top
# *end*, and the last two the bottom end. An end is one term of ψ₂, in one of two forms:
#
# - an amplitude t₁⁽²⁾, t₂⁽²⁾ or t₃⁽²⁾ on its inner vertex, with no lines on its outer vertex;
# - the product ½ t₂⁽¹⁾ t₂⁽¹⁾, with a doubles amplitude on each vertex.
#
# The n - 4 middle vertices are integrals, with an energy denominator between each two. The sign factor
# (-1)^(holes + loops) is left to `is_odd` in diagram.pxd. The readable twin is
# diagmc_psi4/_theory/dressed_weight.py.
from libc.math cimport fabs
from libc.stdint cimport uint32_t, uint64_t
from triples cimport Triples, triples_amplitude

from bare_weight cimport energy_step
from diagram cimport MAX_LINES, MAX_ORDER, Diagram, Vertex, component, lines_at, read_legs
from labels cimport Labels, integral


cdef enum:
    END = 2  # The number of vertices in each end.
    PARTLY_SUMMED_ORDER = 6
    # A vertex keeps 1/OWN_PART of its own value: an order that cancels exactly must still be visited.
    OWN_PART = 100
    MEMO_BITS = 8  # A chain caches 2^MEMO_BITS triples amplitudes.


cdef struct Ends:
    const double* singles  # t₁⁽²⁾[i, a]
    const double* doubles  # t₂⁽²⁾[i, j, a, b]
    const double* first  # t₂⁽¹⁾[i, j, a, b]
    Triples triples  # The tables from which t₃⁽²⁾ is computed on demand.
    double negligible  # Amplitudes up to this size count as zero.


cdef struct Memo:
    # Most updates leave an end as it was, so a chain remembers its last triples amplitudes.
    uint64_t holes, particles
    double amplitude


cdef inline double remembered_triple(const Ends* ends, Memo* memos, const int* labels) noexcept nogil:
    """Return t₃⁽²⁾ for labels = (i, j, k, a, b, c), through a cache with a multiplicative hash."""
    cdef uint64_t holes = (<uint64_t>labels[0] << 32) + (<uint64_t>labels[1] << 16) + labels[2]
    cdef uint64_t particles = (<uint64_t>labels[3] << 32) + (<uint64_t>labels[4] << 16) + labels[5]
    cdef Memo* memo = &memos[(((holes << 8) + particles) * 0x9E3779B97F4A7C15ull) >> (64 - MEMO_BITS)]
    if memo.holes != holes or memo.particles != particles:
        memo.holes, memo.particles = holes, particles
        memo.amplitude = triples_amplitude(&ends.triples, labels)
    return memo.amplitude


cdef inline double amplitude(
    const Ends* ends, Memo* memos, const Diagram* diagram, int v, bint paired
) noexcept nogil:
    """Return the amplitude at vertex v: t₂⁽¹⁾ if the end is `paired`, and otherwise one of second order."""
    cdef const Vertex* vertex = &diagram.vertices[v]
    cdef int slot, leaving, entering, rank = vertex.degree
    cdef int[6] labels  # Holes, then particles.
    cdef Py_ssize_t place = 0
    cdef double value
    for slot in range(rank):
        leaving, entering = diagram.lines[vertex.outs[slot]].label, diagram.lines[vertex.ins[slot]].label
        labels[slot], labels[3 + slot] = min(leaving, entering), max(leaving, entering)
    if rank == 3:
        value = remembered_triple(ends, memos, labels)
    else:
        for slot in range(rank):
            place = place * ends.triples.nholes + labels[slot]
        for slot in range(rank):
            place = place * ends.triples.nparticles + labels[3 + slot] - ends.triples.nholes
        value = (ends.singles if rank == 1 else ends.first if paired else ends.doubles)[place]
    return value if fabs(value) > ends.negligible else 0.0


cdef inline double end_weight(
    const Ends* ends, Memo* memos, const Diagram* diagram, int inner, int outer
) noexcept nogil:
    """Return the value of the end that consists of the vertices `inner` and `outer`."""
    if diagram.vertices[outer].degree == 0:
        return amplitude(ends, memos, diagram, inner, False)
    return 0.5 * amplitude(ends, memos, diagram, inner, True) * amplitude(ends, memos, diagram, outer, True)


cdef inline int list_lines(const Diagram* diagram, uint32_t bits, int* found) noexcept nogil:
    """Write to `found` the labels of the lines in the bit set `bits`, and return their number."""
    cdef int index, count = 0
    for index in range(diagram.size):
        found[count] = diagram.lines[index].label
        count += (bits >> index) & 1
    return count


cdef inline double side_of(const Labels* labels, int p) noexcept nogil:
    """Return 1 for the label of a particle line, and -1 for that of a hole line."""
    return 2 * (p >= labels.nholes) - 1


cdef inline double one_spectator(
    const Labels* labels, const Diagram* diagram, uint32_t lines, int q, int s
) noexcept nogil:
    """Return the mean of ±<xq||xs> over the labels x in the bit set `lines`. The sign is - for a hole."""
    cdef int[MAX_LINES + 1] found
    cdef int x, count = 0
    cdef double total = 0
    for x in found[:list_lines(diagram, lines, found)]:
        total += side_of(labels, x) * integral(labels, x, q, x, s)
        count += (x != q) & (x != s)
    return total / count


cdef inline double two_spectators(
    const Labels* labels, const Diagram* diagram, uint32_t one, uint32_t other
) noexcept nogil:
    """Return the mean of ±<xy||xy> over the labels x and y in two bit sets of lines.

    The sign is - for a hole with a particle.
    """
    cdef int[MAX_LINES + 1] xs, ys
    cdef int row, x, y, count = 0, size = list_lines(diagram, other, ys)
    cdef double total = 0
    for row in range(list_lines(diagram, one, xs)):
        x = xs[row]
        for y in ys[:row if one == other else size]:
            total += side_of(labels, x) * side_of(labels, y) * labels.diagonal[x * labels.count + y]
            count += x != y
    return total / count


cdef struct Interaction:
    int legs[4]  # p, q, r, s of <pq||rs>, ordered so that p = r if the vertex has a spectator.
    double sign  # The sign of the permutation that orders them so.
    uint32_t strands[2]  # The bit sets of the lines (p, r) and of the lines (q, s).
    uint32_t passing  # One line of every strand that passes this height with its label unchanged.


cdef inline void read_interaction(
    const Diagram* diagram, int v, uint32_t above, Interaction* it
) noexcept nogil:
    """Describe the middle vertex v in `it`, given the bit set of the lines that cross the cut `above` it."""
    cdef const Vertex* vertex = &diagram.vertices[v]
    cdef int[4] legs
    read_legs(diagram, v, legs)
    cdef int out = (legs[1] == legs[2]) | (legs[1] == legs[3])
    cdef int into = legs[out] == legs[3]
    it.legs[0], it.legs[1], it.legs[2], it.legs[3] = legs[out], legs[1 - out], legs[2 + into], legs[3 - into]
    it.sign = 1 - 2 * (out ^ into)
    it.strands[0] = (1u << vertex.outs[out]) | (1u << vertex.ins[into])
    it.strands[1] = (1u << vertex.outs[1 - out]) | (1u << vertex.ins[1 - into])
    it.passing = above & ~(0 if it.legs[1] == it.legs[3] else it.strands[1])


cdef inline double middle_weight(const Labels* labels, const Diagram* diagram) noexcept nogil:
    """Return Π <pq||rs> / Π denominators of the middle vertices, each averaged over its spectators.

    A spectator is a line that leaves a vertex with the label it came in with. Moving the vertex to any other
    line that passes, within the same piece of the diagram, changes that one factor and leaves the diagram as
    connected as it was. So all those diagrams may share their mean weight, in which holes and particles
    largely cancel. The pieces are what is left when spectators are detached. Where a part of the order is
    summed, only the vertex's own half of the diagram makes up the pieces, so no mean reaches into that part.
    """
    cdef Interaction[MAX_ORDER] middle
    cdef Interaction* it
    cdef uint32_t[2 * MAX_ORDER] joints
    cdef uint32_t lines, crossing = 0
    cdef int v, slot, start, stop, upper_joints = 0, njoints = 0, last = diagram.order - END - 1
    cdef double mean, own, numerator = 1, denominator = 1, gap = 0
    for v in range(END):
        for slot in range(diagram.vertices[v].degree):
            gap += labels.energies[diagram.lines[diagram.vertices[v].outs[slot]].label]
            gap -= labels.energies[diagram.lines[diagram.vertices[v].ins[slot]].label]
    for v in range(diagram.order):
        lines = lines_at(&diagram.vertices[v])
        if END <= v <= last:
            it = &middle[v]
            read_interaction(diagram, v, crossing, it)
            if not crossing or it.legs[0] == it.legs[1] or it.legs[2] == it.legs[3]:
                return 0
            denominator *= gap if v > END else 1.0
            gap += energy_step(labels, it.legs)
            numerator *= it.sign
            if it.legs[0] == it.legs[2]:
                joints[njoints] = it.strands[0]
                njoints += 1
                crossing ^= it.strands[0]
                lines = it.strands[1]
            else:
                numerator *= integral(labels, it.legs[0], it.legs[1], it.legs[2], it.legs[3])
        joints[njoints] = lines
        njoints += 1
        crossing ^= lines
        if v == END:
            upper_joints = njoints
    for v in range(END, last + 1):
        it = &middle[v]
        if it.legs[0] != it.legs[2] or numerator == 0:
            continue
        start, stop = 0, njoints
        if diagram.order == PARTLY_SUMMED_ORDER:
            start, stop = (0 if v == END else upper_joints), (upper_joints if v == END else njoints)
        lines = it.passing & component(joints + start, stop - start, it.strands[0])
        if it.legs[1] == it.legs[3]:
            mean = side_of(labels, it.legs[1]) * two_spectators(
                labels, diagram, lines, it.passing & component(joints + start, stop - start, it.strands[1])
            )
        else:
            mean = one_spectator(labels, diagram, lines, it.legs[1], it.legs[3])
        own = integral(labels, it.legs[0], it.legs[1], it.legs[2], it.legs[3])
        mean = (side_of(labels, it.legs[0]) * mean * (OWN_PART - 1) + own) / OWN_PART
        numerator *= mean if fabs(mean) > labels.negligible else 0.0
    return numerator / denominator


cdef inline bint is_dressed(const Diagram* diagram) noexcept nogil:
    """Return whether this can be a dressed diagram: no line joins an end, or any vertex, to itself."""
    cdef int index, tail, head, bottom = diagram.order - END, wrong = 0
    for index in range(diagram.size):
        tail, head = diagram.lines[index].tail, diagram.lines[index].head
        wrong |= (tail == head) | (max(tail, head) < END) | (min(tail, head) >= bottom)
    return not wrong


cdef inline bint is_summed(const Diagram* diagram) noexcept nogil:
    """Return whether the diagram is in the part of order 6 that _metropolis/sixth_order.py sums exactly.

    Such a diagram has no triples at either end. Its middle cut is at most doubly excited, or else it is at
    most quadruply excited and one half of the diagram is disconnected.
    """
    if diagram.order != PARTLY_SUMMED_ORDER:
        return False
    if diagram.vertices[1].degree == 3 or diagram.vertices[4].degree == 3:
        return False
    cdef uint32_t[PARTLY_SUMMED_ORDER] joints
    cdef int v, rank = 0
    for v in range(PARTLY_SUMMED_ORDER):
        joints[v] = lines_at(&diagram.vertices[v])
    for v in range(diagram.size):
        rank += diagram.lines[v].tail < 3 <= diagram.lines[v].head
    if rank <= 2 or rank > 4:
        return rank <= 2
    return (
        component(joints, 3, joints[2]) != joints[0] | joints[1] | joints[2]
        or component(joints + 3, 3, joints[3]) != joints[3] | joints[4] | joints[5]
    )


cdef inline double dressed_weight(
    const Labels* labels, const Ends* ends, Memo* memos, const Diagram* diagram
) noexcept nogil:
    """Return the diagram's weight without its sign factor, or 0 if the walk must not count the diagram."""
    if not is_dressed(diagram) or is_summed(diagram):
        return 0
    cdef double weight = middle_weight(labels, diagram)
    if weight != 0:
        weight *= end_weight(ends, memos, diagram, 1, 0)
    if weight != 0:
        weight *= end_weight(ends, memos, diagram, diagram.order - 2, diagram.order - 1)
    return weight
