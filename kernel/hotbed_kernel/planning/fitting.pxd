# cython: cdivision=True
from libc.math cimport ceil, floor, INFINITY
from libc.stdint cimport int32_t, int64_t

from hotbed_kernel.planning.loops cimport steps_on_time


cdef struct Fit:
    int count
    int32_t interval, add


cdef struct Steps:
    const int32_t* due
    int count
    int32_t last
    int32_t tolerance


cdef inline int32_t room(const Steps* steps, int index) noexcept:
    return min(steps.tolerance, (steps.due[index] - steps.due[index - 1]) >> 1)


cdef inline bint suggest(const Steps* steps, int count, Fit* fit) noexcept:
    cdef double[4] low, high
    cdef int[4] at
    cdef int i, j
    cdef double least = -32768, most = 32767, due, width, per
    for i in range(4):
        at[i] = ((i + 1) * count - 1) >> 2
        due, width, per = steps.due[at[i]] - steps.last, room(steps, at[i]), 1.0 / (at[i] + 1)
        low[i], high[i] = (due - 0.95 * width) * per, (due - 0.05 * width) * per
        for j in range(i):
            if at[j] < at[i]:
                per = 2.0 / (at[i] - at[j])
                least = max(least, (low[i] - high[j]) * per)
                most = min(most, (high[i] - low[j]) * per)
    cdef double add = floor(0.5 * (least + most) + 0.5)
    if not least <= add <= most:
        return False
    least, most = 1, INFINITY
    for i in range(4):
        least, most = max(least, low[i] - 0.5 * add * at[i]), min(most, high[i] - 0.5 * add * at[i])
    cdef double interval = floor(0.5 * (least + most) + 0.5)
    if not least <= interval <= most:
        return False
    fit.count, fit.interval, fit.add = count, <int32_t>interval, <int32_t>add
    return True


cdef inline Fit fit_run(const Steps* steps, int guess) noexcept:
    cdef Fit best = Fit(1, max(1, steps.due[0] - room(steps, 0) // 2 - steps.last), 0), fit
    cdef int good = 1, bad = steps.count + 1, count = min(max(2, guess), steps.count)
    while True:
        fit.count = 0
        while bad - good > 1 + (good >> 4):
            if suggest(steps, count, &fit):
                good = count
            else:
                bad = count
            count = min(2 * good, steps.count) if bad > steps.count else (good + bad) // 2
        if fit.count == 0:
            return best
        fit.count = steps_on_time(steps.due, steps.count, steps.tolerance, steps.last, fit.interval, fit.add)
        if fit.count > best.count:
            best = fit
        if fit.count >= good:
            return best
        bad, good = good - (good >> 3), best.count
        count = bad - 1
