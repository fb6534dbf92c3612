# The updates of both walks. Each writes a proposed diagram to `new`, with its vertices indexed, and returns
# the proposal ratio
#
#     q(new → old) / q(old → new),
#
# where q is the probability of a proposal. It returns 0 if it has nothing to propose. `step` in chain.pxd
# chooses the update, evaluates the weights, and accepts or rejects.
#
# `extend`, `squeeze`, `shuffle` and `modify` are the updates of arXiv:2203.12666, section "DiagMC procedure",
# carried over from permutation matrices to sets of lines. The others are ours. `regrow` and `regrow_end` make
# the walk ergodic, and the rest shorten its autocorrelation time. labels.pxd defines space, charge and
# importance.
from random_stream cimport Stream, below, random_bits

from diagram cimport MAX_LINES, Diagram, Line, Vertex, add_line, index_lines, self_loops, space_of
from growth cimport Growth, grow, growth_chance
from labels cimport (
    Labels, count_alike, draw_alike, draw_other, draw_partner, importance_of, pick, space_of_label, wildcard,
)


cdef enum:
    DEEPEST_REGROWTH = 2  # The most middle vertices that `regrow_end` removes, and the most that it adds.


cdef struct Moves:
    const Labels* labels
    Growth growth
    Stream stream
    int lowest, highest  # The range of orders that the walk visits.
    const double* order_chances  # [order]: the probability that `regrow` proposes a diagram of that order.
    double* shapes_seen  # A warm-up counts the shapes of vertices here (see growth.pxd). Otherwise NULL.


cdef inline bint coin(Moves* moves) noexcept nogil:
    return random_bits(&moves.stream) >> 63


cdef inline double regrow(Moves* moves, const Diagram* old, Diagram* new) noexcept nogil:
    """Propose a newly grown diagram from the reference state, or the reference state from a diagram."""
    if old.order:
        if self_loops(old):
            return 0
        new.order = new.size = 0
        return moves.order_chances[old.order] * growth_chance(
            moves.labels, &moves.growth, old, 0, moves.shapes_seen
        )
    new.order = pick(&moves.stream, moves.order_chances, 1, moves.highest + 1, 1.0)
    if not grow(moves.labels, &moves.growth, &moves.stream, old, 0, new):
        return 0
    index_lines(new)
    return 1 / (moves.order_chances[new.order] * growth_chance(moves.labels, &moves.growth, new, 0, NULL))


cdef inline bint ends_in_two_doubles(const Moves* moves, const Diagram* diagram) noexcept nogil:
    """Return whether this is a dressed diagram whose bottom end is a product of two first-order doubles."""
    return moves.growth.ends > 1 and diagram.vertices[diagram.order - 1].degree


cdef inline double regrow_end(Moves* moves, const Diagram* old, Diagram* new) noexcept nogil:
    """Propose to replace the bottom end and up to two vertices above it by newly grown ones."""
    cdef int kept = old.order - moves.growth.ends - below(&moves.stream, DEEPEST_REGROWTH + 1)
    new.order = kept + moves.growth.ends + below(&moves.stream, DEEPEST_REGROWTH + 1)
    if kept < moves.growth.ends or not moves.lowest <= new.order <= moves.highest or self_loops(old):
        return 0
    if kept + moves.growth.ends == old.order == new.order and not ends_in_two_doubles(moves, old):
        return 0  # There is only one way to close the lines.
    if not grow(moves.labels, &moves.growth, &moves.stream, old, kept, new):
        return 0
    index_lines(new)
    return (
        growth_chance(moves.labels, &moves.growth, old, kept, NULL)
        / growth_chance(moves.labels, &moves.growth, new, kept, NULL)
    )


cdef inline double mirror(const Diagram* old, Diagram* new) noexcept nogil:
    """Propose the diagram turned upside down with its arrows reversed, which has the same weight."""
    cdef int index, last = old.order - 1
    new.order, new.size = old.order, 0
    for index in range(old.size):
        add_line(new, last - old.lines[index].head, last - old.lines[index].tail, old.lines[index].label)
    index_lines(new)
    return 1


cdef inline double partner_chance(const Labels* labels, int kept, int drawn) noexcept nogil:
    """Return the probability that `draw_partner` gives `drawn` for `kept`, with no change of irrep."""
    cdef int anything = wildcard(labels, space_of_label(labels, drawn))
    return importance_of(labels, kept, drawn)[0] / importance_of(labels, kept, anything)[0]


cdef inline bint tail_part_keeps(Moves* moves, int tail, int v, int head) noexcept nogil:
    """Return whether the part tail → v of a line that is cut at vertex v keeps the line's label.

    Otherwise the part v → head does. The label stays on a part that runs in the line's own direction. If both
    parts do, a coin decides.
    """
    if space_of(tail, v) == space_of(v, head):
        return coin(moves)
    return space_of(tail, v) == space_of(tail, head)


