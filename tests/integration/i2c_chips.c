/* Preloaded into Klipper's Linux-process firmware, in place of the kernel's I2C and one-wire devices.
 *
 * Bus 1 has an MPU-9250 that lies flat and shakes along X with 1 g at 40 Hz, and an SHT3x whose
 * every word is 0xBEEF. The one-wire thermometer is the file $W1. The port appears at $PORT.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { SHT3X = 0x44, FIFO_EN = 0x23, FIFO_COUNT = 0x72, FIFO_DATA = 0x74, FDS = 256 };
static const double RATE_HZ = 0.98 * 4000;
static uint8_t addresses[FDS], registers[128] = {[0x75] = 0x71}, pointer;
static double started;
static long taken;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC_RAW, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static void take(int address, const uint8_t *data, size_t size) {
    if (address == SHT3X)
        return;
    pointer = data[0] & 0x7F;
    if (size > 1)
        registers[pointer] = data[1];
    if (size > 1 && pointer == FIFO_EN)
        started = now(), taken = 0;
}

static void give(int address, uint8_t *data, size_t size) {
    if (address == SHT3X) {
        memcpy(data, "\xBE\xEF\x92\xBE\xEF\x92", size);
    } else if (pointer == FIFO_COUNT) { /* its buffer is deep, so that a busy computer can't spoil it */
        long waiting = registers[FIFO_EN] ? (long)((now() - started) * RATE_HZ) - taken : 0;
        data[0] = 6 * waiting >> 8, data[1] = 6 * waiting;
    } else if (pointer == FIFO_DATA) {
        int counts_per_g = 16384 >> (registers[0x1C] >> 3 & 3);
        for (size_t at = 0; at + 6 <= size; at += 6) {
            int16_t x = counts_per_g * sin(2 * M_PI * 40 * ++taken / RATE_HZ);
            uint8_t sample[6] = {x >> 8, x, 0, 0, counts_per_g >> 8, counts_per_g};
            memcpy(data + at, sample, sizeof sample);
        }
    } else {
        memset(data, registers[pointer], size);
    }
}

static int address_of(int fd) { return fd >= 0 && fd < FDS ? addresses[fd] : 0; }

int open(const char *path, int flags, ...) {
    if (!strcmp(path, "/dev/i2c-1"))
        path = "/dev/null";
    if (!strcmp(path, "/sys/bus/w1/devices/28-031674b175ff/w1_slave"))
        path = getenv("W1");
    return syscall(SYS_openat, AT_FDCWD, path, flags, 0600);
}

ssize_t write(int fd, const void *data, size_t size) {
    if (!address_of(fd))
        return syscall(SYS_write, fd, data, size);
    take(address_of(fd), data, size);
    return size;
}

ssize_t read(int fd, void *data, size_t size) {
    if (!address_of(fd))
        return syscall(SYS_read, fd, data, size);
    give(address_of(fd), data, size);
    return size;
}

int ioctl(int fd, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (request == I2C_FUNCS) {
        *(unsigned long *)argument = I2C_FUNC_I2C;
    } else if (request == I2C_SLAVE) {
        addresses[fd % FDS] = (uintptr_t)argument;
    } else if (request == I2C_RDWR) {
        struct i2c_rdwr_ioctl_data *transfer = argument;
        for (struct i2c_msg *m = transfer->msgs; m < transfer->msgs + transfer->nmsgs; m++)
            m->flags & I2C_M_RD ? give(m->addr, m->buf, m->len) : take(m->addr, m->buf, m->len);
    } else {
        return syscall(SYS_ioctl, fd, request, argument);
    }
    return 0;
}

int unlink(const char *path) { return unlinkat(AT_FDCWD, getenv("PORT"), 0); }

int symlink(const char *target, const char *path) {
    return symlinkat(target, AT_FDCWD, getenv("PORT"));
}
