/* Preloaded into Klipper's Linux-process firmware, in place of the kernel's SPI and GPIO devices.
 *
 * spidev0.0 is an ADXL345 and spidev0.1 a LIS2DW12. Both lie flat, and shake along X with 1 g at
 * 40 Hz; their oscillators are 2 % slow. spidev0.2 is an AS5047D that turns once a second.
 * The firmware's port appears at $PORT, since v0.11 has no flag for that.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/gpio.h>
#include <linux/spi/spidev.h>
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { ADXL345, LIS2DW12, AS5047D, GPIO, DEVICES, FIFO_PLACES = 32 };
static const char *const PATHS[] = {"/dev/spidev0.0", "/dev/spidev0.1", "/dev/spidev0.2",
                                    "/dev/gpiochip0"};

static struct device {
    int fd;
    uint8_t registers[64];
    double started;
    long taken;
} devices[DEVICES] = {[ADXL345] = {.registers[0x00] = 0xE5}, [LIS2DW12] = {.registers[0x0F] = 0x44}};

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC_RAW, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static int is_filling(int chip) {
    const uint8_t *held = devices[chip].registers;
    return chip == ADXL345 ? held[0x2D] & 0x08 && held[0x38] : held[0x20] && held[0x2E];
}

static double rate_hz(int chip) {
    return 0.98 * (chip == ADXL345 ? 3200 >> (0x0F - devices[chip].registers[0x2C]) : 1600);
}

static int unread(int chip) {
    struct device *device = &devices[chip];
    long made = is_filling(chip) ? (now() - device->started) * rate_hz(chip) : device->taken;
    if (made - device->taken > FIFO_PLACES)
        device->taken = made - FIFO_PLACES;
    return made - device->taken;
}

static void talk_to_accelerometer(int chip, uint8_t *data, size_t size) {
    struct device *device = &devices[chip];
    int address = data[0] & 0x3F, first_axis = chip == ADXL345 ? 0x32 : 0x28;
    if (!(data[0] & 0x80)) {
        int was_filling = is_filling(chip);
        device->registers[address] = data[1];
        if (is_filling(chip) && !was_filling)
            device->started = now(), device->taken = 0;
        return;
    }
    int waiting = unread(chip);
    device->registers[chip == ADXL345 ? 0x39 : 0x2F] = waiting;
    if (address == first_axis && waiting) {
        double time = device->started + ++device->taken / rate_hz(chip);
        double counts_per_g = chip == ADXL345 ? 260 : 2049;
        int16_t axes[3] = {counts_per_g * sin(2 * M_PI * 40 * time), 0, counts_per_g};
        memcpy(device->registers + first_axis, axes, sizeof axes);
    }
    for (size_t at = 1; at < size; at++)
        data[at] = device->registers[(address + at - 1) % 64];
    if (chip == LIS2DW12 && size > 7) { /* a long read goes round to the next sample */
        uint8_t last = data[6];
        data[6] = data[0];
        talk_to_accelerometer(chip, data + 6, size - 6);
        data[6] = last;
    }
}

static void talk(int chip, uint8_t *data, size_t size) {
    if (chip != AS5047D)
        return talk_to_accelerometer(chip, data, size);
    uint16_t angle = fmod(now(), 1) * 0x4000;
    data[0] = angle >> 8 | __builtin_parity(angle) << 7;
    data[1] = angle;
}

static int by_fd(int fd) {
    int chip = 0;
    while (chip < DEVICES && !(fd && devices[chip].fd == fd))
        chip++;
    return chip;
}

int access(const char *path, int mode) {
    return strcmp(path, PATHS[GPIO]) ? syscall(SYS_faccessat, AT_FDCWD, path, mode) : 0;
}

int open(const char *path, int flags, ...) {
    for (int chip = 0; chip < DEVICES; chip++)
        if (!strcmp(path, PATHS[chip]))
            return devices[chip].fd = syscall(SYS_openat, AT_FDCWD, "/dev/null", flags);
    return syscall(SYS_openat, AT_FDCWD, path, flags, 0600);
}

ssize_t write(int fd, const void *data, size_t size) {
    uint8_t copy[256];
    if (by_fd(fd) >= GPIO || size > sizeof copy)
        return syscall(SYS_write, fd, data, size);
    talk(by_fd(fd), memcpy(copy, data, size), size);
    return size;
}

int ioctl(int fd, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (by_fd(fd) == DEVICES)
        return syscall(SYS_ioctl, fd, request, argument);
    if (request == GPIO_GET_LINEHANDLE_IOCTL)
        ((struct gpiohandle_request *)argument)->fd = fd;
    if (request == SPI_IOC_MESSAGE(1)) {
        struct spi_ioc_transfer *transfer = argument;
        talk(by_fd(fd), (uint8_t *)(uintptr_t)transfer->rx_buf, transfer->len);
    }
    return 0;
}

int unlink(const char *path) { return unlinkat(AT_FDCWD, getenv("PORT"), 0); }

int symlink(const char *target, const char *path) {
    return symlinkat(target, AT_FDCWD, getenv("PORT"));
}
