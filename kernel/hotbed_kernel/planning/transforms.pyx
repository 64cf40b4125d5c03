# cython: auto_pickle=False, binding=False, cdivision=True
"""From the file's coordinates to the machine's: exclusion, then skew, tilt and the bed mesh."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from hotbed_kernel.planning.trajectory cimport AXES, E, X, Y, Z

from hotbed_kernel.planning.errors import OutOfRange

cdef size_t POSITION_SIZE = 4 * sizeof(double)
cdef double MAX_CHECKS_PER_MOVE = 100_000


cdef class Surface:
    """A mesh that `mesh.surface` has checked. It is level beyond its edges."""

    def __cinit__(self, mesh, double fade_target):
        self.rows, self.columns = len(mesh.heights), len(mesh.heights[0])
        self.heights = <double*>malloc(self.rows * self.columns * sizeof(double))
        if self.heights == NULL:
            raise MemoryError
        cdef int row, column
        for row in range(self.rows):
            for column in range(self.columns):
                self.heights[row * self.columns + column] = mesh.heights[row][column]
        self.left, self.front = mesh.minimum[X] - mesh.offset[X], mesh.minimum[Y] - mesh.offset[Y]
        self.columns_per_mm = (self.columns - 1) / (mesh.maximum[X] - mesh.minimum[X])
        self.rows_per_mm = (self.rows - 1) / (mesh.maximum[Y] - mesh.minimum[Y])
        self.fade_start = self.fade_end = INFINITY
        if mesh.fade_end > mesh.fade_start:
            self.fade_start = mesh.fade_start - mesh.offset[Z]
            self.fade_end = mesh.fade_end - mesh.offset[Z]
        self.fade_target = fade_target
        self.split_delta_z, self.check_distance = mesh.split_delta_z, mesh.move_check_distance

    def __dealloc__(self):
        free(self.heights)

    cpdef double height(self, double x, double y) noexcept:
        x = min(self.columns - 1.0, max(0.0, (x - self.left) * self.columns_per_mm))
        y = min(self.rows - 1.0, max(0.0, (y - self.front) * self.rows_per_mm))
        cdef int column = min(<int>x, self.columns - 2), row = min(<int>y, self.rows - 2)
        cdef const double* near = self.heights + row * self.columns + column
        cdef const double* far = near + self.columns
        cdef double near_z = near[0] + (near[1] - near[0]) * (x - column)
        cdef double far_z = far[0] + (far[1] - far[0]) * (x - column)
        return near_z + (far_z - near_z) * (y - row)

    cdef double strength(self, double z) noexcept:
        if z <= self.fade_start:
            return 1
        return max(0.0, (self.fade_end - z) / (self.fade_end - self.fade_start))

    cdef double lift(self, const double* point, double strength) noexcept:
        return self.fade_target + strength * (self.height(point[X], point[Y]) - self.fade_target)

    cdef double unlifted_z(self, const double* point) noexcept:
        """Solves z + lift(strength(z)) = point's Z, which is linear in each of three zones."""
        cdef double height = self.height(point[X], point[Y])
        cdef double low = self.fade_start + height, high = self.fade_end + self.fade_target
        if point[Z] <= low:
            return point[Z] - height
        if point[Z] >= high:
            return point[Z] - self.fade_target
        return self.fade_start + (self.fade_end - self.fade_start) * (point[Z] - low) / (high - low)


