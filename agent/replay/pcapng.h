// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reads pcapng. libpcap hides which interface a packet came from, and stops at an interface whose
 * link type or snap length differs from the first one's. */
#pragma once

#include "replay/unwrap.h"

#define PCAPNG_FIRST_BYTE 0x0a

struct pcapng;

/* Reads the first block. `*damage` says why that or a later read failed, and stays as it is when
 * out of memory here. The caller keeps `file`. */
struct pcapng *pcapng_open(FILE *file, const char **damage);
void pcapng_close(struct pcapng *reader);
/* False at the end. The frame is valid until the next call. */
bool pcapng_next(struct pcapng *reader, struct raw_frame *frame);
