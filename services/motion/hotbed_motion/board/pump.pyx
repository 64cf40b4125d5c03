"""Moves bytes between links and their file descriptors, without the GIL.

One lock guards every link. Python holds it only inside a compiled call, where it can't lose the GIL
to another thread, so the link thread never waits for the interpreter.
"""

from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock, PyThread_type_lock,
)
from libc.errno cimport EAGAIN, EINTR, ENOBUFS, EPIPE, errno
from libc.math cimport INFINITY, ceil
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memmove, memset
from posix.time cimport CLOCK_MONOTONIC_RAW, clock_gettime, timespec
from posix.unistd cimport close, read, write

from hotbed_kernel.mcu.link cimport MAX_BURST_BYTES, Link
from hotbed_kernel.mcu.relay cimport Relay

import os

cdef extern from "<poll.h>" nogil:
    enum: POLLIN
    struct pollfd:
        int fd
        short events
        short revents
    int poll(pollfd* descriptors, unsigned long count, int timeout_ms)

cdef enum:
    MAX_WIRES = 32
    MAX_RELAYS = 32
    CAN_DATA_BYTES = 8
    MAX_CAN_FRAMES_A_TURN = 256

cdef double BLOCKED_RETRY_S = 0.001, LONGEST_SLEEP_S = 60.0

cdef struct CanFrame:  # struct can_frame of SocketCAN
    uint32_t identifier
    uint8_t size
    uint8_t padding[3]
    uint8_t data[CAN_DATA_BYTES]

cdef struct Wire:
    void* link
    int fd
    uint32_t can_id  # 0 for a stream of bytes
    int error
    int unwritten_size
    uint8_t unwritten[2 * MAX_BURST_BYTES]


cdef double real_time() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC_RAW, &now)
    return now.tv_sec + now.tv_nsec * 1e-9


cdef void signal(int eventfd) noexcept nogil:
    cdef uint64_t one = 1
    cdef ssize_t ignored = write(eventfd, &one, sizeof(one))


cdef ssize_t checked(Wire* wire, ssize_t result) noexcept nogil:
    if result < 0 and errno not in (EAGAIN, EINTR, ENOBUFS):
        wire.error = errno
    return max(result, 0)


cdef int read_wire(Wire* wire, uint8_t* data) noexcept nogil:
    """Read up to MAX_CAN_FRAMES_A_TURN * CAN_DATA_BYTES bytes."""
    cdef CanFrame frame
    cdef ssize_t size = 0
    if not wire.can_id:
        size = read(wire.fd, data, MAX_CAN_FRAMES_A_TURN * CAN_DATA_BYTES)
        if size == 0:
            wire.error = EPIPE
        return checked(wire, size)
    for _ in range(MAX_CAN_FRAMES_A_TURN):
        if checked(wire, read(wire.fd, &frame, sizeof(frame))) != sizeof(frame):
            break
        if frame.identifier == wire.can_id + 1 and frame.size <= CAN_DATA_BYTES:
            memcpy(data + size, frame.data, frame.size)
            size += frame.size
    return size


cdef void flush_wire(Wire* wire) noexcept nogil:
    cdef CanFrame frame
    cdef int done = 0
    if not wire.can_id:
        done = checked(wire, write(wire.fd, wire.unwritten, wire.unwritten_size))
    while wire.can_id and done < wire.unwritten_size:
        memset(&frame, 0, sizeof(frame))
        frame.identifier = wire.can_id
        frame.size = min(CAN_DATA_BYTES, wire.unwritten_size - done)
        memcpy(frame.data, wire.unwritten + done, frame.size)
        if not checked(wire, write(wire.fd, &frame, sizeof(frame))):
            break
        done += frame.size
    wire.unwritten_size -= done
    memmove(wire.unwritten, wire.unwritten + done, wire.unwritten_size)


