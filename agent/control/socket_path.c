// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/socket_path.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "base/util.h"

#define PATH_ROOM sizeof(((struct sockaddr_un *)NULL)->sun_path)

static int reach_directly(int fd, const char *path, bool binding)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const struct sockaddr *generic = (const struct sockaddr *)&address;

    if (strlen(path) >= PATH_ROOM)
        return -ENAMETOOLONG;
    memcpy(address.sun_path, path, strlen(path));
    if (binding)
        return bind(fd, generic, sizeof(address)) < 0 ? -errno : 0;
    return connect(fd, generic, sizeof(address)) < 0 ? -errno : 0;
}

/* An open directory has a short name under /proc. */
static int reach(int fd, const char *path, bool binding)
{
    const char *name = strrchr(path, '/');
    char parent[PATH_MAX], shorter[2 * PATH_ROOM];

    if (strlen(path) < PATH_ROOM || !name)
        return reach_directly(fd, path, binding);
    if (snprintf(parent, sizeof(parent), "%.*s", (int)(name - path), path) >= PATH_MAX)
        return -ENAMETOOLONG;

    AUTO_CLOSE int directory = open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC);

    if (directory < 0)
        return -errno;
    snprintf(shorter, sizeof(shorter), "/proc/self/fd/%d%s", directory, name);
    return reach_directly(fd, shorter, binding);
}

int socket_path_bind(int fd, const char *path)
{
    return reach(fd, path, true);
}

int socket_path_connect(int fd, const char *path)
{
    return reach(fd, path, false);
}