cdef inline double cut_line(Moves* moves, Diagram* diagram, int index, int v) noexcept nogil:
    """Lead line `index` through vertex v, and return the probability of the label drawn for its new part."""
    cdef Line line = diagram.lines[index]
    cdef bint tail_keeps = tail_part_keeps(moves, line.tail, v, line.head)
    cdef int space = space_of(v, line.head) if tail_keeps else space_of(line.tail, v)
    if count_alike(moves.labels, space, moves.labels.charges[line.label]) == 0:
        return 0
    cdef int drawn = draw_partner(moves.labels, &moves.stream, line.label, space, 0)
    diagram.lines[index].head = v
    diagram.lines[index].label = line.label if tail_keeps else drawn
    add_line(diagram, v, line.head, drawn if tail_keeps else line.label)
    return partner_chance(moves.labels, line.label, drawn)


cdef inline double join_lines(Moves* moves, Diagram* diagram, Line entering, Line leaving) noexcept nogil:
    """Undo `cut_line`: add one line in place of two. Return the probability that `cut_line` would return."""
    if moves.labels.charges[entering.label] != moves.labels.charges[leaving.label]:
        return 0
    cdef bint tail_keeps = tail_part_keeps(moves, entering.tail, entering.head, leaving.head)
    cdef int kept = entering.label if tail_keeps else leaving.label
    add_line(diagram, entering.tail, leaving.head, kept)
    return partner_chance(moves.labels, kept, entering.label + leaving.label - kept)


cdef inline void shift_vertices(Diagram* diagram, int start, int by) noexcept nogil:
    """Move all vertices from `start` on by `by` places: 1 makes room for a vertex, and -1 closes a gap."""
    cdef int index
    for index in range(diagram.size):
        diagram.lines[index].tail += by * (diagram.lines[index].tail >= start)
        diagram.lines[index].head += by * (diagram.lines[index].head >= start)
    diagram.order += by


cdef inline int draw_height(Moves* moves, int order) noexcept nogil:
    """Return a uniformly random vertex among those that are integrals, and not part of a dressed end."""
    cdef int margin = 0 if moves.growth.ends == 1 else moves.growth.ends
    return margin + below(&moves.stream, order - 2 * margin)


cdef inline double extension_choices(const Moves* moves, int size, bint with_loop) noexcept nogil:
    """Return the number of uniform choices of `extend` for `size` lines, divided by that of `squeeze`.

    With a self-loop, `extend` chooses a line and the loop's label, and `squeeze` has no choice. Without one,
    `extend` chooses a pair of lines, and `squeeze` one of two ways to join them again.
    """
    return size * moves.labels.nholes if with_loop else size * (size - 1) / 4.0


cdef inline double extend(Moves* moves, const Diagram* old, Diagram* new, bint with_loop) noexcept nogil:
    """Propose a new vertex at a random height, which raises the order by one.

    The vertex is put on two lines (the paper's Extend₁), or with `with_loop` on one line and a self-loop
    (Extend₂).
    """
    if old.order == moves.highest:
        return 0
    cdef int v = draw_height(moves, old.order + 1), one = below(&moves.stream, old.size), other
    new[0] = old[0]
    shift_vertices(new, v, 1)
    cdef double chance = cut_line(moves, new, one, v)
    if with_loop:
        add_line(new, v, v, below(&moves.stream, moves.labels.nholes))
    else:
        other = below(&moves.stream, old.size - 1)
        chance *= cut_line(moves, new, other + (other >= one), v)
    if chance == 0:
        return 0
    index_lines(new)
    return extension_choices(moves, old.size, with_loop) / chance


cdef inline double squeeze(Moves* moves, const Diagram* old, Diagram* new, bint with_loop) noexcept nogil:
    """Propose to remove a random vertex and rejoin its lines (the paper's Squeeze). This inverts `extend`."""
    if old.order == moves.lowest:
        return 0
    cdef int v = draw_height(moves, old.order), index
    cdef const Vertex* vertex = &old.vertices[v]
    cdef bint first_out = old.lines[vertex.outs[0]].head == v, first_in = old.lines[vertex.ins[0]].tail == v
    if first_out + (old.lines[vertex.outs[1]].head == v) != with_loop:
        return 0
    if not with_loop:
        first_in = coin(moves)
    new.order, new.size = old.order, 0
    cdef double chance = join_lines(
        moves, new, old.lines[vertex.ins[first_in]], old.lines[vertex.outs[first_out]]
    )
    if not with_loop:
        chance *= join_lines(moves, new, old.lines[vertex.ins[1 - first_in]], old.lines[vertex.outs[1]])
    if chance == 0:
        return 0
    for index in range(old.size):
        new.lines[new.size] = old.lines[index]
        new.size += (old.lines[index].tail != v) & (old.lines[index].head != v)
    shift_vertices(new, v, -1)
    index_lines(new)
    return chance / extension_choices(moves, new.size, with_loop)