cdef class Pump:
    cdef readonly int news_fd
    cdef int wake_fd
    cdef PyThread_type_lock lock
    cdef Wire wires[MAX_WIRES]
    cdef void* relays[MAX_RELAYS]
    cdef int wire_count
    cdef readonly int relay_count
    cdef bint stopping
    cdef set kept_alive

    def __cinit__(self):
        self.news_fd = self.wake_fd = -1
        self.lock = PyThread_allocate_lock()
        self.kept_alive = set()
        self.news_fd = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self.wake_fd = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)

    def __dealloc__(self):
        PyThread_free_lock(self.lock)
        close(self.news_fd)
        close(self.wake_fd)

    def call(self, method, *arguments):
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        try:
            return method(*arguments)
        finally:
            PyThread_release_lock(self.lock)

    def wake(self):
        signal(self.wake_fd)

    def add_wire(self, Link link not None, int fd, uint32_t can_id):
        if self.wire_count == MAX_WIRES:
            raise ValueError(f"a printer can have at most {MAX_WIRES} boards")
        cdef Wire* wire = &self.wires[self.wire_count]
        memset(wire, 0, sizeof(Wire))
        wire.link, wire.fd, wire.can_id = <void*>link, fd, can_id
        self.kept_alive.add(link)
        self.wire_count += 1

    def remove_wire(self, Link link):
        cdef Wire* wire = self.find(link)
        self.wire_count -= 1
        wire[0] = self.wires[self.wire_count]
        self.kept_alive.remove(link)

    def wire_error(self, Link link):
        return self.find(link).error

    def add_relay(self, Relay relay not None):
        if self.relay_count == MAX_RELAYS:
            raise ValueError(f"at most {MAX_RELAYS} endstops can home at once")
        self.relays[self.relay_count] = <void*>relay
        self.kept_alive.add(relay)
        self.relay_count += 1

    def remove_relay(self, Relay relay):
        for index in range(self.relay_count):
            if self.relays[index] == <void*>relay:
                self.relay_count -= 1
                self.relays[index] = self.relays[self.relay_count]
                self.kept_alive.remove(relay)
                return

    def turn(self, double earliest, double latest):
        self.exchange(earliest, latest)

    def is_idle(self):
        for index in range(self.wire_count):
            if not (self.wires[index].error or (<Link>self.wires[index].link).is_idle()):
                return False
        return True

    def stop(self):
        self.stopping = True

    def run(self):
        cdef pollfd watched[MAX_WIRES + 1]
        cdef uint64_t wakes
        cdef double sleep
        cdef int index, count
        cdef ssize_t ignored
        with nogil:
            watched[0] = pollfd(self.wake_fd, POLLIN, 0)
            while True:
                PyThread_acquire_lock(self.lock, WAIT_LOCK)
                sleep = min(self.exchange(-1, -1) - real_time(), LONGEST_SLEEP_S)
                count = 1
                for index in range(self.wire_count):
                    if not self.wires[index].error:
                        watched[count] = pollfd(self.wires[index].fd, POLLIN, 0)
                        count += 1
                if self.stopping:
                    count = 0
                PyThread_release_lock(self.lock)
                if not count:
                    break
                poll(watched, count, <int>ceil(max(sleep, 0.0) * 1000))
                if watched[0].revents:
                    ignored = read(self.wake_fd, &wakes, sizeof(wakes))

    cdef Wire* find(self, Link link) except NULL:
        for index in range(self.wire_count):
            if self.wires[index].link == <void*>link:
                return &self.wires[index]
        raise KeyError("no such link")

    cdef double exchange(self, double write_time, double read_time) noexcept nogil:
        """Read, relay, write. Uses the real time if none is given. Returns when to call again."""
        cdef double wake_time = INFINITY
        cdef int index
        for index in range(self.wire_count):
            if not self.wires[index].error:
                self.take_in(&self.wires[index], read_time)
        for index in range(self.wire_count):
            if not self.wires[index].error:
                wake_time = min(wake_time, self.put_out(&self.wires[index], write_time))
        return wake_time

    cdef void take_in(self, Wire* wire, double given_time) noexcept nogil:
        cdef uint8_t data[MAX_CAN_FRAMES_A_TURN * CAN_DATA_BYTES]
        cdef int index, known = (<Link>wire.link).event_count, size = read_wire(wire, data)
        (<Link>wire.link).read_in(data, size, real_time() if given_time < 0 else given_time)
        for index in range(self.relay_count):
            (<Relay>self.relays[index]).hear(<Link>wire.link, known)
        self.announce(wire, known)

    cdef double put_out(self, Wire* wire, double given_time) noexcept nogil:
        cdef double now = real_time() if given_time < 0 else given_time
        cdef int known = (<Link>wire.link).event_count
        if wire.unwritten_size > MAX_BURST_BYTES:
            wire.unwritten_size = 0  # the port is stuck: as good as lost, and resent as such
        wire.unwritten_size += (<Link>wire.link).write_out(wire.unwritten + wire.unwritten_size, now)
        if wire.unwritten_size:
            flush_wire(wire)
        self.announce(wire, known)
        return now + BLOCKED_RETRY_S if wire.unwritten_size else (<Link>wire.link).wake_time()

    cdef void announce(self, Wire* wire, int known_events) noexcept nogil:
        if wire.error or (<Link>wire.link).event_count > known_events:
            signal(self.news_fd)
