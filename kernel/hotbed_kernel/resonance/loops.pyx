# cython: boundscheck=False, wraparound=False, cdivision=True
"""The inner loops of the spectrum and of the shaper's fit."""

from array import array

from libc.math cimport M_PI, cos, exp, hypot, sin, sqrt


def power_density(const float[::1] signal, Py_ssize_t size, double rate_hz):
    if size < 2 or size & (size - 1) or size > signal.shape[0]:
        raise ValueError("the window must be a power of two, and no longer than the signal")
    cdef Py_ssize_t half = size // 2, windows = signal.shape[0] // half - 1, window, i
    result = array("d", bytes(8 * (half + 1)))
    cdef double[::1] power = result
    cdef double[::1] cosine = array("d", [cos(2 * M_PI * i / size) for i in range(size)])
    cdef double[::1] sine = array("d", [sin(2 * M_PI * i / size) for i in range(size)])
    cdef double[::1] real = array("d", bytes(8 * size)), imaginary = array("d", bytes(8 * size))
    # Hann's window keeps 3/8 of the power, and a bin stands for its negative twin too.
    cdef double mean, scale = 2 / (0.375 * size * rate_hz * windows)
    with nogil:
        for window in range(windows):
            mean = 0
            for i in range(size):
                mean += signal[window * half + i]
            mean /= size
            for i in range(size):
                real[i] = (signal[window * half + i] - mean) * (1 - cosine[i]) / 2
                imaginary[i] = 0
            _transform(&real[0], &imaginary[0], &cosine[0], &sine[0], size)
            for i in range(half + 1):
                power[i] += scale * _norm(&real[0], &imaginary[0], _bit_reversed(i, size))
        power[0] /= 2
        power[half] /= 2
    return result


cdef void _transform(
    double* real, double* imaginary, double* cosine, double* sine, Py_ssize_t size
) noexcept nogil:
    """A radix-2 FFT in place, which leaves its bins in bit-reversed order."""
    cdef Py_ssize_t span = size // 2, blocks = 1, block, k, low, high
    cdef double x, y
    while span:
        for block in range(blocks):
            for k in range(span):
                low = 2 * span * block + k
                high = low + span
                x, y = real[low] - real[high], imaginary[low] - imaginary[high]
                real[low] += real[high]
                imaginary[low] += imaginary[high]
                real[high] = x * cosine[k * blocks] + y * sine[k * blocks]
                imaginary[high] = y * cosine[k * blocks] - x * sine[k * blocks]
        span //= 2
        blocks *= 2


cdef inline double _norm(double* real, double* imaginary, Py_ssize_t i) noexcept nogil:
    return real[i] * real[i] + imaginary[i] * imaginary[i]


cdef Py_ssize_t _bit_reversed(Py_ssize_t index, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t result = 0
    while size > 1:
        result = result << 1 | index & 1
        index >>= 1
        size >>= 1
    return result


def residuals(list impulses, frequencies, double damping):
    cdef double frequency, weight, delay, omega, left, x, y
    cdef double end = impulses[len(impulses) - 1][1], slowing = sqrt(1 - damping * damping)
    result = []
    for frequency in frequencies:
        omega, x, y = 2 * M_PI * frequency, 0, 0
        for weight, delay in impulses:
            left = weight * exp(damping * omega * (delay - end))
            x += left * cos(slowing * omega * delay)
            y += left * sin(slowing * omega * delay)
        result.append(hypot(x, y))
    return result
