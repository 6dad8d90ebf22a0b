// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/socket_path.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "base/util.h"

static int reach(int fd, const char *path, bool binding)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const struct sockaddr *generic = (const struct sockaddr *)&address;
    const int room = (int)sizeof(address.sun_path);
    const char *name = strrchr(path, '/');
    AUTO_CLOSE int directory = -1;
    int length = snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);

    if (length >= room && name) {
        AUTO_FREE char *parent = strndup(path, (size_t)(name - path));

        if (!parent)
            return -ENOMEM;
        directory = open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC);
        if (directory < 0)
            return -errno;
        length = snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d%s",
                          directory, name);
    }
    if (length >= room)
        return -ENAMETOOLONG;
    if (binding)
        return bind(fd, generic, sizeof(address)) < 0 ? -errno : 0;
    return connect(fd, generic, sizeof(address)) < 0 ? -errno : 0;
}

int socket_path_bind(int fd, const char *path)
{
    return reach(fd, path, true);
}

int socket_path_connect(int fd, const char *path)
{
    return reach(fd, path, false);
}
