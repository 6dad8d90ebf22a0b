// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Tells a service manager that the agent is ready, alive or stopping. */

#include <stddef.h>
#include <string.h>
#include <sys/socket.h>

#include "daemon/process.h"

void notifier_open(struct notifier *notifier)
{
    const char *path = getenv("NOTIFY_SOCKET");
    size_t length = path ? strlen(path) : 0;

    *notifier = (struct notifier){.fd = -1, .address.sun_family = AF_UNIX};
    if (length == 0 || length >= sizeof(notifier->address.sun_path))
        return;
    memcpy(notifier->address.sun_path, path, length);
    if (path[0] == '@')
        notifier->address.sun_path[0] = '\0';
    notifier->address_size = (unsigned)(offsetof(struct sockaddr_un, sun_path) + length);
    notifier->fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
}

void notifier_send(const struct notifier *notifier, const char *text)
{
    if (notifier->fd >= 0)
        sendto(notifier->fd, text, strlen(text), 0, (const struct sockaddr *)&notifier->address,
               notifier->address_size);
}
