/* Finds a long `queue_step` run that keeps every step in its window.
 *
 * A step may never be late, and may be early by the tolerance or half the gap to the step before,
 * whichever is less. Step k of a run (from 0) comes at last + (k + 1) * (interval + add * k / 2),
 * so each window bounds the straight line `interval + add * k / 2` at k.
 *
 * Curves are smooth, so five steps of a run mostly tell whether all would fit. Eight lengths are
 * tried at once: 1 to 8, and then an octave at a time. The ends of one octave's runs are the
 * middles of the next one's, so each step is sampled once. Only the longest run that its samples
 * allow has every step checked, in integers.
 */
#include <stdlib.h>

#include "_lanes.h"

#define MAX_RUN_STEPS 10240
#define MAX_OCTAVES 12
#define MAX_ADD 32767

typedef struct {
    const int32_t *due; /* exact ticks; due[-1] is that of the step before */
    int count;
    int32_t last;      /* the tick that the step before was given */
    int32_t tolerance; /* how early a step may be */
} Steps;

typedef struct {
    int count;
    int32_t interval, add;
} Fit;

typedef struct {
    Floats low, high;
} Range;

/* Bounds on twice the line's value. They count from the first interval, to keep a float's digits. */
typedef struct {
    Floats index[PARTS], low[PARTS], high[PARTS];
} Samples;

typedef struct {
    Ints count[PARTS], interval[PARTS], add[PARTS];
    unsigned allowed; /* one bit for each lane */
} Fits;

static const Ints LANES[PARTS] = ROW(0, 1, 2, 3, 4, 5, 6, 7);

/* Lanes 0 to 7 are those of `x`, and 8 to 15 those of `y`. */
#define EITHER(x, y, lane) ((lane) < 8 ? AT(x, (lane) & 7) : AT(y, (lane) & 7))
#define PICK_ROW(x, y, a, b, c, d, e, f, g, h) \
    ROW(EITHER(x, y, a), EITHER(x, y, b), EITHER(x, y, c), EITHER(x, y, d), \
        EITHER(x, y, e), EITHER(x, y, f), EITHER(x, y, g), EITHER(x, y, h))
#define PICK(x, y, ...) \
    (Samples){PICK_ROW(x.index, y.index, __VA_ARGS__), PICK_ROW(x.low, y.low, __VA_ARGS__), \
              PICK_ROW(x.high, y.high, __VA_ARGS__)}
#define GATHER(from, k) \
    ROW((from)[AT(k, 0)], (from)[AT(k, 1)], (from)[AT(k, 2)], (from)[AT(k, 3)], \
        (from)[AT(k, 4)], (from)[AT(k, 5)], (from)[AT(k, 6)], (from)[AT(k, 7)])

INLINE Samples sample(const Steps *steps, const Ints *index, const Ints *due, const Ints *before) {
    Samples samples;
    EACH_PART {
        Ints room = at_most((due[part] - before[part] - 1) >> 1, steps->tolerance);
        Ints ahead = due[part] - steps->last - (steps->due[0] - steps->last) * (index[part] + 1);
        Floats scale = 2 / FLOATS(index[part] + 1);
        samples.index[part] = FLOATS(index[part]);
        samples.low[part] = FLOATS(ahead - room) * scale;
        samples.high[part] = FLOATS(ahead) * scale;
    }
    return samples;
}

INLINE Samples sample_octave(const Steps *steps, int stride) {
    Ints index[PARTS];
    EACH_PART index[part] = at_most((LANES[part] + 8) * stride, steps->count - 1);
    Ints due[PARTS] = GATHER(steps->due, index), before[PARTS] = GATHER(steps->due - 1, index);
    return sample(steps, index, due, before);
}

INLINE Range overlap(Range a, Range b) {
    return (Range){greater(a.low, b.low), lesser(a.high, b.high)};
}

INLINE Range slopes(const Samples *early, const Samples *late, int part) {
    /* Two samples of one step must bound nothing, hence the tiny term. */
    Floats scale = 1 / (late->index[part] - early->index[part] + 1e-20f);
    return (Range){(late->low[part] - early->high[part]) * scale,
                   (late->high[part] - early->low[part]) * scale};
}

INLINE Range intervals(const Samples *at, Floats add, int part) {
    return (Range){at->low[part] - add * at->index[part], at->high[part] - add * at->index[part]};
}

