# cython: cdivision=True
"""Cuts an arc, or a helix, into equal chords."""

from libc.math cimport M_PI, atan2, ceil, cos, fabs, floor, hypot, sin, sqrt


cdef struct Arc:
    int first, second  # the axes of its plane; it turns from the first towards the second
    double start[4]
    double target[4]
    double to_centre[2]
    double sweep
    double chords


cdef inline void measure_arc(Arc* arc, bint clockwise, double resolution) noexcept:
    """Sets `sweep` and `chords`. An arc that ends where it starts is a full circle."""
    cdef double u = -arc.to_centre[0], v = -arc.to_centre[1]
    cdef double du = arc.target[arc.first] - arc.start[arc.first]
    cdef double dv = arc.target[arc.second] - arc.start[arc.second]
    cdef int normal = 3 - arc.first - arc.second
    if hypot(du, dv) < 1e-9:
        arc.sweep = -2 * M_PI if clockwise else 2 * M_PI
    else:
        arc.sweep = atan2(u * dv - v * du, u * (u + du) + v * (v + dv))
        if arc.sweep < 0:
            arc.sweep += 2 * M_PI
        if clockwise:
            arc.sweep -= 2 * M_PI
    cdef double length = hypot(hypot(u, v) * arc.sweep, arc.target[normal] - arc.start[normal])
    arc.chords = max(1.0, floor(length / resolution))


cdef inline double refine_arc(Arc* arc, double sagitta) noexcept:
    """Adds chords until each is within `sagitta` of the arc. Returns how far they then are."""
    cdef double radius = hypot(arc.to_centre[0], arc.to_centre[1])
    arc.chords = max(arc.chords, ceil(fabs(arc.sweep) * sqrt(radius / (8 * sagitta))))
    return radius * (arc.sweep / arc.chords) * (arc.sweep / arc.chords) / 8


cdef inline void point_on_arc(const Arc* arc, double share, double* point) noexcept:
    cdef double u = -arc.to_centre[0], v = -arc.to_centre[1]
    cdef double cosine = cos(arc.sweep * share), sine = sin(arc.sweep * share)
    cdef int axis
    for axis in range(4):
        point[axis] = arc.start[axis] + (arc.target[axis] - arc.start[axis]) * share
    point[arc.first] = arc.start[arc.first] - u + (u * cosine - v * sine)
    point[arc.second] = arc.start[arc.second] - v + (u * sine + v * cosine)
