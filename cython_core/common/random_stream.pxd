# The random number generator SFC64, inlined.
# NumPy seeds it (see diagmc_psi4._sampling.terms.stream_state) and is its oracle.
from libc.stdint cimport uint64_t


cdef struct Stream:
    uint64_t a, b, c, counter


cdef inline Stream open_stream(const uint64_t* state) noexcept nogil:
    cdef Stream stream
    stream.a, stream.b, stream.c, stream.counter = state[0], state[1], state[2], state[3]
    return stream


cdef inline uint64_t random_bits(Stream* stream) noexcept nogil:
    cdef uint64_t bits = stream.a + stream.b + stream.counter
    stream.counter += 1
    stream.a = stream.b ^ (stream.b >> 11)
    stream.b = stream.c + (stream.c << 3)
    stream.c = ((stream.c << 24) | (stream.c >> 40)) + bits
    return bits


cdef inline double uniform(Stream* stream) noexcept nogil:
    """Return a uniform random number in [0, 1), with 53 random bits."""
    return <long long>(random_bits(stream) >> 11) * (1.0 / 9007199254740992.0)


cdef inline int below(Stream* stream, int count) noexcept nogil:
    """Return a random integer in [0, count), for count < 2^20. It is uniform to within count / 2^44."""
    return <int>(((random_bits(stream) >> 20) * <uint64_t>count) >> 44)
