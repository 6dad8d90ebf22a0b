// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Builds packets byte by byte, without the agent's encoder. The tests of the decoder and of the BPF
 * parser and the fuzzers' seeds all come from here. */
#pragma once

#include "wire/message.h"

struct crafted {
    enum family family;
    size_t size;
    size_t message; /* the offset past the IP and extension headers */
    uint8_t bytes[MESSAGE_MAX_BYTES + 2048];
};

/* Addresses by number, in the same order in both families. */
struct addr craft_group(enum family family, unsigned number);
struct addr craft_source(enum family family, unsigned number);
struct addr craft_host(enum family family, unsigned number); /* on the link */

/* An IP header with Router Alert, from host 1 to all systems, for IGMP or ICMPv6. */
void craft_begin(struct crafted *packet, enum family family);
void craft_begin_bare(struct crafted *packet, enum family family, uint8_t protocol);
/* Puts an IPv6 extension header of 8 bytes last in the chain of a packet without a message yet. */
void craft_extension(struct crafted *packet, uint8_t kind, uint16_t second_field);
void craft_set_source(struct crafted *packet, struct addr source);
void craft_set_destination(struct crafted *packet, struct addr destination);

void craft_bytes(struct crafted *packet, size_t count, const uint8_t *bytes); /* NULL: zeros */
void craft_u16(struct crafted *packet, unsigned value);
void craft_addr(struct crafted *packet, struct addr address);
/* Type, code and room for the checksum. */
void craft_type(struct crafted *packet, uint8_t igmp_type, uint8_t mld_type, uint8_t code);

/* A whole message of version 1 or 2; for a query, also the start of one of version 3. */
void craft_older(struct crafted *packet, uint8_t igmp_type, uint8_t mld_type, unsigned code,
                 struct addr group);
void craft_query(struct crafted *packet, unsigned code, struct addr group, uint8_t flags,
                 uint8_t interval_code, unsigned source_count);
void craft_report(struct crafted *packet, unsigned record_count);
/* Sources are numbered from `source_count` down to 1. */
void craft_record(struct crafted *packet, uint8_t type, unsigned group, unsigned source_count,
                  uint8_t aux_words);

/* Sets the IP length and the checksums. */
void craft_finish(struct crafted *packet);
/* Makes the checksums of any bytes right, as far as they can be found. */
void craft_fix_checksums(uint8_t *bytes, size_t size);

/* A finished packet that a snooper has to look at, and what it has to make of it. */
typedef void craft_case_fn(void *context, const char *name, const struct crafted *packet,
                           enum discard expected);
void craft_each_case(craft_case_fn *visit, void *context);
