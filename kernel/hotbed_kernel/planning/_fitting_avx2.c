/* The same search, for the x86-64 processors that have AVX2. Its results are the same. */
#if defined(__x86_64__) && !defined(__clang__)
#pragma GCC push_options
#pragma GCC target("avx2")
#include "_fitting.h"
#pragma GCC pop_options

void *longest_run_with_avx2(void) { return __builtin_cpu_supports("avx2") ? longest_run : 0; }
#else
void *longest_run_with_avx2(void) { return 0; }
#endif
