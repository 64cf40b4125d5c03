# cython: auto_pickle=False, binding=False, cdivision=True
"""Finds a long `queue_step` run that keeps every step in its window.

A step may never be late, and may be early by the tolerance or half the gap to the step before,
whichever is less. Step k of a run (from 0) comes at last + (k + 1) * (interval + add * k / 2), so
each window bounds the straight line `interval + add * k / 2` at k.

Curves are smooth, so five steps of a run mostly tell whether all would fit. The length is found by
bisection on such samples, and only then is every step checked, in integers.
"""

from hotbed_kernel.planning.loops cimport steps_on_time

cdef enum:
    MAX_ADD = 32767

# Division is slow. Two samples of one step must bound nothing, hence the first entry.
cdef double[MAX_RUN_STEPS + 1] RECIPROCAL
cdef int _n
RECIPROCAL[0] = 1e30
for _n in range(1, MAX_RUN_STEPS + 1):
    RECIPROCAL[_n] = 1.0 / _n


cdef struct Range:
    double low, high


cdef struct Sample:
    int index
    Range line  # twice the line's value


cdef inline Sample sample(const Steps* steps, int index) noexcept:
    cdef int32_t due = steps.due[index]
    cdef int32_t room = min(steps.tolerance, (due - steps.due[index - 1] - 1) >> 1)
    cdef double scale = 2 * RECIPROCAL[index + 1]
    return Sample(index, Range((due - steps.last - room) * scale, (due - steps.last) * scale))


cdef inline Range overlap(Range a, Range b) noexcept:
    return Range(max(a.low, b.low), min(a.high, b.high))


cdef inline Range slopes(Sample early, Sample late) noexcept:
    cdef double scale = RECIPROCAL[late.index - early.index]
    return Range(
        (late.line.low - early.line.high) * scale, (late.line.high - early.line.low) * scale
    )


cdef inline Range intervals(Sample at, double add) noexcept:
    return Range(at.line.low - add * at.index, at.line.high - add * at.index)


cdef inline double nearest_integer(double value) noexcept:
    # Doubles this large have no fractions. `rint` would be a call on plain x86-64.
    return (value + 6755399441055744.0) - 6755399441055744.0


cdef inline bint suggest(const Steps* steps, int count, int suspect, Fit* fit) noexcept:
    """Sets `fit` if the samples allow `count` steps. A `suspect` replaces the nearest sample."""
    cdef int[3] inner = [(count - 1) >> 2, (count - 1) >> 1, (3 * count - 1) >> 2]
    if 0 < suspect < count - 1:
        inner[(8 * suspect > 3 * count) + (8 * suspect > 5 * count)] = suspect
    cdef Sample a = sample(steps, 0), b = sample(steps, inner[0]), c = sample(steps, inner[1])
    cdef Sample d = sample(steps, inner[2]), e = sample(steps, count - 1)

    cdef Range allowed = overlap(
        overlap(overlap(slopes(a, b), slopes(a, c)), overlap(slopes(a, d), slopes(a, e))),
        overlap(overlap(slopes(b, c), slopes(b, d)), overlap(slopes(b, e), slopes(c, d))),
    )
    allowed = overlap(allowed, overlap(slopes(c, e), slopes(d, e)))
    allowed = overlap(allowed, Range(-MAX_ADD, MAX_ADD))
    cdef double add = nearest_integer(0.5 * (allowed.low + allowed.high))
    if not allowed.low <= add <= allowed.high:
        return False

    allowed = overlap(
        overlap(overlap(a.line, intervals(b, add)), intervals(c, add)),
        overlap(intervals(d, add), intervals(e, add)),
    )
    cdef double interval = nearest_integer(0.25 * (allowed.low + allowed.high))
    if not max(2.0, allowed.low) <= 2 * interval <= allowed.high:
        return False
    fit[0] = Fit(count, <int32_t>interval, <int32_t>add)
    return True


cdef Fit fit_run(const Steps* steps, int guess) noexcept:
    """The first step must be after `last`. The search starts at a length of `guess`."""
    cdef Fit best = Fit(1, steps.due[0] - steps.last, 0), fit
    if steps.count == 1:
        return best
    if abs(<double>steps.due[1] - steps.due[0] - best.interval) > MAX_ADD + 2 * steps.tolerance:
        return best

    cdef int enough, too_many = steps.count + 1, suspect = 0
    cdef int count = min(max(2, guess), steps.count)
    while count > best.count:
        enough, fit.count = best.count, 0
        while too_many - enough > 1 + (enough >> 4):
            if suggest(steps, count, suspect, &fit):
                enough = count
            else:
                too_many = count
            count = (enough + too_many) >> 1
            if too_many > steps.count:
                count = min(2 * enough, steps.count)
        if fit.count == 0:
            break
        fit.count = steps_on_time(
            steps.due, steps.count, steps.tolerance, steps.last, fit.interval, fit.add
        )
        if fit.count > best.count:
            best = fit
        # If a step between the samples missed, try a little shorter, with an eye on that step.
        too_many, suspect = enough, fit.count
        count = too_many - 1 - (max(0, too_many - best.count) >> 3)
    return best
