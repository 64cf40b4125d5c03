/* A disk that is slow, full or read-only, for a process that has this in LD_PRELOAD.
 *
 * It covers the paths under $BAD_DISK. The file "$BAD_DISK.mode" says how it behaves now: "slow"
 * and milliseconds, "full" or "read-only". With "full, and says so" it also reports no free space.
 * While it is slow, each call that it holds up is noted in
 * "$BAD_DISK.calls", with the kind of thread that had to wait.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

enum effect { READS, NAMES, GROWS, MEASURES };

static int open_beside(const char *suffix, int flags) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s.%s", getenv("BAD_DISK"), suffix);
    return syscall(SYS_openat, AT_FDCWD, path, flags, 0644);
}

static int fails(const char *call, const char *path, enum effect effect) {
    const char *disk = getenv("BAD_DISK");
    size_t length = strlen(disk);
    if (strncmp(path, disk, length) || (path[length] && path[length] != '/'))
        return 0;
    char mode[32] = "";
    int file = open_beside("mode", O_RDONLY), ms;
    syscall(SYS_read, file, mode, sizeof mode - 1);
    close(file);
    if (effect != MEASURES && sscanf(mode, "slow %d", &ms) == 1) {
        file = open_beside("calls", O_WRONLY | O_CREAT | O_APPEND);
        const char *thread = syscall(SYS_gettid) == getpid() ? "main" : "other";
        dprintf(file, "%d %s %s .%s\n", getpid(), thread, call, path + length);
        close(file);
        usleep(effect == READS ? 0 : ms * 1000);
    } else if (effect != READS && effect != MEASURES && !strcmp(mode, "read-only")) {
        return errno = EROFS;
    } else if (effect == GROWS && !strncmp(mode, "full", 4)) {
        return errno = ENOSPC;
    } else if (effect == MEASURES) {
        return !strcmp(mode, "full, and says so");
    }
    return 0;
}

static int fails_on(const char *call, int file, enum effect effect) {
    char link[32], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    return readlink(link, path, sizeof path - 1) > 0 && fails(call, path, effect);
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int permissions = va_arg(rest, int);
    va_end(rest);
    if (flags & O_ACCMODE && fails("open", path, NAMES))
        return -1;
    return REAL(open64)(path, flags, permissions);
}

int statvfs64(const char *path, struct statvfs64 *found) {
    int result = REAL(statvfs64)(path, found);
    if (fails("statvfs", path, MEASURES))
        found->f_bfree = found->f_bavail = 0;
    return result;
}

ssize_t write(int file, const void *data, size_t size) {
    return fails_on("write", file, GROWS) ? -1 : REAL(write)(file, data, size);
}

ssize_t pread64(int file, void *data, size_t size, off64_t at) {
    return fails_on("read", file, READS) ? -1 : REAL(pread64)(file, data, size, at);
}

int fsync(int file) { return fails_on("fsync", file, NAMES) ? -1 : REAL(fsync)(file); }

int rename(const char *from, const char *to) {
    return fails("rename", to, NAMES) ? -1 : REAL(rename)(from, to);
}

int unlink(const char *path) { return fails("unlink", path, NAMES) ? -1 : REAL(unlink)(path); }

int rmdir(const char *path) { return fails("rmdir", path, NAMES) ? -1 : REAL(rmdir)(path); }

int mkdir(const char *path, mode_t mode) {
    if (access(path, F_OK) && fails("mkdir", path, GROWS))
        return -1;
    return syscall(SYS_mkdirat, AT_FDCWD, path, mode);
}

int access(const char *path, int wanted) {
    if (wanted & W_OK && fails("access", path, NAMES))
        return -1;
    return REAL(access)(path, wanted);
}
