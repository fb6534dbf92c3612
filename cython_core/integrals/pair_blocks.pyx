"""Copies between a PairArray and matrices X[ia, kc].

pair_array.py describes the storage, and its ParticleHoleView the actions and the fields of a Request.
"""
from cython cimport floating

from pointers cimport address_of

ctypedef fused stored:
    float
    double


cpdef enum Action:
    WRITE
    ADD
    COLLECT
    COLLECT_LOWER


cdef struct Request:
    double plus, minus
    bint weighted, swap_holes, swap_particles
    Action action


cdef struct Run:
    # The stored elements with one i, k and a. `plus` and `minus` are where they start in x+ and x−.
    Py_ssize_t plus, minus, count
    double plus_factor, minus_factor, energy
    const double* energies  # NULL for no denominators


cdef inline void move_run(Run run, stored* values, floating* out, Py_ssize_t step,
                          Action action) noexcept nogil:
    cdef Py_ssize_t n
    cdef stored* plus = values + run.plus
    cdef stored* minus = values + run.minus
    cdef stored value, plus_factor = run.plus_factor, minus_factor = run.minus_factor
    if action >= COLLECT:
        for n in range(run.count if plus_factor else 0):
            plus[n] += plus_factor * out[n * step]
        for n in range(run.count if minus_factor else 0):
            minus[n] += minus_factor * out[n * step]
        return
    for n in range(run.count):
        value = plus_factor * plus[n] + minus_factor * minus[n]
        if run.energies:
            value *= run.energy - run.energies[n]
        out[n * step] = out[n * step] + value if action == ADD else value


cdef inline void move_strided(Run run, stored* values, floating* out, Py_ssize_t step,
                              Action action) noexcept nogil:
    if step == 1:  # so that the compiler uses vectors
        move_run(run, values, out, 1, action)
    else:
        move_run(run, values, out, step, action)


