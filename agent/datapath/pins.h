// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The directory in bpffs that holds one interface's maps and links, and outlives the agent. */
#pragma once

#include <limits.h>
#include <stdbool.h>

#include "base/failure.h"
#include "maps.h"

#define PINS_LINKS "links"

struct pins {
    char path[PATH_MAX - NAME_MAX - 16];
    int lock; /* the directory, held with flock */
};

struct pin_path {
    char text[PATH_MAX];
};

typedef bool pins_match_fn(void *context, const struct pins *pins, const char *interface);
/* Offers each directory that serves this network namespace, unlocked, until one matches. */
bool pins_search(const char *root, pins_match_fn *matches, void *context);
/* Moves what was pinned under a former name of the interface to its present one. */
int pins_follow_rename(const char *root, const char *interface, int ifindex,
                       struct failure *failure);
/* Mounts bpffs if it is missing, makes the directory and locks it. */
int pins_create(struct pins *pins, const char *root, const char *interface,
                struct failure *failure);
/* The same for a directory that may not exist: returns 1 if it does, 0 if not, or -1. */
int pins_find(struct pins *pins, const char *root, const char *interface, struct failure *failure);
void pins_close(struct pins *pins);
/* Removes the directory with all that is in it. */
void pins_remove(const struct pins *pins);

struct pin_path pins_path(const struct pins *pins, const char *name);
/* Pins a map or link in place of whatever has the name. 0 or a negative errno. */
int pins_replace(const struct pins *pins, const char *name, int fd);
/* The same, with the reason for a user. */
int pins_add(const struct pins *pins, const char *name, int fd, struct failure *failure);
/* False if no state is pinned. Works for every layout. */
/* On failure errno is ENOENT if there is no header, and otherwise says why it cannot be read. */
bool pins_read_header(const struct pins *pins, struct state_header *header);

/* Of the interface that they serve; 0 if none is known, or it is in another namespace. */
int pins_ifindex(const struct pins *pins);

/* Tells this network namespace from others, in which the same ifindex means something else. */
uint64_t pins_netns_cookie(void);
