from hotbed_kernel.planning.lookahead cimport LookAhead, Move


cdef class Envelope:
    cdef public int homed

    cdef int admit(self, Move* move, const double* start) except -1
    cdef double _strain(self, const double* accel, double max_accel) noexcept


cdef class Extruder:
    cdef public bint hot
    cdef public double parked_at
    cdef double filament_area, max_cross_section, nozzle_diameter
    cdef double max_distance, max_velocity, max_accel, corner_velocity

    cdef int admit(self, Move* move, double distance) except -1


cdef class Toolhead:
    cdef LookAhead lookahead
    cdef Envelope envelope
    cdef public Extruder extruder
    cdef double position[4]
    cdef readonly double _travelled[3]
    cdef public double max_velocity, max_accel, minimum_cruise_ratio, square_corner_velocity

    cdef int move(self, const double* target, double speed) except -1
