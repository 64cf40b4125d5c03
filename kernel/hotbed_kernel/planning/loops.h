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

/* due[k] = start + span * x, where c[0] x + c[1] x^2 + c[2] x^3 + c[3] x^4 = distance + k.
 * Newton's method starts from the cubic that has the inverse's slope at x = 0 and at x = 1. */
LOOP void time_quartic_steps(int32_t *due, int count, double start, double span, double distance,
                             const double *quartic, int rounds) {
    const double c[4] = {quartic[0], quartic[1], quartic[2], quartic[3]};
    double total = c[0] + c[1] + c[2] + c[3], per_step = 1 / total;
    double lead = total / c[0] - 1, lag = total / (c[0] + 2 * c[1] + 3 * c[2] + 4 * c[3]) - 1;
    Doubles goal = distance + (Doubles){0, 1, 2, 3};
    for (; count > 0; count -= 4, due += 4, goal += 4) {
        Doubles share = goal * per_step, rest = 1 - share;
        Doubles x = share + share * rest * (lead * rest - lag * share);
        for (int round = 0; round < rounds; round++) {
            Doubles square = x * x;
            Doubles value = (c[0] * x - goal) + square * (c[1] + c[2] * x + c[3] * square);
            Doubles slope = (c[0] + 2 * c[1] * x) + square * (3 * c[2] + 4 * c[3] * x);
            x -= value / slope;
        }
        *(Lanes *)due = __builtin_convertvector(start + span * x, Lanes);
    }
}
