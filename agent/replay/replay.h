// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/*
 * `mcsnoop replay`: a capture, run through the protocol core on the capture's own clock.
 *
 *   capture          the file as frames, through gunzip, and libpcap or pcapng
 *   unwrap, tunnels  a frame's innermost IP packet, and the name of its network
 *   timebase         the stamps as one time
 *   replay, senders  a core for each network, with a port for each sender
 *   diagnose*        findings from messages, from the cores' events, and about the capture itself
 *   output           text and JSON
 */
#pragma once

#include <stdbool.h>

#include "policy/policy.h"

/* Prints to standard output and returns the exit code. The path "-" is standard input. */
int replay_run(const char *capture_path, const struct policy *policy, bool json);
