from libc.stdint cimport int64_t

from hotbed_kernel.planning.toolhead cimport Toolhead


cdef class Surface:
    cdef double* heights
    cdef int columns, rows
    cdef double left, front, columns_per_mm, rows_per_mm
    cdef double fade_start, fade_end, fade_target, split_delta_z, check_distance

    cpdef double height(self, double x, double y) noexcept
    cdef double strength(self, double z) noexcept
    cdef double lift(self, const double* point, double strength) noexcept
    cdef double unlifted_z(self, const double* point) noexcept


cdef struct Progress:
    double asked[4]  # where the file believes the toolhead is
    double reached[4]  # where it is, before skew and levelling
    double skipped_e  # what to take off the file's E
    double asked_retraction, retraction  # how far the filament is drawn back
    double retraction_speed, travel_speed
    double lift  # added to Z, for a frame that has grown
    bint astray  # moves were skipped, and the toolhead has not caught up


cdef class Transforms:
    cdef Toolhead toolhead
    cdef public Surface surface
    cdef public bint excluding
    cdef public double skew[3]
    cdef public double tilt[3]
    cdef public double _wanted_lift, _lift_below
    cdef Progress now, saved
    cdef double saved_position[4]
    cdef int64_t saved_moves

    cdef void begin(self) noexcept
    cdef void undo(self) noexcept
    cdef int move(self, const double* target, double speed) except -1
    cdef int catch_up(self, const double* start, const double* target, double speed) except -1
    cdef int match_retraction(self, double retraction) except -1
    cdef int go(self, const double* target, double speed) except -1
    cdef int follow_surface(self, const double* start, double* end, double speed) except -1
    cdef void align(self, const double* point, double* aligned) noexcept
    cdef void sync(self) noexcept
