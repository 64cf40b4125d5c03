/* The loops that run once per step, written so that the compiler vectorises them.
 *
 * They work in whole blocks, so they read and write up to LOOP_BLOCK - 1 items past the count.
 * On x86-64 each is also compiled for AVX2, and the loader picks the one that the CPU can run.
 */
#include <math.h>
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define LOOP __attribute__((target_clones("avx2", "default"), unused)) static
#else
#define LOOP static inline
#endif

#define LOOP_BLOCK 8
#define EACH_LANE(lanes) _Pragma("omp simd") for (int lane = 0; lane < (lanes); lane++)

static const double LANE[4] = {0, 1, 2, 3};

/* due[k] = c[0] + c[1] k + c[2] k^2 */
LOOP void time_steady_steps(int32_t *due, int count, double c0, double c1, double c2) {
    double first = 0;
    for (int block = 0; block < count; block += 4, first += 4)
        EACH_LANE(4) {
            double k = first + LANE[lane];
            due[block + lane] = (int32_t)(c0 + (c1 + c2 * k) * k);
        }
}

/* due[k] = vertex + side * sqrt(square + growth k) */
LOOP void time_ramp_steps(int32_t *due, int count, double vertex, double side, double square,
                          double growth) {
    double first = 0;
    for (int block = 0; block < count; block += 4, first += 4)
        EACH_LANE(4) {
            double k = first + LANE[lane];
            due[block + lane] = (int32_t)(vertex + side * sqrt(fabs(square + growth * k)));
        }
}

/* One round of Newton's method for c[0] x + c[1] x^2 + c[2] x^3 + c[3] x^4 = goal. */
static inline double refine(double x, double goal, const double *c) {
    double square = x * x;
    double value = (c[0] * x - goal) + square * (c[1] + c[2] * x + c[3] * square);
    double slope = (c[0] + 2 * c[1] * x) + square * (3 * c[2] + 4 * c[3] * x);
    return x - value / slope;
}

/* due[k] = start + span * x, where the quartic reaches `distance + k`.
 * Its slope may vary by a factor of 2 at most over 0 <= x <= 1, so three rounds are enough. */
LOOP void time_quartic_steps(int32_t *due, int count, double start, double span, double distance,
                             const double *quartic) {
    const double c[4] = {quartic[0], quartic[1], quartic[2], quartic[3]};
    double per_step = 1 / (c[0] + c[1] + c[2] + c[3]);
    for (int block = 0; block < count; block += 4, distance += 4)
        EACH_LANE(4) {
            double goal = distance + LANE[lane];
            double x = refine(refine(refine(goal * per_step, goal, c), goal, c), goal, c);
            due[block + lane] = (int32_t)(start + span * x);
        }
}

/* How many steps of a run, from the first on, are neither late nor too early.
 * `due[-1]` is the step before. Sums wrap, as they do on the board. */
LOOP int steps_on_time(const int32_t *due, int count, int32_t tolerance, uint32_t last,
                       uint32_t interval, uint32_t add) {
    uint32_t clock[LOOP_BLOCK], stride[LOOP_BLOCK];
    EACH_LANE(LOOP_BLOCK) {
        uint32_t k = lane + 1;
        clock[lane] = last + k * interval + k * (k - 1) / 2 * add;
        stride[lane] = LOOP_BLOCK * (interval + k * add) + LOOP_BLOCK * (LOOP_BLOCK - 1) / 2 * add;
    }
    for (int block = 0; block < count; block += LOOP_BLOCK) {
        uint32_t misses = 0;
        _Pragma("omp simd reduction(|:misses)") for (int lane = 0; lane < LOOP_BLOCK; lane++) {
            uint32_t now = due[block + lane];
            int32_t half_gap = (int32_t)(now - due[block + lane - 1]) >> 1;
            int32_t room = half_gap < tolerance ? half_gap : tolerance;
            int32_t early = now - clock[lane];
            misses |= ((early < 0) | (early > room)) << lane;
            clock[lane] += stride[lane];
            stride[lane] += LOOP_BLOCK * LOOP_BLOCK * add;
        }
        if (misses) {
            int on_time = block + __builtin_ctz(misses);
            return on_time < count ? on_time : count;
        }
    }
    return count;
}
