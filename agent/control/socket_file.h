// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The control socket's file in the run directory. It has a random name of its own, by which an
 * agent without bridges is found, and a hard link IFACE.sock for each bridge. */
#pragma once

#define BRIDGE_SOCKET_SUFFIX ".sock"
#define AGENT_SOCKET_SUFFIX ".agent"

struct socket_file {
    int fd;        /* listens */
    int directory; /* the run directory */
    char name[32];
};

/* These two return 0 or a negative errno. Close the file even if it could not be opened. */
int socket_file_open(struct socket_file *file, const char *run_dir);
int socket_file_link(const struct socket_file *file, const char *interface);
/* These two leave alone a name that another agent has taken since. */
void socket_file_unlink(const struct socket_file *file, const char *interface);
void socket_file_close(struct socket_file *file);
/* Removes the own names of dead agents. A bridge's name is for the holder of its lock to remove. */
void socket_file_remove_stale(const char *run_dir);