cdef class Transforms:
    def __init__(self, Toolhead toolhead not None):
        self.toolhead = toolhead
        self.now.retraction_speed = self.now.travel_speed = 25

    cdef void begin(self) noexcept:
        """One line may make many moves. If any is refused, `undo` takes them all back."""
        self.saved = self.now
        self.saved_moves = self.toolhead.lookahead.ring.tail
        memcpy(self.saved_position, self.toolhead.position, POSITION_SIZE)

    cdef void undo(self) noexcept:
        self.now = self.saved
        self.toolhead.lookahead.ring.tail = self.saved_moves
        memcpy(self.toolhead.position, self.saved_position, POSITION_SIZE)

    cdef int move(self, const double* target, double speed) except -1:
        cdef Progress* now = &self.now
        cdef double[4] start, point
        memcpy(start, now.asked, POSITION_SIZE)
        memcpy(now.asked, target, POSITION_SIZE)
        cdef double extruded = target[E] - start[E]
        cdef bint crosses = target[X] != start[X] or target[Y] != start[Y]
        if crosses and extruded == 0:
            now.travel_speed = speed
        elif not crosses and extruded != 0:
            now.retraction_speed = speed

        if self.excluding:
            now.astray = True
        elif now.astray and crosses:
            self.catch_up(start, target, speed)
        elif now.astray:  # A lift or a retraction happens where the toolhead is.
            memcpy(point, now.reached, POSITION_SIZE)
            if target[Z] != start[Z]:
                point[Z] = target[Z]
            if extruded != 0:
                point[E] += now.retraction - now.asked_retraction + extruded
            self.go(point, speed)
        else:
            memcpy(point, target, POSITION_SIZE)
            point[E] -= now.skipped_e
            self.go(point, speed)
        now.asked_retraction = max(0.0, now.asked_retraction - extruded)
        return 0

    cdef int catch_up(self, const double* start, const double* target, double speed) except -1:
        """Rejoins the file's path after skipped moves, with the filament as the file has it."""
        cdef Progress* now = &self.now
        cdef double extruded = target[E] - start[E]
        cdef const double* goal = start if extruded > 0 else target
        cdef double retraction = now.asked_retraction - min(0.0, extruded)
        cdef double[4] point
        self.match_retraction(max(retraction, now.retraction))
        memcpy(point, now.reached, POSITION_SIZE)
        point[Z] = max(point[Z], start[Z], goal[Z])
        self.go(point, now.travel_speed)
        point[X], point[Y] = goal[X], goal[Y]
        self.go(point, now.travel_speed)
        point[Z] = goal[Z]
        self.go(point, now.travel_speed)
        self.match_retraction(retraction)
        now.skipped_e, now.astray = goal[E] - now.reached[E], False
        memcpy(point, target, POSITION_SIZE)
        point[E] -= now.skipped_e
        return self.go(point, speed)

    cdef int match_retraction(self, double retraction) except -1:
        cdef double[4] point
        memcpy(point, self.now.reached, POSITION_SIZE)
        point[E] += self.now.retraction - retraction
        return self.go(point, self.now.retraction_speed)

    cdef int go(self, const double* target, double speed) except -1:
        cdef double[4] start, end
        if self.now.lift != self._wanted_lift and target[Z] < self._lift_below:
            # A retraction that also moved Z would count as a line, and far too thick a one.
            if target[X] != self.now.reached[X] or target[Y] != self.now.reached[Y]:
                self.now.lift = self._wanted_lift
        self.align(target, end)
        if self.surface is None:
            self.toolhead.move(end, speed)
        else:
            self.align(self.now.reached, start)
            self.follow_surface(start, end, speed)
        self.now.retraction = max(0.0, self.now.retraction - (target[E] - self.now.reached[E]))
        memcpy(self.now.reached, target, POSITION_SIZE)
        return 0

    cdef int follow_surface(self, const double* start, double* end, double speed) except -1:
        """Looks at the bed every `check_distance`, and bends the move where it has changed."""
        cdef double strength = self.surface.strength(end[Z])
        cdef double dx = end[X] - start[X], dy = end[Y] - start[Y], dz = end[Z] - start[Z]
        cdef double checks = sqrt(dx * dx + dy * dy + dz * dz) / self.surface.check_distance
        cdef double lift, last_lift, check = 1, last_check = 0
        cdef double[4] point
        cdef int axis
        if checks > MAX_CHECKS_PER_MOVE:
            raise OutOfRange(f"Move out of range: X{end[X]:.3f} Y{end[Y]:.3f} Z{end[Z]:.3f}")
        if strength > 0 and checks > 1:
            last_lift = self.surface.lift(start, strength)
            while check < checks:
                for axis in range(AXES):
                    point[axis] = start[axis] + (end[axis] - start[axis]) * (check / checks)
                lift = self.surface.lift(point, strength)
                if fabs(lift - last_lift) >= self.surface.split_delta_z:
                    point[Z] += lift
                    if self.toolhead.lookahead._riders is not None:
                        self.toolhead.lookahead._riders.share = (
                            (check - last_check) / (checks - last_check)
                        )
                    self.toolhead.move(point, speed)
                    last_lift, last_check = lift, check
                check += 1
        end[Z] += self.surface.lift(end, strength)
        return self.toolhead.move(end, speed)

    cdef void align(self, const double* point, double* aligned) noexcept:
        """Applies skew and tilt."""
        aligned[Y] = point[Y] - self.skew[2] * point[Z]
        aligned[X] = point[X] - self.skew[0] * aligned[Y] - self.skew[1] * point[Z]
        aligned[Z] = point[Z] + self.tilt[0] * aligned[X] + self.tilt[1] * aligned[Y] + self.tilt[2]
        aligned[Z] += self.now.lift
        aligned[E] = point[E]

    cdef void sync(self) noexcept:
        """Works the transforms backwards from where the toolhead is."""
        cdef const double* machine = self.toolhead.position
        cdef double* point = self.now.reached
        point[Z] = machine[Z] if self.surface is None else self.surface.unlifted_z(machine)
        point[Z] -= self.tilt[0] * machine[X] + self.tilt[1] * machine[Y] + self.tilt[2]
        point[Z] -= self.now.lift
        point[Y] = machine[Y] + self.skew[2] * point[Z]
        point[X] = machine[X] + self.skew[0] * machine[Y] + self.skew[1] * point[Z]
        self.now.asked[E] += machine[E] - point[E]
        point[E] = machine[E]
        memcpy(self.now.asked, point, 3 * sizeof(double))
        if not self.now.astray:
            self.now.asked[E] = machine[E] + self.now.skipped_e

    @property
    def _lift(self):
        return self.now.lift

    @_lift.setter
    def _lift(self, double lift):
        self.now.lift = self._wanted_lift = lift

    def forget_filament(self):
        """For a change of extruder: what was known of the last one's retraction is void."""
        self.now.retraction = self.now.asked_retraction = 0
