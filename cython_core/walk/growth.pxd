# Grow a random diagram from the top, vertex by vertex, and compute the probability of growing a given one.
#
# `grow` and `growth_chance` are the proposal of the updates `regrow` and `regrow_end`, and must mirror each
# other exactly. While a diagram grows, the lines that still lack their lower vertex are *open*. There are as
# many open hole lines as particle lines, and that number is the *rank*: the excitation level of the
# intermediate state. The top end opens lines. Each middle vertex closes up to two open lines of each space,
# and opens new ones with its other legs. The bottom end closes all that remain.
#
# Every diagram without self-loops can be grown in one step. So the walks are ergodic even if the Hamiltonian
# conserves a quantum number that its point group does not show. labels.pxd defines G and the wildcards.
from libc.math cimport fabs
from libc.stdint cimport uint8_t
from random_stream cimport Stream, below, uniform

from diagram cimport HOLE, MAX_LINES, OPEN, PARTICLE, Diagram, Line, Vertex, add_line, read_legs
from labels cimport IRREPS, Labels, fill_chance, fill_pair, fill_vertex, importance_of, pick, wildcard


cdef enum:
    RANKS = 12  # Every rank is below this.
    SHAPES = 9  # A vertex's shape is 3 × (hole lines that it closes) + (particle lines that it closes).
    PAIR_OF_DOUBLES = 4  # The rank of an end that is a product of two doubles.
    PAIRS = 6  # The number of pairs among four lines.
    PAIR_BITS = 0xCA6953  # Hexadecimal digit k from the right is the bit set of the two lines of pair k.
    SPLITS = PAIRS * PAIRS // 2  # The number of ways to share a quadruple excitation between two doubles.


cdef struct Growth:
    int ends  # Vertices set aside for each end: 1 in a bare diagram, 2 in a dressed one.
    # [middle vertices to come, rank, shape]: the probability of that shape for the next vertex. The rows
    # of rank 0 choose the rank of the top end instead.
    const double* shapes
    const double* creations  # [rank, irrep]: Σ Π G over that many hole-particle pairs.
    const double* doubles  # The first-order doubles t₂⁽¹⁾[i, j, a, b].
    const double* doubles_drawn  # The cumulative distribution, from 0 to 1, over the flattened [i, j, a, b].


cdef struct Front:
    int rank
    uint8_t lines[2][MAX_LINES]  # [space, place]: the indices of the open lines.


cdef inline int shape_row(int to_come, int rank) noexcept nogil:
    """Return the offset of the row [to_come, rank] in `Growth.shapes`."""
    return (to_come * RANKS + rank) * SHAPES


cdef inline int choose(int count, int chosen) noexcept nogil:
    """Return the binomial coefficient, for `chosen` from 0 to 2."""
    return 1 if chosen == 0 else count if chosen == 1 else count * (count - 1) // 2


cdef inline int draw_shape(const Growth* growth, Stream* stream, int to_come, int rank) noexcept nogil:
    """Return a random shape for the next vertex, or -1 if the diagram cannot be finished."""
    cdef const double* chances = growth.shapes + shape_row(to_come, rank)
    cdef int shape = pick(stream, chances, 1, SHAPES, 1.0)
    return shape if chances[shape] > 0 else -1


cdef inline void open_line(
    Diagram* diagram, Front* front, int space, int place, int v, int label
) noexcept nogil:
    """Add an open line below vertex v, and record it at `place` in the front."""
    front.lines[space][place] = diagram.size
    if space == HOLE:
        add_line(diagram, v, OPEN, label)
    else:
        add_line(diagram, OPEN, v, label)


cdef inline int close_line(
    Diagram* diagram, Front* front, Stream* stream, int space, int count, int v
) noexcept nogil:
    """End a random one of the first `count` open lines of a space at vertex v, and return its label."""
    cdef int place = below(stream, count)
    cdef Line* line = &diagram.lines[front.lines[space][place]]
    front.lines[space][place] = front.lines[space][count - 1]
    if space == HOLE:
        line.head = v
    else:
        line.tail = v
    return line.label


