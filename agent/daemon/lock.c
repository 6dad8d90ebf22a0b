// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* One agent for each interface. The kernel releases the lock of one that dies. */

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "daemon/process.h"

/* An agent that was just leaving may have removed the file after we opened it. */
static bool is_still_linked(int fd)
{
    struct stat info;

    return fstat(fd, &info) != 0 || info.st_nlink > 0;
}

int instance_lock_take(struct instance_lock *lock, const char *run_dir, const char *interface,
                       struct failure *failure)
{
    char path[PATH_MAX];

    /* A policy may name anything, and the name becomes part of paths. */
    if (strchr(interface, '/'))
        return failure_set(failure, EX_USAGE, "'%s' is not an interface name", interface);
    if (snprintf(path, sizeof(path), "%s/%s.lock", run_dir, interface) >= (int)sizeof(path))
        return failure_set(failure, EX_USAGE, "--run-dir is too long; give a shorter path");
    mkdir(run_dir, 0755); /* whatever goes wrong shows when the file is opened */

    while (!lock->path) {
        int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);

        if (fd < 0)
            return failure_set(failure, errno == EACCES ? EX_NOPERM : EX_CANTCREAT,
                               "cannot create %s: %s; give a --run-dir that can be written", path,
                               strerror(errno));
        if (flock(fd, LOCK_EX | LOCK_NB) != 0) {
            close(fd);
            return failure_set(failure, EX_TEMPFAIL,
                               "an agent is already running on %s; stop it first, or give another "
                               "--run-dir and --pin-dir if it serves another namespace",
                               interface);
        }
        if (!is_still_linked(fd)) {
            close(fd);
            continue;
        }
        lock->fd = fd;
        lock->path = strdup(path);
        if (!lock->path) {
            close(fd);
            return failure_set(failure, EX_OSERR, "out of memory");
        }
    }
    return 0;
}

void instance_lock_release(struct instance_lock *lock)
{
    if (!lock->path)
        return;
    unlink(lock->path);
    close(lock->fd);
    free(lock->path);
    lock->path = NULL;
}
