cdef inline void* address_of(array, str dtype) except? NULL:
    """Return the address of a NumPy array's data. The caller must keep the array alive."""
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"the kernel needs a C-contiguous array of {dtype}")
    return <void*><size_t>array.ctypes.data
