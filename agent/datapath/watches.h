// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `watches` and `streams` maps. A bridge has them from its first `watch` entry on. */
#pragma once

#include "policy/policy.h"
#include "streams.h"

struct datapath;

int datapath_set_watches(struct datapath *datapath, const struct policy *policy); /* or -errno */
/* STREAM_SLOTS entries that the programs write to, or NULL. */
struct stream_entry *datapath_watched_streams(const struct datapath *datapath);
/* Packets of watched streams that found no slot, since the list was set. */
uint64_t datapath_unwatched_packets(const struct datapath *datapath);