cdef class PairBlocks:
    """The index tables of one PairArray, whose values it reads or adds to."""

    cdef object array  # keeps `values` alive
    cdef void* values
    cdef const Py_ssize_t[:, :, ::1] rows  # [±, i, k]: where the row of ik starts; -1 if it is not stored
    cdef const Py_ssize_t[:, ::1] starts  # [irrep, a]: where its run starts in a row
    cdef const Py_ssize_t[:, ::1] edges  # [a or c, irrep]: the first virtual orbital of each irrep
    cdef const Py_ssize_t[:, ::1] hole_irreps  # [side, i]
    cdef const double[:, ::1] hole_energies, particle_energies  # [side, orbital]
    cdef bint folded, single

    def __init__(self, values, rows, starts, edges, hole_irreps, hole_energies, particle_energies, folded):
        self.array, self.single = values, values.itemsize == 4
        self.values = address_of(values, "float32" if self.single else "float64")
        self.rows, self.starts, self.edges = rows, starts, edges
        self.hole_irreps, self.folded = hole_irreps, folded
        self.hole_energies, self.particle_energies = hole_energies, particle_energies

    def move_matrix(self, Request request, first, second, Py_ssize_t irrep,
                    const floating[:, ::1] matrix):
        """Copy to or from matrix[ia, kc], for i in the range `first`, k in `second`, and pairs of one irrep.

        The actions WRITE and ADD write to `matrix`. It is declared const so that the others can be given
        arrays that are read-only.
        """
        cdef Py_ssize_t i0 = first.start, i1 = first.stop, k0 = second.start, k1 = second.stop
        cdef Py_ssize_t i, k, of_a, of_c, row = 0, column
        with nogil:
            for i in range(i0, i1):
                of_a, column = self.hole_irreps[request.swap_holes, i] ^ irrep, 0
                for k in range(k0, k1):
                    of_c = self.hole_irreps[not request.swap_holes, k] ^ irrep
                    if self.count(request.swap_particles, of_a) and self.count(
                            not request.swap_particles, of_c):
                        self.move_block(request, i, k, of_a, of_c, <floating*>&matrix[row, column],
                                        matrix.shape[1], 1)
                    column += self.count(not request.swap_particles, of_c)
                row += self.count(request.swap_particles, of_a)

    def move_dense(self, Request request, first, second, const floating[:, :, :, :] dense):
        """Do as `move_matrix` for dense[i, a, k, c]. Elements that symmetry forbids are not touched."""
        cdef Py_ssize_t i0 = first.start, i1 = first.stop, k0 = second.start, k1 = second.stop
        cdef Py_ssize_t i, k, of_a, of_c, size = sizeof(floating)
        cdef bint a_side = request.swap_particles, i_side = request.swap_holes
        with nogil:
            for i in range(i0, i1):
                for k in range(k0, k1):
                    for of_a in range(self.starts.shape[0]):
                        of_c = of_a ^ self.hole_irreps[i_side, i] ^ self.hole_irreps[not i_side, k]
                        if self.count(a_side, of_a) and self.count(not a_side, of_c):
                            self.move_block(
                                request, i, k, of_a, of_c,
                                <floating*>&dense[i - i0, self.edges[a_side, of_a],
                                                  k - k0, self.edges[not a_side, of_c]],
                                dense.strides[1] // size, dense.strides[3] // size)

    cdef inline Py_ssize_t count(self, bint side, Py_ssize_t irrep) noexcept nogil:
        return self.edges[side, irrep + 1] - self.edges[side, irrep]

    cdef void move_block(self, Request request, Py_ssize_t i, Py_ssize_t k, Py_ssize_t of_a, Py_ssize_t of_c,
                         floating* out, Py_ssize_t a_step, Py_ssize_t c_step) noexcept nogil:
        """Copy the block [a, c] of one i and k, whose a and c have the irreps `of_a` and `of_c`."""
        if request.swap_holes:
            i, k = k, i
        if request.swap_particles:
            of_a, of_c, a_step, c_step = of_c, of_a, c_step, a_step
        if not self.folded:
            self.move_runs(request, i, k, of_a, of_c, out, a_step, c_step, 0)
            return
        if request.action == COLLECT_LOWER and k > i:
            return
        if request.action == COLLECT and k == i:
            request.plus *= 2
        if k > i:
            request.minus = -request.minus
        if of_a >= of_c:
            self.move_runs(request, i, k, of_a, of_c, out, a_step, c_step, 1)
        request.minus = -request.minus
        if of_a <= of_c:
            self.move_runs(request, i, k, of_c, of_a, out, c_step, a_step, request.action >= COLLECT)

    cdef void move_runs(self, Request request, Py_ssize_t i, Py_ssize_t k, Py_ssize_t of_a, Py_ssize_t of_c,
                        floating* out, Py_ssize_t a_step, Py_ssize_t c_step, bint diagonal) noexcept nogil:
        """Copy the stored block of two irreps. If it is a triangle, `diagonal` says whether to take a = c."""
        cdef Py_ssize_t plus = self.rows[0, i, k], minus = self.rows[1, i, k], n, a
        cdef Run run
        run.plus_factor, run.minus_factor = request.plus * (plus >= 0), request.minus * (minus >= 0)
        # A part that is not stored points at other values, which its factor of 0 hides.
        plus, minus = plus if plus >= 0 else max(minus, 0), minus if minus >= 0 else max(plus, 0)
        run.energies = &self.particle_energies[1, self.edges[1, of_c]] if request.weighted else NULL
        for n in range(self.count(0, of_a)):
            a = self.edges[0, of_a] + n
            run.plus = plus + self.starts[of_a ^ of_c, a]
            run.minus = minus + self.starts[of_a ^ of_c, a]
            run.count = n + diagonal if self.folded and of_a == of_c else self.count(1, of_c)
            run.energy = self.hole_energies[0, i] + self.hole_energies[1, k] - self.particle_energies[0, a]
            if self.single:
                move_strided(run, <float*>self.values, out + n * a_step, c_step, request.action)
            else:
                move_strided(run, <double*>self.values, out + n * a_step, c_step, request.action)
