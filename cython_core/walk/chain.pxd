# The Metropolis-Hastings step of both walks. Start reading at `step`, at the end of this file.
#
# A state x is one Hugenholtz diagram with a spin orbital on each line, or the reference state, which has no
# vertices. Let w(x) be the diagram's contribution to the energy. The chain visits x in proportion to its
# sampling weight
#
#     π(x) = 1                   for the reference state,
#     π(x) = |w(x)| c(n)         for a physical diagram of order n,
#     π(x) = |w(x)| c(n) η       for an unphysical diagram,
#
# where c is `order_weights` and η is `unphysical_weight`. An update proposes x → y with the probability q(x →
# y), and y is accepted with the probability
#
#     min(1, π(y) q(y → x) / (π(x) q(x → y))),
#
# which gives detailed balance. The method is that of Bighin, Ho, Lemeshko and Tscherbul, arXiv:2203.12666,
# section "DiagMC procedure"; the use of |w| is in their section "Sign problem". The reference state is our
# addition. _metropolis/sampler.py turns the counts of visits into energies.
from libc.math cimport fabs
from libc.stdint cimport uint8_t, uint64_t
from random_stream cimport random_bits, uniform

from bare_weight cimport bare_weight
from diagram cimport Diagram, is_odd, is_physical, self_loops, topology_key
from dressed_weight cimport MEMO_BITS, Ends, Memo, dressed_weight
from updates cimport Moves, extend, hop, mirror, modify, regrow, regrow_end, reorder, shuffle, squeeze


# The updates, in the order of UPDATE_NAMES in walk.pyx.
cdef enum:
    REGROW, REGROW_END, MIRROR, EXTEND_1, SQUEEZE_1, SHUFFLE, REORDER, MODIFY, RELABEL
    HOP, EXTEND_2, SQUEEZE_2
    UPDATES


# The sectors in which visits are counted: physical diagrams by the sign of w, and all unphysical ones.
cdef enum:
    POSITIVE, NEGATIVE, UNPHYSICAL
    SECTORS


cdef enum:
    SCHEDULE = 256  # The length of `Chain.schedule`.


cdef struct State:
    Diagram diagram
    double sampling_weight  # π(x)
    int sector


cdef struct Chain:
    Moves moves
    const Ends* ends  # The amplitudes at the ends of dressed diagrams, or NULL in the bare walk.
    Memo memos[1 << MEMO_BITS]
    State states[2]  # The current state and the proposed one. Accepting a proposal swaps their roles.
    int current  # The index of the current state.
    const double* order_weights  # c[order]
    double unphysical_weight  # η
    const uint64_t* left_out  # Sorted keys of the topologies of the highest order that count as unphysical.
    Py_ssize_t nleft_out
    # A step tries a random entry of this list of updates. An update and its inverse appear equally often,
    # so the probability of choosing them cancels from the acceptance ratio.
    const uint8_t* schedule
    double regrow_rate  # The fraction of the schedule that is REGROW.
    uint64_t proposed[UPDATES]
    uint64_t accepted[UPDATES]


cdef inline double weight_of(Chain* chain, const Diagram* diagram) noexcept nogil:
    """Return w for the diagram, without its sign factor (-1)^(holes + loops)."""
    if chain.ends:
        return dressed_weight(chain.moves.labels, chain.ends, chain.memos, diagram)
    return bare_weight(chain.moves.labels, diagram)


cdef inline bint is_left_out(const Chain* chain, const Diagram* diagram) noexcept nogil:
    """Return whether the diagram's topology is one that is summed exactly, and so must not be counted."""
    if chain.nleft_out == 0 or diagram.order != chain.moves.highest:
        return False
    cdef uint64_t key = topology_key(diagram)
    cdef Py_ssize_t middle, low = 0, high = chain.nleft_out - 1
    while low < high:
        middle = (low + high) // 2
        if chain.left_out[middle] < key:
            low = middle + 1
        else:
            high = middle
    return chain.left_out[low] == key


cdef inline double propose(Chain* chain, int update, const Diagram* old, Diagram* new) noexcept nogil:
    """Fill `new` with the update's proposal. Return q(new → old) / q(old → new), or 0 if there is none."""
    cdef Moves* moves = &chain.moves
    if update == REGROW:
        # The reference state tries this update at every step, but a diagram only at the rate `regrow_rate`.
        return regrow(moves, old, new) * (1 / chain.regrow_rate if old.order else chain.regrow_rate)
    if update == REGROW_END:
        return regrow_end(moves, old, new)
    if update == MIRROR:
        return mirror(old, new)
    if update == EXTEND_1 or update == EXTEND_2:
        return extend(moves, old, new, update == EXTEND_2)
    if update == SQUEEZE_1 or update == SQUEEZE_2:
        return squeeze(moves, old, new, update == SQUEEZE_2)
    if update == SHUFFLE:
        return shuffle(moves, old, new)
    if update == REORDER:
        return reorder(moves, old, new)
    if update == HOP:
        return hop(moves, old, new)
    return modify(moves, old, new, update == RELABEL)


cdef inline bint exceeds(Chain* chain, State* state, double threshold) noexcept nogil:
    """Return whether π(state) exceeds `threshold`. If so, the state's sampling weight and sector are set.

    Most proposals fail on the size of w alone, so the costly tests of connectedness and sign come last.
    """
    cdef const Diagram* diagram = &state.diagram
    if diagram.order == 0:
        state.sampling_weight, state.sector = 1, POSITIVE
        return threshold < 1
    cdef double weight = weight_of(chain, diagram)
    state.sampling_weight = fabs(weight) * chain.order_weights[diagram.order]
    if state.sampling_weight * max(1.0, chain.unphysical_weight) <= threshold:
        return False
    if is_physical(diagram) and not is_left_out(chain, diagram):
        state.sector = NEGATIVE if is_odd(diagram) != (weight < 0) else POSITIVE
    elif self_loops(diagram) > 1:
        # Diagrams with several self-loops get π = 0. They have large weights, and would trap the chain.
        return False
    else:
        state.sector = UNPHYSICAL
        state.sampling_weight *= chain.unphysical_weight
    return state.sampling_weight > threshold


cdef inline const State* step(Chain* chain) noexcept nogil:
    """Take one Metropolis-Hastings step, and return the state that the chain is in afterwards.

    With r uniform in [0, 1), the proposal is accepted if π(new) > r π(old) / proposal_ratio, where
    proposal_ratio = q(new → old) / q(old → new). A rejected step returns the old state, which is counted
    again.
    """
    cdef State* old = &chain.states[chain.current]
    cdef State* new = &chain.states[1 - chain.current]
    cdef int update = REGROW
    if old.diagram.order:
        update = chain.schedule[random_bits(&chain.moves.stream) % SCHEDULE]
    # r is drawn even if acceptance is certain, so that rounding in the integrals cannot shift the stream.
    cdef double threshold = uniform(&chain.moves.stream) * old.sampling_weight
    cdef double proposal_ratio = propose(chain, update, &old.diagram, &new.diagram)
    chain.proposed[update] += 1
    if update == MIRROR and not chain.nleft_out:
        # A mirror image has the same weight and sign, so it is always accepted.
        new.sampling_weight, new.sector = old.sampling_weight, old.sector
    elif proposal_ratio == 0 or not exceeds(chain, new, threshold / proposal_ratio):
        return old
    chain.accepted[update] += 1
    chain.current = 1 - chain.current
    return new
