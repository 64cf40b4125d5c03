/* Rows of eight numbers, in the processor's own vectors: one with AVX2, and otherwise two.
 *
 * A compiler makes slow code of a vector that is wider than the processor's.
 */
#include <stdint.h>

#ifdef __AVX2__
#define WIDTH 8
#define ROW(a, b, c, d, e, f, g, h) {{a, b, c, d, e, f, g, h}}
#else
#define WIDTH 4
#define ROW(a, b, c, d, e, f, g, h) {{a, b, c, d}, {e, f, g, h}}
#endif

#define PARTS (8 / WIDTH)
#define AT(row, lane) (row)[(lane) / WIDTH][(lane) % WIDTH]
#define EACH_PART _Pragma("GCC unroll 2") for (int part = 0; part < PARTS; part++)
#define INLINE static inline __attribute__((always_inline))

typedef float Floats __attribute__((vector_size(4 * WIDTH)));
typedef int32_t Ints __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));

#define FLOATS(ints) __builtin_convertvector(ints, Floats)
#define INTS(floats) __builtin_convertvector(floats, Ints)
#define LANEWISE(type, value) \
    type out; \
    _Pragma("omp simd") for (int lane = 0; lane < WIDTH; lane++) out[lane] = (value); \
    return out

INLINE Floats greater(Floats a, Floats b) { LANEWISE(Floats, a[lane] > b[lane] ? a[lane] : b[lane]); }
INLINE Floats lesser(Floats a, Floats b) { LANEWISE(Floats, a[lane] < b[lane] ? a[lane] : b[lane]); }
INLINE Ints at_most(Ints a, int32_t most) { LANEWISE(Ints, a[lane] < most ? a[lane] : most); }

/* Floats this large have no fractions. */
INLINE Floats rounded(Floats value) { return (value + 0x1.8p23f) - 0x1.8p23f; }

/* One bit for each lane that is negative, as a comparison's "true" is. */
INLINE unsigned sign_bits(Ints lanes) {
#if defined(__AVX2__)
    return __builtin_ia32_movmskps256((Floats)lanes);
#elif defined(__SSE2__)
    return __builtin_ia32_movmskps((Floats)lanes);
#else
    Ints bits = (lanes >> 31) & (Ints){1, 2, 4, 8};
    return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}
