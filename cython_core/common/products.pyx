"""BLAS on strided views, without the GIL. It is called through _base/blas.py."""
from cython cimport floating
from libc.limits cimport INT_MAX

from blas cimport Gemm, SingleSyrk, Syrk, multiply, routine_in


cdef struct Layout:
    int step  # 0 if BLAS cannot address the matrix
    bint transposed


cdef Layout layout_of(const Py_ssize_t* shape, const Py_ssize_t* strides, Py_ssize_t size) noexcept nogil:
    """Return how BLAS can address a matrix with these strides in bytes and elements of `size` bytes."""
    cdef Py_ssize_t step
    cdef int slow
    for slow in range(2):
        step = strides[slow] // size if shape[slow] > 1 else shape[1 - slow]
        if (shape[1 - slow] == 1 or strides[1 - slow] == size) and shape[1 - slow] <= step <= INT_MAX:
            return Layout(step if shape[slow] <= INT_MAX else 0, slow)
    return Layout(0, False)


cdef bint general(Gemm gemm, const floating[:, :, :] left, const floating[:, :, :] right,
                  floating[:, :, :] out, double factor, double keep) noexcept:
    """Set out[n] = factor left[n] right[n] + keep out[n]. An operand with one matrix serves every n."""
    cdef Layout a = layout_of(left.shape + 1, left.strides + 1, sizeof(floating))
    cdef Layout b = layout_of(right.shape + 1, right.strides + 1, sizeof(floating))
    cdef Layout c = layout_of(out.shape + 1, out.strides + 1, sizeof(floating))
    cdef Py_ssize_t n
    cdef const floating* x
    cdef const floating* y
    if not (a.step and b.step and c.step):
        return False
    with nogil:
        for n in range(out.shape[0]):
            x, y = &left[n % left.shape[0], 0, 0], &right[n % right.shape[0], 0, 0]
            if c.transposed:
                multiply(gemm, out.shape[2], out.shape[1], left.shape[2], factor, y, b.step,
                         not b.transposed, x, a.step, not a.transposed, keep, &out[n, 0, 0], c.step)
            else:
                multiply(gemm, out.shape[1], out.shape[2], left.shape[2], factor, x, a.step,
                         a.transposed, y, b.step, b.transposed, keep, &out[n, 0, 0], c.step)
    return True


cdef bint symmetric(void* syrk, const floating[:, :] rows, floating[:, :] out, double factor,
                    double keep) noexcept:
    """Set the lower triangle of out[n, n] = factor rows rowsᵀ + keep out, for rows[n, k]."""
    cdef Layout a = layout_of(rows.shape, rows.strides, sizeof(floating))
    cdef Layout c = layout_of(out.shape, out.strides, sizeof(floating))
    cdef char half = b"L" if c.transposed else b"U"
    cdef char form = b"N" if a.transposed else b"T"
    cdef int n = rows.shape[0], k = rows.shape[1]
    cdef floating alpha = factor, beta = keep
    cdef floating* x = <floating*>&rows[0, 0]
    if not (a.step and c.step):
        return False
    with nogil:
        if floating is float:
            (<SingleSyrk>syrk)(&half, &form, &n, &k, &alpha, x, &a.step, &beta, &out[0, 0], &c.step)
        else:
            (<Syrk>syrk)(&half, &form, &n, &k, &alpha, x, &a.step, &beta, &out[0, 0], &c.step)
    return True


cdef class Products:
    """The matrix products of one BLAS library in one precision.

    Shapes must agree and hold no 0. A method returns False, and does nothing, if BLAS cannot use the strides.
    """

    cdef Gemm gemm
    cdef void* syrk
    cdef bint single

    def __init__(self, gemm, syrk, bint single):
        self.gemm, self.syrk, self.single = <Gemm>routine_in(gemm), routine_in(syrk), single

    def general(self, left, right, out, double factor, double keep):
        if self.single:
            return general[float](self.gemm, left, right, out, factor, keep)
        return general[double](self.gemm, left, right, out, factor, keep)

    def symmetric(self, rows, out, double factor, double keep):
        if self.single:
            return symmetric[float](self.syrk, rows, out, factor, keep)
        return symmetric[double](self.syrk, rows, out, factor, keep)
