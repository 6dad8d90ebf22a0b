// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A capture file as a series of IP packets, on a clock that never goes back. */
#pragma once

#include "base/failure.h"
#include "replay/unwrap.h"

struct capture;

struct capture *capture_open(const char *path, struct failure *failure); /* "-": standard input */
void capture_close(struct capture *capture);
/* False at the end. The packet is valid until the next call. */
bool capture_next(struct capture *capture, struct captured *packet);
/* Why the end came early, or NULL. */
const char *capture_damage(const struct capture *capture);
const char *capture_link_name(int link_type);
/* For a file with no link type that replay reads. Returns what failure_set does. */
int capture_refuse_link(struct failure *failure, const char *path, int link_type);
