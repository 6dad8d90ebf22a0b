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

static inline bool record_is_any_source(const struct record *record)
{
    return record->type == RECORD_IS_EX || record->type == RECORD_TO_EX;
}

static inline bool record_asks_for_traffic(const struct record *record)
{
    return record_is_any_source(record) ||
           (record->type != RECORD_BLOCK && record->source_count > 0);
}

#define MAC_SIZE 6

/* What a query means to another mcsnoop. Hosts and routers cannot tell these apart: the mark is in
 * the IPv4 Identification or the IPv6 Flow Label, which mean nothing in such a packet. */
enum query_purpose {
    QUERY_OF_QUERIER,
    QUERY_POLL,                /* it only asks hosts: it elects nobody and lowers no timer */
    QUERY_POLL_BESIDE_QUERIER, /* the same, from a switch that has a querier behind it */
};

struct query {
    enum query_purpose purpose;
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
    struct addr destination; /* the encoder ignores it and takes wire_destination's */
    bool has_auxiliary_data; /* in some record, as it arrived */
    bool router_alert;       /* the encoder always sends it */
    size_t size;             /* of the decoded IP packet */
    /* Sent to a link-scope group in place of its own: an older report to the routers alone, or a
     * specific query to all systems. */
    bool readdressed;
    bool to_one_station;       /* its destination MAC is unicast */
    uint8_t station[MAC_SIZE]; /* that MAC, for sending */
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
void wire_destination_mac(const struct message *message, uint8_t mac[MAC_SIZE]);

/* Sizes in bytes with the IP header and Router Alert, for packing to an MTU. */
size_t wire_query_size(enum family family, size_t source_count);
size_t wire_empty_report_size(enum family family);
size_t wire_record_size(enum family family, size_t source_count);
