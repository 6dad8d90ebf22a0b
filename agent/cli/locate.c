// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "cli/locate.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <stdbool.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "control/socket_file.h"
#include "control/socket_path.h"
#include "daemon/daemon.h"
#include "output/table.h"

/* The names of one agent's socket are hard links, so an inode stands for an agent. */
struct found_agent {
    ino_t inode;
    char file[NAME_MAX + 1];
    bool is_alive;
    bool has_bridge;
    pid_t pid; /* 0 if it is not known */
};

struct found_agents {
    const char *run_dir;
    size_t count;
    struct found_agent *list;
    char bridges[256]; /* of the live agents, as far as they fit */
    bool denied;
};

/* Returns the socket or a negative errno. */
static int dial(const char *run_dir, const char *name, const char *suffix, int flags)
{
    const struct timeval patience = {.tv_sec = GREETING_SECONDS};
    char path[PATH_MAX];
    int fd, error;

    if (snprintf(path, sizeof(path), "%s/%s%s", run_dir, name, suffix) >= (int)sizeof(path))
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

/* Takes what `dial` returned. A dead agent's socket refuses the connection. */
static bool is_absent(int dialled)
{
    return dialled == -ENOENT || dialled == -ECONNREFUSED;
}

bool agent_is_absent(const char *run_dir, const char *interface)
{
    AUTO_CLOSE int fd = dial(run_dir, interface, BRIDGE_SOCKET_SUFFIX, SOCK_NONBLOCK);

    return is_absent(fd);
}

/* A full queue means a live agent. */
static void probe(struct found_agents *found, struct found_agent *agent)
{
    AUTO_CLOSE int fd = dial(found->run_dir, agent->file, "", SOCK_NONBLOCK);
    struct ucred peer;
    socklen_t size = sizeof(peer);

    found->denied |= fd == -EACCES;
    agent->is_alive = fd >= 0 || fd == -EAGAIN;
    if (fd >= 0 && getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0)
        agent->pid = peer.pid;
}

/* NULL when out of memory. */
static struct found_agent *agent_of(struct found_agents *found, ino_t inode, const char *file)
{
    struct found_agent *list, *agent;

    for (size_t i = 0; i < found->count; i++)
        if (found->list[i].inode == inode)
            return &found->list[i];
    list = reallocarray(found->list, found->count + 1, sizeof(*list));
    if (!list)
        return NULL;
    found->list = list;
    agent = &list[found->count++];
    *agent = (struct found_agent){.inode = inode};
    snprintf(agent->file, sizeof(agent->file), "%s", file);
    probe(found, agent);
    return agent;
}

/* False when out of memory. */
static bool note_file(struct found_agents *found, int directory, char *file)
{
    bool is_bridge = fnmatch("?*" BRIDGE_SOCKET_SUFFIX, file, 0) == 0;
    struct found_agent *agent;
    struct stat identity;

    if (!is_bridge && fnmatch("*" AGENT_SOCKET_SUFFIX, file, 0) != 0)
        return true;
    if (fstatat(directory, file, &identity, 0) < 0) {
        found->denied |= errno == EACCES;
        return true;
    }
    agent = agent_of(found, identity.st_ino, file);
    if (!agent)
        return false;
    if (!is_bridge) {
        /* Unlike a bridge's name, this one lasts as long as the agent. */
        snprintf(agent->file, sizeof(agent->file), "%s", file);
    } else if (agent->is_alive) {
        agent->has_bridge = true;
        file[strlen(file) - strlen(BRIDGE_SOCKET_SUFFIX)] = '\0';
        append_name(found->bridges, sizeof(found->bridges), file);
    }
    return true;
}

static int denied(const char *run_dir, struct failure *failure)
{
    return failure_set(failure, EX_NOPERM,
                       "permission denied; run this as root or as the agent's user, who owns the "
                       "control socket in %s",
                       run_dir);
}

static int find_agents(struct found_agents *found, struct failure *failure)
{
    struct dirent **entries = NULL;
    AUTO_CLOSE int directory = open(found->run_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int count = directory < 0 ? -1 : scandirat(directory, ".", &entries, NULL, versionsort);
    bool whole = true;

    if (count < 0 && errno == EACCES)
        return denied(found->run_dir, failure);
    if (count < 0 && errno != ENOENT)
        return failure_set(failure, EX_UNAVAILABLE,
                           "cannot look for agents: %s: check --run-dir %s", strerror(errno),
                           found->run_dir);
    for (int i = 0; i < count; i++) {
        whole = whole && note_file(found, directory, entries[i]->d_name);
        free(entries[i]);
    }
    free((void *)entries);
    return whole ? 0 : out_of_memory(failure);
}

/* Leaves the agents that are meant in the list. Returns 0 or -1. */
static int choose(struct found_agents *found, pid_t pid, bool all, struct failure *failure)
{
    size_t kept = 0;

    for (size_t i = 0; i < found->count; i++) {
        const struct found_agent *agent = &found->list[i];

        if (pid ? agent->pid == pid
                : agent->is_alive && (all || agent->has_bridge || !found->bridges[0]))
            found->list[kept++] = *agent;
    }
    found->count = kept;
    if (kept > 1 && !all && found->bridges[0])
        return failure_set(failure, EX_USAGE, "%zu agents are running; choose with -i among %s",
                           kept, found->bridges);
    if (kept > 1 && !all)
        return failure_set(failure, EX_USAGE,
                           "%zu agents are running, all without a bridge; choose with --pid", kept);
    if (kept > 0)
        return 0;
    if (found->denied)
        return denied(found->run_dir, failure);
    if (pid)
        return failure_set(failure, EX_UNAVAILABLE, "no agent is process %d (looked in %s)", pid,
                           found->run_dir);
    return failure_set(failure, EX_UNAVAILABLE,
                       "no agent is running; start one with 'mcsnoop run IFACE' (looked in %s)",
                       found->run_dir);
}

bool agents_are_absent(const struct invocation *invocation)
{
    struct found_agents found = {.run_dir = invocation->options[OPTION_RUN_DIR] ?: DEFAULT_RUN_DIR};
    struct failure failure;
    bool absent;

    if (invocation->options[OPTION_INTERFACE])
        return agent_is_absent(found.run_dir, invocation->options[OPTION_INTERFACE]);
    absent = find_agents(&found, &failure) == 0 && !found.denied;
    for (size_t i = 0; i < found.count; i++)
        absent &= !found.list[i].is_alive;
    free(found.list);
    return absent;
}

int agent_is_silent(struct failure *failure)
{
    return failure_set(failure, EX_UNAVAILABLE,
                       "the agent does not answer; see whether its process is stopped");
}

/* Takes what `dial` returned, and returns -1. */
static int describe_unreached(int error, const char *run_dir, struct failure *failure)
{
    if (error == -EACCES)
        return denied(run_dir, failure);
    if (error == -EAGAIN)
        return agent_is_silent(failure);
    if (is_absent(error))
        return failure_set(failure, EX_UNAVAILABLE, "the agent has just exited");
    return failure_set(failure, EX_UNAVAILABLE, "cannot reach the agent: %s: check --run-dir %s",
                       strerror(-error), run_dir);
}

static int visit_named(const char *run_dir, const char *interface, agent_fn *visit, void *context,
                       struct failure *failure)
{
    AUTO_CLOSE int fd = dial(run_dir, interface, BRIDGE_SOCKET_SUFFIX, 0);

    if (is_absent(fd))
        return failure_set(failure, EX_UNAVAILABLE,
                           "no agent is running on %.64s; start one with 'mcsnoop run %.64s' "
                           "(looked in %s)",
                           interface, interface, run_dir);
    return fd < 0 ? describe_unreached(fd, run_dir, failure) : visit(context, fd, failure);
}

static int parse_pid(const char *text, pid_t *pid, struct failure *failure)
{
    unsigned long number = strtoul(text, NULL, 10);

    if (text[strspn(text, "0123456789")] || number == 0 || number > INT_MAX)
        return failure_set(failure, EX_USAGE, "'%.64s' is not a process id", text);
    *pid = (pid_t)number;
    return 0;
}

int locate_agents(const struct invocation *invocation, bool all, agent_fn *visit, void *context,
                  struct failure *failure)
{
    const char *interface = invocation->options[OPTION_INTERFACE];
    const char *pid_text = invocation->options[OPTION_PID];
    struct found_agents found = {.run_dir = invocation->options[OPTION_RUN_DIR] ?: DEFAULT_RUN_DIR};
    pid_t pid = 0;
    int status;

    if ((interface && check_interface_name(interface, failure) < 0) ||
        (pid_text && parse_pid(pid_text, &pid, failure) < 0))
        return -1;
    if (interface && !pid)
        return visit_named(found.run_dir, interface, visit, context, failure);
    status = find_agents(&found, failure) < 0 ? -1 : choose(&found, pid, all, failure);
    for (size_t i = 0; status == 0 && i < found.count; i++) {
        AUTO_CLOSE int fd = dial(found.run_dir, found.list[i].file, "", 0);

        status =
            fd < 0 ? describe_unreached(fd, found.run_dir, failure) : visit(context, fd, failure);
    }
    free(found.list);
    return status;
}
