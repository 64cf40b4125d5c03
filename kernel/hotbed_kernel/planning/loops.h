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

typedef double Doubles __attribute__((vector_size(32)));
typedef int32_t Lanes __attribute__((vector_size(16), aligned(4), may_alias));

/* due[k] = first + pace k, in fixed point: 20 bits of fraction leave room for 2048 steps. */
LOOP void time_steady_steps(int32_t *due, int count, double first, double pace) {
    int32_t whole = (int32_t)(first + 0x1p30) - (1 << 30), whole_pace = (int32_t)pace;
    uint32_t part = (int32_t)((first - whole) * 0x1p20);
    uint32_t part_pace = (int32_t)((pace - whole_pace) * 0x1p20);
    count = (count + LOOP_BLOCK - 1) & -LOOP_BLOCK;
    for (int k = 0; k < count; k++, whole += whole_pace, part += part_pace)
        due[k] = whole + (part >> 20);
}

/* due[k] = vertex + side * sqrt(square + growth k) */
LOOP void time_ramp_steps(int32_t *due, int count, double vertex, double side, double square,
                          double growth) {
    Doubles k = {0, 1, 2, 3}, roots;
    for (; count > 0; count -= 4, due += 4, k += 4) {
        Doubles squares = square + growth * k;
        EACH_LANE(4) roots[lane] = sqrt(fabs(squares[lane]));
        *(Lanes *)due = __builtin_convertvector(vertex + side * roots, Lanes);
    }
}

#define NEWTON_BLOCKS 16

/* due[k] = start + span * x, where c[0] x + c[1] x^2 + c[2] x^3 + c[3] x^4 = distance + k.
 * The slope may vary by a factor of 2 at most over 0 <= x <= 1, so three rounds of Newton's method
 * are enough. A round has to wait for the one before, so each is done for many steps at once. */
LOOP void time_quartic_steps(int32_t *due, int count, double start, double span, double distance,
                             const double *quartic) {
    const double c[4] = {quartic[0], quartic[1], quartic[2], quartic[3]};
    double per_step = 1 / (c[0] + c[1] + c[2] + c[3]);
    Doubles goals[NEWTON_BLOCKS], roots[NEWTON_BLOCKS];
    for (; count > 0; count -= 4 * NEWTON_BLOCKS, due += 4 * NEWTON_BLOCKS) {
        int blocks = count < 4 * NEWTON_BLOCKS ? (count + 3) / 4 : NEWTON_BLOCKS;
        for (int block = 0; block < blocks; block++, distance += 4) {
            goals[block] = distance + (Doubles){0, 1, 2, 3};
            roots[block] = goals[block] * per_step;
        }
        for (int round = 0; round < 3; round++)
            for (int block = 0; block < blocks; block++) {
                Doubles x = roots[block], square = x * x, goal = goals[block];
                Doubles value = (c[0] * x - goal) + square * (c[1] + c[2] * x + c[3] * square);
                Doubles slope = (c[0] + 2 * c[1] * x) + square * (3 * c[2] + 4 * c[3] * x);
                roots[block] = x - value / slope;
            }
        for (int block = 0; block < blocks; block++)
            ((Lanes *)due)[block] = __builtin_convertvector(start + span * roots[block], Lanes);
    }
}

typedef uint64_t LanePairs __attribute__((vector_size(16)));

/* 1 in each lane whose step is late or too early, else 0. Sums wrap, as they do on the board. */
static inline Lanes misses(const int32_t *due, Lanes clock, int32_t tolerance) {
    Lanes now = *(const Lanes *)due, before = *(const Lanes *)(due - 1), early = now - clock;
    return ((early | (tolerance - early) | (((now - before - 1) >> 1) - early)) >> 31) & 1;
}

/* How many steps of a run, from the first on, are in their windows. */
static inline int steps_on_time(const int32_t *due, int count, int32_t tolerance, int32_t last,
                                int32_t interval, int32_t add) {
    Lanes clock = {interval, 2 * interval + add, 3 * interval + 3 * add, 4 * interval + 6 * add};
    Lanes stride = {10 * add, 14 * add, 18 * add, 22 * add};
    clock += last;
    stride += 4 * interval;
    for (int block = 0; block < count; block += LOOP_BLOCK) {
        Lanes first = misses(due + block, clock, tolerance);
        Lanes second = misses(due + block + 4, clock + stride, tolerance);
        LanePairs pairs = (LanePairs)(first | second << 4);
        uint64_t bits = pairs[0] | pairs[1] << 2;
        if (bits) {
            int on_time = block + __builtin_ctzll(bits | bits >> 31);
            return on_time < count ? on_time : count;
        }
        clock += 2 * stride + 16 * add;
        stride += 32 * add;
    }
    return count;
}
