// Preloaded into a program. While the file that DISK_IS_FULL or DISK_IS_FAILING names exists, so is its disk.
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static int fails(const char *variable, int error) {
    const char *flag = getenv(variable);
    if (!flag || access(flag, F_OK) != 0) return 0;
    errno = error;
    return 1;
}

ssize_t pwrite64(int file, const void *bytes, size_t count, off64_t offset) {
    return fails("DISK_IS_FULL", ENOSPC) ? -1 : syscall(SYS_pwrite64, file, bytes, count, offset);
}

int fsync(int file) { return fails("DISK_IS_FAILING", EIO) ? -1 : syscall(SYS_fsync, file); }

int fdatasync(int file) { return fsync(file); }
