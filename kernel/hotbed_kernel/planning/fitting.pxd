from libc.stdint cimport int32_t


cdef extern from "_fitting.h":
    enum: MAX_RUN_STEPS

    ctypedef struct Steps:
        const int32_t* due
        int count
        int32_t last, tolerance

    ctypedef struct Fit:
        int count
        int32_t interval, add

    Fit longest_run(const Steps* steps) noexcept


ctypedef Fit (*Search)(const Steps* steps) noexcept

cdef Search best_search() noexcept
