cdef class Joint:
    cdef readonly tuple axes
    cdef double period  # after which its position repeats, or 0

    cdef double at(self, const double* point) noexcept
    cdef bint reaches(self, const double* point) noexcept
