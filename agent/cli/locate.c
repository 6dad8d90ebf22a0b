// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "cli/locate.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <string.h>
#include <sys/socket.h>

#include "control/socket_path.h"

#define SUFFIX ".sock"

struct census {
    unsigned count;
    char names[256]; /* of the live agents, as far as they fit */
    bool denied;
};

/* Returns the socket or a negative errno. */
static int dial(const char *run_dir, const char *interface, int flags)
{
    const struct timeval patience = {.tv_sec = GREETING_SECONDS};
    char path[PATH_MAX];
    int fd, error;

    if (snprintf(path, sizeof(path), "%s/%s" SUFFIX, run_dir, interface) >= (int)sizeof(path))
        return -ENAMETOOLONG;
    fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0);
    if (fd < 0)
        return -errno;
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
    do
        error = socket_path_connect(fd, path);
    while (error == -EINTR);
    if (error == 0)
        return fd;
    close(fd);
    return error;
}

/* A dead agent's socket refuses the connection. A full queue means a live one. */
static void count_if_alive(const char *run_dir, char *name, struct census *census)
{
    size_t length = strlen(name), used = strlen(census->names);
    AUTO_CLOSE int fd = -1;

    if (length <= strlen(SUFFIX) || strcmp(name + length - strlen(SUFFIX), SUFFIX) != 0)
        return;
    name[length - strlen(SUFFIX)] = '\0';
    fd = dial(run_dir, name, SOCK_NONBLOCK);
    census->denied |= fd == -EACCES;
    if (fd >= 0 || fd == -EAGAIN)
        snprintf(census->names + used, sizeof(census->names) - used, "%s%.64s",
                 census->count++ ? ", " : "", name);
}

static int denied(const char *run_dir, struct failure *failure)
{
    return failure_set(failure, EX_NOPERM,
                       "permission denied; run this as root or as the agent's user, who owns the "
                       "control socket in %s",
                       run_dir);
}

static int find_only_agent(const char *run_dir, struct census *census, struct failure *failure)
{
    DIR *directory = opendir(run_dir);

    if (!directory && errno == EACCES)
        return denied(run_dir, failure);
    if (!directory && errno != ENOENT)
        return failure_set(failure, EX_UNAVAILABLE,
                           "cannot look for agents: %s: check --run-dir %s", strerror(errno),
                           run_dir);
    if (directory) {
        for (struct dirent *entry; (entry = readdir(directory));)
            count_if_alive(run_dir, entry->d_name, census);
        closedir(directory);
    }
    if (census->count > 1)
        return failure_set(failure, EX_USAGE, "%u agents are running; choose with -i among %s",
                           census->count, census->names);
    if (census->count == 1)
        return 0;
    if (census->denied)
        return denied(run_dir, failure);
    return failure_set(failure, EX_UNAVAILABLE,
                       "no agent is running; start one with 'mcsnoop run IFACE' (looked in %s)",
                       run_dir);
}

int agent_is_silent(struct failure *failure)
{
    return failure_set(failure, EX_UNAVAILABLE,
                       "the agent does not answer; see whether its process is stopped");
}

int locate_agent(const char *run_dir, const char *interface, struct failure *failure)
{
    struct census census = {0};
    int fd;

    if (!interface) {
        if (find_only_agent(run_dir, &census, failure) < 0)
            return -1;
        interface = census.names;
    }
    fd = dial(run_dir, interface, 0);
    if (fd >= 0)
        return fd;
    if (fd == -EACCES)
        return denied(run_dir, failure);
    if (fd == -EAGAIN)
        return agent_is_silent(failure);
    if (fd == -ENOENT || fd == -ECONNREFUSED)
        return failure_set(failure, EX_UNAVAILABLE,
                           "no agent is running on %.64s; start one with 'mcsnoop run %.64s' "
                           "(looked in %s)",
                           interface, interface, run_dir);
    return failure_set(failure, EX_UNAVAILABLE, "cannot reach the agent: %s: check --run-dir %s",
                       strerror(-fd), run_dir);
}
