/* For LD_PRELOAD: every lock on a file under $NO_LOCKS_IN fails, as it does on Cray's DVS. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ENOTSUPP 524 /* the kernel's own, which libc has no name for */

static int is_refused(int descriptor) {
    char link[64], path[4096] = "";
    const char *folder = getenv("NO_LOCKS_IN");
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, path, sizeof path - 1) < 0 || strncmp(path, folder, strlen(folder)))
        return 0;
    errno = ENOTSUPP;
    return 1;
}

int flock(int descriptor, int operation) {
    int (*real)(int, int) = dlsym(RTLD_NEXT, "flock");
    return is_refused(descriptor) ? -1 : real(descriptor, operation);
}

int fcntl(int descriptor, int command, ...) {
    int (*real)(int, int, ...) = dlsym(RTLD_NEXT, "fcntl");
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    int locks = command == F_SETLK || command == F_SETLKW || command == F_GETLK;
    return locks && is_refused(descriptor) ? -1 : real(descriptor, command, argument);
}

int fcntl64(int descriptor, int command, ...) __attribute__((alias("fcntl")));
