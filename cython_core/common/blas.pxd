# Row-major matrix products for kernels. `_base.blas.routine(name)` gives the capsule of a routine.
from cython cimport floating
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

ctypedef void (*Gemm)(char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*,
                      double*, int*) noexcept nogil
ctypedef void (*SingleGemm)(char*, char*, int*, int*, int*, float*, float*, int*, float*, int*, float*,
                            float*, int*) noexcept nogil
ctypedef void (*SingleSyrk)(char*, char*, int*, int*, float*, float*, int*, float*, float*,
                            int*) noexcept nogil
ctypedef void (*Syrk)(char*, char*, int*, int*, double*, double*, int*, double*, double*, int*) noexcept nogil


cdef inline void* routine_in(capsule) except NULL:
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef inline void multiply(Gemm gemm, int m, int n, int k, double factor,
                          const floating* left, int left_step, bint left_transposed,
                          const floating* right, int right_step, bint right_transposed,
                          double keep, floating* out, int out_step) noexcept nogil:
    """Set out[m, n] = factor left[m, k] right[k, n] + keep out, for row-major matrices.

    A step is the distance between stored rows, which BLAS calls the leading dimension.
    For floats, `gemm` must be sgemm.
    """
    cdef char left_form = b"T" if left_transposed else b"N"
    cdef char right_form = b"T" if right_transposed else b"N"
    cdef floating alpha = factor, beta = keep
    if floating is float:
        (<SingleGemm>gemm)(&right_form, &left_form, &n, &m, &k, &alpha, <float*>right, &right_step,
                           <float*>left, &left_step, &beta, out, &out_step)
    else:
        gemm(&right_form, &left_form, &n, &m, &k, &alpha, <double*>right, &right_step,
             <double*>left, &left_step, &beta, out, &out_step)