cdef inline void create_double(
    const Labels* labels, const Growth* growth, Stream* stream, Diagram* diagram, Front* front, int v
) noexcept nogil:
    """Open two hole lines and two particle lines at vertex v, in proportion to the size of their amplitude.

    Unlike the importance G, the amplitudes vanish for every symmetry of the Hamiltonian.
    """
    cdef Py_ssize_t nholes = labels.nholes, nparticles = labels.count - nholes
    cdef Py_ssize_t half, place = 0, count = nholes * nholes * nparticles * nparticles
    cdef double drawn = uniform(stream)
    while count > 1:
        half = count // 2
        place += half * (growth.doubles_drawn[place + half] <= drawn)
        count -= half
    for count in range(2):
        open_line(diagram, front, PARTICLE, front.rank + count, v, nholes + place % nparticles)
        place //= nparticles
    open_line(diagram, front, HOLE, front.rank, v, place % nholes)
    open_line(diagram, front, HOLE, front.rank + 1, v, place // nholes)
    front.rank += 2


cdef inline double double_chance(
    const Labels* labels, const Growth* growth, const Diagram* diagram, int v
) noexcept nogil:
    """Return the probability that `create_double` gives vertex v.

    The factor 4 counts the two orders of its holes and the two of its particles.
    """
    cdef int[4] legs
    read_legs(diagram, v, legs)
    cdef Py_ssize_t nholes = labels.nholes, nparticles = labels.count - nholes
    cdef Py_ssize_t place = ((legs[0] * nholes + legs[1]) * nparticles + legs[2] - nholes) * nparticles
    place += legs[3] - nholes
    return 4 * (growth.doubles_drawn[place + 1] - growth.doubles_drawn[place])


cdef inline bint create(
    const Labels* labels, const Growth* growth, Stream* stream, Diagram* diagram, Front* front,
    int v, int rank,
) noexcept nogil:
    """Grow vertex v of the top end, which opens `rank` hole-particle pairs. Return False if none exist.

    Singles and triples are drawn pair by pair from G, such that the product of all irreps is totally
    symmetric. `owed` is the product of the irreps so far, which the remaining pairs must cancel.
    """
    cdef const double* pairs = growth.creations + IRREPS
    cdef double[IRREPS] terms
    cdef int left, change, hole, particle, owed = 0
    if rank == 2:
        create_double(labels, growth, stream, diagram, front, v)
        return True
    if growth.creations[rank * IRREPS] == 0:
        return False
    for left in range(rank, 0, -1):
        for change in range(labels.nirreps):
            terms[change] = pairs[change] * growth.creations[(left - 1) * IRREPS + (owed ^ change)]
        change = pick(stream, terms, 1, labels.nirreps, growth.creations[left * IRREPS + owed])
        owed ^= change
        hole, particle = wildcard(labels, HOLE), wildcard(labels, PARTICLE)
        fill_pair(labels, stream, &hole, &particle, change)
        open_line(diagram, front, HOLE, front.rank, v, hole)
        open_line(diagram, front, PARTICLE, front.rank, v, particle)
        front.rank += 1
    return True


cdef inline double creation_chance(
    const Labels* labels, const Growth* growth, const Diagram* diagram, int v
) noexcept nogil:
    """Return the probability that `create` gives vertex v.

    For singles and triples it is proportional to rank! times the permanent of G, because the pairs come in
    any order, and any hole may have been drawn with any particle.
    """
    cdef const Vertex* vertex = &diagram.vertices[v]
    cdef double[3][3] g
    cdef double total
    cdef int row, column, i, a
    if vertex.degree == 0:
        return 1
    if vertex.degree == 2:
        return double_chance(labels, growth, diagram, v)
    for row in range(vertex.degree):
        i = diagram.lines[vertex.outs[row]].label
        for column in range(vertex.degree):
            a = diagram.lines[vertex.ins[column]].label
            g[row][column] = importance_of(labels, i, a)[(labels.charges[i] ^ labels.charges[a]) % IRREPS]
    if vertex.degree == 1:
        total = g[0][0]
    else:
        total = 6 * (
            g[0][0] * (g[1][1] * g[2][2] + g[1][2] * g[2][1])
            + g[0][1] * (g[1][0] * g[2][2] + g[1][2] * g[2][0])
            + g[0][2] * (g[1][0] * g[2][1] + g[1][1] * g[2][0])
        )
    return total / growth.creations[vertex.degree * IRREPS]


cdef inline bint grow_top(
    const Labels* labels, const Growth* growth, Stream* stream, Diagram* diagram, Front* front
) noexcept nogil:
    """Grow the top end, with a random rank. Return False if that fails."""
    cdef int rank = draw_shape(growth, stream, diagram.order - 2 * growth.ends, 0)
    if rank == PAIR_OF_DOUBLES:
        return (
            create(labels, growth, stream, diagram, front, 0, 2)
            and create(labels, growth, stream, diagram, front, 1, 2)
        )
    return create(labels, growth, stream, diagram, front, growth.ends - 1, rank)


cdef inline bint grow_middle(
    const Labels* labels, const Growth* growth, Stream* stream, Diagram* diagram, Front* front, int v
) noexcept nogil:
    """Grow the integral at vertex v: draw its shape, the lines that it closes, and labels for the new ones.

    Return False if that fails.
    """
    cdef int shape = draw_shape(growth, stream, diagram.order - growth.ends - v, front.rank)
    if shape < 0:
        return False
    cdef int slot, holes = shape // 3, particles = shape % 3
    cdef int[4] legs
    for slot in range(2):
        legs[slot], legs[2 + slot] = wildcard(labels, HOLE), wildcard(labels, PARTICLE)
    for slot in range(particles):
        legs[slot] = close_line(diagram, front, stream, PARTICLE, front.rank - slot, v)
    for slot in range(holes):
        legs[2 + slot] = close_line(diagram, front, stream, HOLE, front.rank - slot, v)
    if not fill_vertex(labels, stream, legs):
        return False
    for slot in range(particles, 2):
        open_line(diagram, front, HOLE, front.rank - holes + slot - particles, v, legs[slot])
    for slot in range(holes, 2):
        open_line(diagram, front, PARTICLE, front.rank - particles + slot - holes, v, legs[2 + slot])
    front.rank += 2 - holes - particles
    return True


cdef inline double split_weights(
    const Labels* labels, const Growth* growth, const int* holes, const int* particles, double* weights
) noexcept nogil:
    """Weigh each way to share four holes and four particles between two doubles, and return the total.

    weights[hole pair, particle pair], of shape (3, 6), receives |t₂⁽¹⁾ t₂⁽¹⁾| for those pairs in one of the
    doubles and the rest in the other. Pairs are numbered in the order 01, 02, 03, 12, 13, 23, so the
    complement of pair k is pair 5 - k.
    """
    cdef Py_ssize_t[PAIRS] rows, columns
    cdef Py_ssize_t nparticles = labels.count - labels.nholes
    cdef int one, other, pair = 0
    cdef double total = 0
    for one in range(PAIR_OF_DOUBLES):
        for other in range(one + 1, PAIR_OF_DOUBLES):
            rows[pair] = (holes[one] * labels.nholes + holes[other]) * nparticles * nparticles
            columns[pair] = (particles[one] - labels.nholes) * nparticles + particles[other] - labels.nholes
            pair += 1
    for one in range(PAIRS // 2):
        for other in range(PAIRS):
            weights[one * PAIRS + other] = fabs(
                growth.doubles[rows[one] + columns[other]]
                * growth.doubles[rows[PAIRS - 1 - one] + columns[PAIRS - 1 - other]]
            )
            total += weights[one * PAIRS + other]
    return total


cdef inline bint grow_two_doubles(
    const Labels* labels, const Growth* growth, Stream* stream, Diagram* diagram, const Front* front
) noexcept nogil:
    """Close four hole lines and four particle lines with the last two vertices. Return False if that fails.

    Most ways to share out the lines have no weight, so one is drawn in proportion to `split_weights`.
    """
    cdef int[PAIR_OF_DOUBLES] holes, particles
    cdef double[SPLITS] weights
    cdef int place, v = diagram.order - 2
    for place in range(PAIR_OF_DOUBLES):
        holes[place] = diagram.lines[front.lines[HOLE][place]].label
        particles[place] = diagram.lines[front.lines[PARTICLE][place]].label
    cdef double total = split_weights(labels, growth, holes, particles, weights)
    cdef int split = pick(stream, weights, 1, SPLITS, total), swap = below(stream, 2)
    cdef int hole_bits = PAIR_BITS >> (4 * (split // PAIRS))
    cdef int particle_bits = PAIR_BITS >> (4 * (split % PAIRS))
    for place in range(PAIR_OF_DOUBLES):
        diagram.lines[front.lines[HOLE][place]].head = v + (((hole_bits >> place) ^ swap) & 1)
        diagram.lines[front.lines[PARTICLE][place]].tail = v + (((particle_bits >> place) ^ swap) & 1)
    return total > 0


cdef inline double split_chance(
    const Labels* labels, const Growth* growth, const Diagram* diagram
) noexcept nogil:
    """Return the probability that `grow_two_doubles` gives the last two vertices."""
    cdef int[PAIR_OF_DOUBLES] holes, particles
    cdef double[SPLITS] weights
    cdef const Vertex* vertex
    cdef int place
    for place in range(PAIR_OF_DOUBLES):
        vertex = &diagram.vertices[diagram.order - 1 - place // 2]
        holes[place] = diagram.lines[vertex.ins[place % 2]].label
        particles[place] = diagram.lines[vertex.outs[place % 2]].label
    cdef double total = split_weights(labels, growth, holes, particles, weights)
    return weights[0] / (2 * total)


cdef inline bint grow_bottom(
    const Labels* labels, const Growth* growth, Stream* stream, Diagram* diagram, const Front* front
) noexcept nogil:
    """Close all open lines with the bottom end. Return False if no end has their rank."""
    cdef int place, v = diagram.order - growth.ends
    if front.rank > PAIR_OF_DOUBLES or (growth.ends == 1 and front.rank != 2):
        return False
    if front.rank == PAIR_OF_DOUBLES:
        return grow_two_doubles(labels, growth, stream, diagram, front)
    for place in range(front.rank):
        diagram.lines[front.lines[HOLE][place]].head = v
        diagram.lines[front.lines[PARTICLE][place]].tail = v
    return True


cdef inline bint grow(
    const Labels* labels, const Growth* growth, Stream* stream, const Diagram* old, int kept, Diagram* diagram
) noexcept nogil:
    """Copy the first `kept` vertices of `old` to `diagram`, and grow the rest, up to `diagram.order`.

    Return False if that fails.
    """
    cdef Front front
    cdef Line line
    cdef int index, v, particles = 0
    front.rank = diagram.size = 0
    if kept == 0 and not grow_top(labels, growth, stream, diagram, &front):
        return False
    for index in range(old.size if kept else 0):
        line = old.lines[index]
        if line.tail < kept and line.head < kept:
            add_line(diagram, line.tail, line.head, line.label)
        elif line.tail < kept:
            open_line(diagram, &front, HOLE, front.rank, line.tail, line.label)
            front.rank += 1
        elif line.head < kept:
            open_line(diagram, &front, PARTICLE, particles, line.head, line.label)
            particles += 1
    for v in range(max(kept, growth.ends), diagram.order - growth.ends):
        if v == diagram.order - 2 and front.rank == PAIR_OF_DOUBLES:
            return grow_two_doubles(labels, growth, stream, diagram, &front)
        if not grow_middle(labels, growth, stream, diagram, &front, v):
            return False
    return grow_bottom(labels, growth, stream, diagram, &front)


cdef inline double growth_chance(
    const Labels* labels, const Growth* growth, const Diagram* diagram, int kept, double* shapes_seen
) noexcept nogil:
    """Return the probability that `grow` gives this diagram from its first `kept` vertices.

    The shapes of its vertices are counted in `shapes_seen`, which is indexed as `Growth.shapes`, unless that
    is NULL.
    """
    cdef int[4] legs, wild
    cdef int v, slot, holes, particles, place, rank = 0
    cdef double chance = 1, ways = 1
    for v in range(growth.ends):
        rank += diagram.vertices[v].degree
        if kept == 0:
            chance *= creation_chance(labels, growth, diagram, v)
    if kept == 0:
        place = shape_row(diagram.order - 2 * growth.ends, 0) + rank
        chance *= growth.shapes[place]
        if shapes_seen:
            shapes_seen[place] += 1
    for v in range(growth.ends, diagram.order - growth.ends):
        if v >= kept and v == diagram.order - 2 and rank == PAIR_OF_DOUBLES:
            break
        read_legs(diagram, v, legs)
        holes = particles = 0
        for slot in range(2):
            particles += legs[slot] >= labels.nholes
            holes += legs[2 + slot] < labels.nholes
            wild[slot] = legs[slot] if legs[slot] >= labels.nholes else wildcard(labels, HOLE)
            wild[2 + slot] = legs[2 + slot] if legs[2 + slot] < labels.nholes else wildcard(labels, PARTICLE)
        if v >= kept:
            place = shape_row(diagram.order - growth.ends - v, rank) + 3 * holes + particles
            # Two new lines of one space may be drawn in either order.
            chance *= growth.shapes[place] * fill_chance(labels, wild, legs)
            chance *= (1 + (holes == 0)) * (1 + (particles == 0))
            ways *= choose(rank, holes) * choose(rank, particles)
            if shapes_seen:
                shapes_seen[place] += 1
        rank += 2 - holes - particles
    if rank == PAIR_OF_DOUBLES:
        chance *= split_chance(labels, growth, diagram)
    return chance / ways
