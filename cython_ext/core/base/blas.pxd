"""Matrix products by SciPy's BLAS, in row-major order. It is looked up at run time, so no build needs SciPy."""
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

ctypedef fused real:
    float
    double

# Fortran takes every argument by its address, so one type serves both precisions.
ctypedef void (*Gemm)(const char*, const char*, int*, int*, int*, void*, const void*, int*, const void*, int*, void*,
                      void*, int*) noexcept nogil


cdef inline Gemm gemm_for(size_t itemsize) except NULL:
    from scipy.linalg import cython_blas
    capsule = cython_blas.__pyx_capi__["sgemm" if itemsize == sizeof(float) else "dgemm"]
    return <Gemm>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef inline void multiply(Gemm gemm, int rows, int inner, int columns, const real* left, bint left_transposed,
                          const real* right, bint right_transposed, real* result, bint adding) noexcept nogil:
    """result = left right, or result += left right. Each matrix is contiguous."""
    cdef real one = 1, kept = adding
    cdef int left_stride = rows if left_transposed else inner
    cdef int right_stride = inner if right_transposed else columns
    cdef char left_form = c"T" if left_transposed else c"N"
    cdef char right_form = c"T" if right_transposed else c"N"
    gemm(&right_form, &left_form, &columns, &rows, &inner, &one, right, &right_stride, left, &left_stride, &kept,
         result, &columns)
