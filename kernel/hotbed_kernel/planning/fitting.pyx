# cython: auto_pickle=False, binding=False
# distutils: sources = kernel/hotbed_kernel/planning/_fitting_avx2.c
# distutils: depends = kernel/hotbed_kernel/planning/_lanes.h
"""Chooses the build of `_fitting.h` that suits the processor."""

cdef extern from *:
    "void *longest_run_with_avx2(void);"
    void* longest_run_with_avx2()


cdef Search best_search() noexcept:
    return <Search>longest_run_with_avx2() or longest_run
