from libc.stdint cimport int32_t


cdef enum:
    MAX_RUN_STEPS = 10240


cdef struct Steps:
    const int32_t* due  # exact ticks; due[-1] is that of the step before
    int count
    int32_t last  # the tick that the step before was given
    int32_t tolerance  # how early a step may be


cdef struct Fit:
    int count
    int32_t interval, add


cdef Fit fit_run(const Steps* steps, int guess) noexcept