cdef inline double suit_label(Moves* moves, Line* line) noexcept nogil:
    """Give a line that has changed direction a random label of its new space, and return the proposal ratio.

    That ratio is the number of possible new labels divided by the number of possible old ones. The paper's
    Shuffle omits it (see docs/paper.md).
    """
    cdef int space = space_of(line.tail, line.head), charge = moves.labels.charges[line.label]
    if space == space_of_label(moves.labels, line.label):
        return 1
    cdef int count = count_alike(moves.labels, space, charge)
    if count:
        line.label = draw_alike(moves.labels, &moves.stream, space, charge)
    return <double>count / count_alike(moves.labels, 1 - space, charge)


cdef inline double shuffle(Moves* moves, const Diagram* old, Diagram* new) noexcept nogil:
    """Propose that two lines of one charge exchange their heads or their tails.

    This is the paper's Shuffle of the columns or the rows of the adjacency matrix.
    """
    cdef int one = below(&moves.stream, old.size), charge = moves.labels.charges[old.lines[one].label]
    cdef int[MAX_LINES] alike
    cdef int index, count = 0
    for index in range(old.size):
        alike[count] = index
        count += (moves.labels.charges[old.lines[index].label] == charge) & (index != one)
    if count == 0:
        return 0
    cdef int other = alike[below(&moves.stream, count)]
    new[0] = old[0]
    if coin(moves):
        new.lines[one].head, new.lines[other].head = old.lines[other].head, old.lines[one].head
    else:
        new.lines[one].tail, new.lines[other].tail = old.lines[other].tail, old.lines[one].tail
    index_lines(new)
    return suit_label(moves, &new.lines[one]) * suit_label(moves, &new.lines[other])


cdef inline double reorder(Moves* moves, const Diagram* old, Diagram* new) noexcept nogil:
    """Propose that two neighbouring vertices exchange their heights, which changes the time ordering."""
    if moves.growth.ends > 1 and old.order < 2 * moves.growth.ends + 2:
        return 0
    cdef int upper = draw_height(moves, old.order - 1), index
    cdef double ratio = 1
    cdef Line* line
    new[0] = old[0]
    for index in range(new.size):
        line = &new.lines[index]
        line.tail += (line.tail == upper) - (line.tail == upper + 1)
        line.head += (line.head == upper) - (line.head == upper + 1)
        ratio *= suit_label(moves, line)
    new.vertices[upper], new.vertices[upper + 1] = old.vertices[upper + 1], old.vertices[upper]
    return ratio


cdef inline double modify(Moves* moves, const Diagram* old, Diagram* new, bint everywhere) noexcept nogil:
    """Propose another label of the same space and charge for one line (the paper's Modify).

    With `everywhere`, the two labels are exchanged on all lines. That is the update "relabel".
    """
    cdef int index = below(&moves.stream, old.size), label = old.lines[index].label
    cdef int other = draw_other(moves.labels, &moves.stream, label)
    if other < 0:
        return 0
    new[0] = old[0]
    new.lines[index].label = other
    for index in range(old.size if everywhere else 0):
        new.lines[index].label = old.lines[index].label + (other - label) * (
            (old.lines[index].label == label) - (old.lines[index].label == other)
        )
    return 1


cdef inline double hop(Moves* moves, const Diagram* old, Diagram* new) noexcept nogil:
    """Propose to move a vertex from a spectator line to another line that passes at the vertex's height.

    A spectator is a line whose label is the same on both sides of the vertex. It only feels a Coulomb field,
    which is much alike for all orbitals, so the proposal is usually accepted. A hop between a hole line and a
    particle line flips the diagram's sign.
    """
    cdef int[2 * MAX_LINES] found
    cdef const Vertex* vertex
    cdef int v, slots, index, count = 0
    for v in range(moves.growth.ends, old.order - moves.growth.ends):
        vertex = &old.vertices[v]
        for slots in range(4):
            found[count] = 4 * v + slots
            count += old.lines[vertex.ins[slots // 2]].label == old.lines[vertex.outs[slots % 2]].label
    if count == 0:
        return 0
    slots = found[below(&moves.stream, count)]
    v, count = slots // 4, 0
    cdef int entering = old.vertices[v].ins[slots // 2 % 2], leaving = old.vertices[v].outs[slots % 2]
    for index in range(old.size):
        found[count] = index
        count += (old.lines[index].tail - v) * (old.lines[index].head - v) < 0
    if count == 0 or self_loops(old):
        return 0
    index = found[below(&moves.stream, count)]
    new[0] = old[0]
    new.lines[entering].head = old.lines[leaving].head
    new.lines[leaving] = old.lines[index]
    new.lines[index].head = new.lines[leaving].tail = v
    index_lines(new)
    return 1
