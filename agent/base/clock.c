// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "base/clock.h"

#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#define NSEC_PER_SEC INT64_C(1000000000)

/* timens_offsets is about our children's namespace, which `unshare --time` can make another. */
static bool shares_time_with_children(void)
{
    struct stat own, children;

    return stat("/proc/self/ns/time", &own) == 0 &&
           stat("/proc/self/ns/time_for_children", &children) == 0 && own.st_ino == children.st_ino;
}

/* How far our time namespace is ahead of the kernel, in nanoseconds. */
static int64_t read_offset(void)
{
    static const char name[] = "monotonic";
    FILE *file = shares_time_with_children() ? fopen("/proc/self/timens_offsets", "re") : NULL;
    int64_t offset = 0;
    char line[80], *rest;

    if (!file)
        return 0;
    while (fgets(line, sizeof(line), file)) {
        if (strncmp(line, name, strlen(name)) != 0)
            continue;
        offset = strtoll(line + strlen(name), &rest, 10) * NSEC_PER_SEC;
        offset += strtoll(rest, NULL, 10);
    }
    fclose(file);
    return offset;
}

msec_t clock_now(void)
{
    static bool offset_is_known;
    static int64_t offset;
    struct timespec now;

    if (!offset_is_known) {
        offset = read_offset();
        offset_is_known = true;
    }
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (msec_t)(now.tv_sec * NSEC_PER_SEC + now.tv_nsec - offset) / NSEC_PER_MSEC;
}
