// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* IGMP, MLD and the router messages that a snooper reads, in one form for both families.
 * Versions are IGMP's throughout: MLDv1 is version 2 and MLDv2 is version 3. */
#pragma once

#include "base/addr.h"
#include "base/util.h"
#include "discard.h"

enum message_kind {
    MESSAGE_QUERY,
    MESSAGE_REPORT, /* versions 1 and 2: one IS_EX({}) record */
    MESSAGE_LEAVE,  /* version 2: one TO_IN({}) record */
    MESSAGE_PIM_HELLO,
    MESSAGE_DVMRP_PROBE,
    MESSAGE_ADVERTISEMENT, /* these three: RFC 4286 */
    MESSAGE_SOLICITATION,
    MESSAGE_TERMINATION,
};

enum record_type {
    RECORD_IS_IN = 1,
    RECORD_IS_EX,
    RECORD_TO_IN,
    RECORD_TO_EX,
    RECORD_ALLOW,
    RECORD_BLOCK,
};

struct record {
    uint8_t type; /* enum record_type, or an unknown value as it came */
    struct addr group;
    size_t source_count;
    const struct addr *sources; /* decoded: sorted, without repeats */
};

struct query {
    struct addr group; /* unspecified in a General Query */
    msec_t max_response;
    bool suppress;       /* the S flag */
    unsigned robustness; /* QRV; 0 when absent */
    msec_t interval;     /* QQI; 0 when absent */
    size_t source_count;
    const struct addr *sources;
};

struct message {
    enum message_kind kind;
    enum family family;
    unsigned version; /* of a query, report or leave */
    struct addr source;
    struct addr destination; /* the encoder ignores it and takes the one the RFC prescribes */
    bool router_alert;       /* the encoder always sends it */
    struct query query;
    size_t record_count;
    const struct record *records;
    /* PIM: the Holdtime (MSEC_NEVER for 0xffff, 105 s when absent). RFC 4286: the interval. */
    msec_t router_time;
};

/* Room for whatever the longest message decodes to. Large: keep one and reuse it. */
struct message_storage {
    struct record records[MESSAGE_MAX_BYTES / 8];
    struct addr sources[MESSAGE_MAX_BYTES / 4];
};

/* Whether an IP packet is IGMP, MLD, RFC 4286 or a PIM hello to a multicast address. */
bool wire_is_control(const uint8_t *packet, size_t size);

/* Decodes a whole IPv4 or IPv6 packet; `size` may include link padding. The message points into
 * `storage`. */
enum discard wire_decode(const uint8_t *packet, size_t size, struct message_storage *storage,
                         struct message *message);

/* Encodes a query, report, leave or solicitation as a whole IP packet. Returns its size, or 0 if
 * it does not fit. */
size_t wire_encode(const struct message *message, uint8_t *packet, size_t room);
struct addr wire_destination(const struct message *message);

/* Sizes in bytes with the IP header and Router Alert, for packing to an MTU. */
size_t wire_query_size(enum family family, size_t source_count);
size_t wire_empty_report_size(enum family family);
size_t wire_record_size(enum family family, size_t source_count);
