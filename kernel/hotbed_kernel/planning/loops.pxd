from libc.stdint cimport int32_t


cdef extern from "loops.h" nogil:
    enum: LOOP_BLOCK
    void time_steady_steps(int32_t* due, int count, double first, double pace)
    void time_ramp_steps(
        int32_t* due, int count, double vertex, double side, double square, double growth
    )
    void time_quartic_steps(
        int32_t* due,
        int count,
        double start,
        double span,
        double distance,
        const double* quartic,
        int rounds,
    )