/* The runs that begin at `a` and end at `e`. */
INLINE void suggest(const Steps *steps, const Samples *a, const Samples *b, const Samples *c,
                    const Samples *d, const Samples *e, Fits *fits) {
    fits->allowed = 0;
    EACH_PART {
        Range adds = overlap(
            overlap(overlap(slopes(a, b, part), slopes(a, c, part)),
                    overlap(slopes(a, d, part), slopes(a, e, part))),
            overlap(overlap(slopes(b, c, part), slopes(b, d, part)),
                    overlap(slopes(b, e, part), slopes(c, d, part))));
        adds = overlap(adds, overlap(overlap(slopes(c, e, part), slopes(d, e, part)),
                                     (Range){(Floats){0} - MAX_ADD, (Floats){0} + MAX_ADD}));
        Floats add = rounded(0.5f * (adds.low + adds.high));
        Range twice = overlap(
            overlap((Range){a->low[part], a->high[part]}, intervals(b, add, part)),
            overlap(intervals(c, add, part),
                    overlap(intervals(d, add, part), intervals(e, add, part))));
        Floats interval = rounded(0.25f * (twice.low + twice.high));
        Ints allowed = (adds.low <= add) & (add <= adds.high) & (twice.low <= 2 * interval) &
                       (2 * interval <= twice.high);
        fits->count[part] = INTS(e->index[part]) + 1;
        fits->interval[part] = INTS(interval) + (steps->due[0] - steps->last);
        fits->add[part] = INTS(add);
        fits->allowed |= sign_bits(allowed) << WIDTH * part;
    }
}

/* Fills `octaves` for as long as each one's longest run is allowed, and returns the last. */
INLINE Fits *climb(const Steps *steps, Fits *octaves) {
    Samples e = sample(steps, LANES, (const Ints *)steps->due, (const Ints *)(steps->due - 1));
    Samples a = PICK(e, e, 0, 0, 0, 0, 0, 0, 0, 0), b = PICK(e, e, 0, 0, 0, 0, 1, 1, 1, 2);
    Samples c = PICK(e, e, 0, 0, 1, 1, 2, 2, 3, 3), d = PICK(e, e, 0, 0, 1, 2, 3, 4, 4, 5);
    suggest(steps, &a, &b, &c, &d, &e, octaves);
    if (steps->count <= 8)
        octaves->allowed &= (1 << steps->count) - 1;
    b = PICK(e, e, 2, 2, 2, 2, 3, 3, 3, 3), c = PICK(e, e, 4, 4, 5, 5, 6, 6, 7, 7);
    for (int stride = 1; octaves->allowed >> 7 && 8 * stride < steps->count; stride *= 2) {
        e = sample_octave(steps, stride), d = PICK(c, e, 5, 6, 7, 8, 9, 10, 11, 12);
        suggest(steps, &a, &b, &c, &d, &e, ++octaves);
        b = c, c = e;
    }
    return octaves;
}

/* How many steps of a run, from the first on, are in their windows. Sums wrap, as on the board. */
INLINE int steps_on_time(const Steps *steps, int32_t interval, int32_t add) {
    Ints clock[PARTS], stride[PARTS];
    EACH_PART {
        Ints k = LANES[part];
        clock[part] = steps->last + (k + 1) * interval + (k * (k + 1) >> 1) * add;
        stride[part] = 8 * interval + (8 * k + 36) * add;
    }
    for (int block = 0; block < steps->count; block += 8) {
        const Ints *due = (const Ints *)(steps->due + block);
        const Ints *before = (const Ints *)(steps->due + block - 1);
        unsigned misses = 0;
        EACH_PART {
            Ints early = due[part] - clock[part], half_gap = (due[part] - before[part] - 1) >> 1;
            misses |= sign_bits(early | (steps->tolerance - early) | (half_gap - early))
                      << WIDTH * part;
            clock[part] += stride[part], stride[part] += 64 * add;
        }
        if (misses) {
            int on_time = block + __builtin_ctz(misses);
            return on_time < steps->count ? on_time : steps->count;
        }
    }
    return steps->count;
}

/* Whether a run ended by drifting out of its window, and not at a corner of the curve. Its last
 * step is then at the window's edge, which would make the next run short. */
INLINE int has_drifted(const Steps *steps, Fit fit) {
    const int32_t *next = steps->due + fit.count;
    return fit.count < steps->count && fit.add &&
           abs(next[0] - 2 * next[-1] + next[-2] - fit.add) < abs(fit.add) + 2;
}

/* The first step must be after `last`. It reads up to seven steps past the count. */
static inline Fit longest_run(const Steps *steps) {
    Fit best = {1, steps->due[0] - steps->last, 0};
    if (steps->count == 1)
        return best;
    int64_t first_add = (int64_t)steps->due[1] - steps->due[0] - best.interval;
    if (llabs(first_add) > MAX_ADD + 2 * steps->tolerance)
        return best;
    Fits octaves[MAX_OCTAVES];
    for (int octave = climb(steps, octaves) - octaves; octave >= 0; octave--)
        for (Fits *fits = octaves + octave; fits->allowed;) {
            int lane = 31 - __builtin_clz(fits->allowed), count = AT(fits->count, lane);
            if (count <= best.count)
                return best;
            Fit fit = {0, AT(fits->interval, lane), AT(fits->add, lane)};
            fit.count = fit.interval > 0 ? steps_on_time(steps, fit.interval, fit.add) : 0;
            if (fit.count > count && has_drifted(steps, fit))
                fit.count = count;
            if (fit.count >= count)
                return fit;
            if (fit.count > best.count)
                best = fit;
            fits->allowed ^= 1 << lane;
        }
    return best;
}
