# cython: cdivision=True
"""A queue of C structs that grows as needed. An item keeps its index for life."""

from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy


cdef struct Ring:  # All zeros is an empty ring. Its owner frees `items`.
    char* items
    int64_t capacity  # a power of two
    int64_t head  # the oldest item
    int64_t tail  # one past the newest


cdef inline void* ring_at(const Ring* ring, int64_t index, size_t size) noexcept:
    return ring.items + (index & (ring.capacity - 1)) * size


cdef inline void* ring_push(Ring* ring, size_t size) except NULL:
    """Adds an item for the caller to fill. Pointers to the others go stale."""
    if ring.tail - ring.head == ring.capacity:
        ring_grow(ring, size)
    ring.tail += 1
    return ring_at(ring, ring.tail - 1, size)


cdef inline int ring_grow(Ring* ring, size_t size) except -1:
    cdef Ring old = ring[0]
    cdef int64_t index, capacity = max(64, 2 * old.capacity)
    cdef char* items = <char*>malloc(capacity * size)
    if items == NULL:
        raise MemoryError
    ring.items, ring.capacity = items, capacity
    for index in range(old.head, old.tail):
        memcpy(ring_at(ring, index, size), ring_at(&old, index, size), size)
    free(old.items)
    return 0
