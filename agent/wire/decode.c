// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* From bytes to a message: RFC 9776 section 4, RFC 9777 section 5, their older versions, RFC 4286,
 * and the hellos of PIM (RFC 7761 4.9.2) and DVMRP. Bytes past a message's end are ignored. */
#include <netinet/in.h>

#include "wire/envelope.h"
#include "wire/layout.h"

#define V1_MAX_RESPONSE_MSEC 10000
#define ADVERTISEMENT_SIZE 8U
#define DVMRP_CODE_PROBE 1
#define PIM_V1_CODE_QUERY 0
#define PIM_V1_HOLDTIME_OFFSET 10U
#define PIM_OPTION_HOLDTIME 1
#define PIM_DEFAULT_HOLDTIME 105U
#define PIM_HOLDTIME_FOREVER 0xffffU

/* Returns how many are left without repeats. */
static size_t read_sources(enum family family, const uint8_t *bytes, size_t count,
                           struct addr *sources)
{
    for (size_t i = 0; i < count; i++)
        sources[i] = addr_from_wire(family, bytes + i * family_addr_size(family));
    return count < 2 ? count : addr_sort_unique(sources, count);
}

static enum discard decode_query(const struct envelope *envelope, struct message_storage *storage,
                                 struct message *message)
{
    enum family family = envelope->family;
    const uint8_t *bytes = envelope->payload;
    size_t older_size = layout_older_size(family);
    size_t fixed_size = older_size + QUERY_EXTENSION_SIZE;
    struct query *query = &message->query;

    if (envelope->payload_size != older_size && envelope->payload_size < fixed_size)
        return DISCARD_BAD_LENGTH;
    message->kind = MESSAGE_QUERY;
    query->group = addr_from_wire(family, bytes + layout_group_offset(family));

    if (envelope->payload_size == older_size) {
        message->version = 2;
        query->max_response =
            family == FAMILY_IPV4 ? bytes[1] * IGMP_TIME_UNIT_MSEC : load_be16(bytes + 4);
        if (family == FAMILY_IPV4 && bytes[1] == 0) {
            message->version = 1;
            query->max_response = V1_MAX_RESPONSE_MSEC;
            query->group = addr_unspecified(family); /* RFC 1112: ignored when received */
        }
        return DISCARD_NONE;
    }

    const uint8_t *extension = bytes + older_size;
    size_t count = load_be16(extension + 2);

    if (fixed_size + count * family_addr_size(family) > envelope->payload_size)
        return DISCARD_TRUNCATED;
    message->version = 3;
    query->max_response = family == FAMILY_IPV4
                              ? code_to_value(bytes[1], SHORT_CODE_MANTISSA) * IGMP_TIME_UNIT_MSEC
                              : code_to_value(load_be16(bytes + 4), LONG_CODE_MANTISSA);
    query->suppress = extension[0] & QUERY_FLAG_SUPPRESS;
    query->robustness = extension[0] & QUERY_MAX_ROBUSTNESS;
    query->interval = (msec_t)code_to_value(extension[1], SHORT_CODE_MANTISSA) * MSEC_PER_SECOND;
    query->sources = storage->sources;
    query->source_count = read_sources(family, bytes + fixed_size, count, storage->sources);
    return DISCARD_NONE;
}

static enum discard decode_older(const struct envelope *envelope, enum message_kind kind,
                                 unsigned version, struct message_storage *storage,
                                 struct message *message)
{
    enum family family = envelope->family;

    if (envelope->payload_size < layout_older_size(family))
        return DISCARD_TRUNCATED;
    storage->records[0] = (struct record){
        .type = kind == MESSAGE_LEAVE ? RECORD_TO_IN : RECORD_IS_EX,
        .group = addr_from_wire(family, envelope->payload + layout_group_offset(family)),
        .sources = storage->sources,
    };
    message->kind = kind;
    message->version = version;
    message->record_count = 1;
    return DISCARD_NONE;
}

static enum discard decode_report(const struct envelope *envelope, struct message_storage *storage,
                                  struct message *message)
{
    enum family family = envelope->family;
    size_t addr_size = family_addr_size(family);
    size_t fixed_size = RECORD_HEADER_SIZE + addr_size;
    size_t at = REPORT_HEADER_SIZE;
    struct addr *sources = storage->sources;

    if (envelope->payload_size < REPORT_HEADER_SIZE)
        return DISCARD_TRUNCATED;

    size_t record_count = load_be16(envelope->payload + 6);

    for (size_t i = 0; i < record_count; i++) {
        const uint8_t *bytes = envelope->payload + at;

        if (at + fixed_size > envelope->payload_size)
            return DISCARD_TRUNCATED;

        size_t count = load_be16(bytes + 2);

        at += fixed_size + count * addr_size + bytes[1] * 4U;
        if (at > envelope->payload_size)
            return DISCARD_TRUNCATED;
        storage->records[i] = (struct record){
            .type = bytes[0],
            .group = addr_from_wire(family, bytes + RECORD_HEADER_SIZE),
            .source_count = read_sources(family, bytes + fixed_size, count, sources),
            .sources = sources,
        };
        sources += storage->records[i].source_count;
        message->has_auxiliary_data |= bytes[1] != 0;
    }
    message->kind = MESSAGE_REPORT;
    message->version = 3;
    message->record_count = record_count;
    return DISCARD_NONE;
}

static enum discard decode_advertisement(const struct envelope *envelope, struct message *message)
{
    if (envelope->payload_size < ADVERTISEMENT_SIZE)
        return DISCARD_TRUNCATED;
    message->kind = MESSAGE_ADVERTISEMENT;
    message->router_time = (msec_t)envelope->payload[1] * MSEC_PER_SECOND;
    return DISCARD_NONE;
}

static enum discard set_kind(struct message *message, enum message_kind kind)
{
    message->kind = kind;
    return DISCARD_NONE;
}

static enum discard set_hello(struct message *message, unsigned holdtime)
{
    message->router_time =
        holdtime == PIM_HOLDTIME_FOREVER ? MSEC_NEVER : (msec_t)holdtime * MSEC_PER_SECOND;
    return set_kind(message, MESSAGE_PIM_HELLO);
}

/* An option that is cut off ends the list: the sender is a router all the same. */
static enum discard decode_pim(const struct envelope *envelope, struct message *message)
{
    const uint8_t *bytes = envelope->payload;

    if (bytes[0] != PIM_V2_HELLO)
        return DISCARD_UNKNOWN_TYPE;
    for (size_t at = MESSAGE_MIN_SIZE; at + 6 <= envelope->payload_size;
         at += 4 + load_be16(bytes + at + 2))
        if (load_be16(bytes + at) == PIM_OPTION_HOLDTIME && load_be16(bytes + at + 2) == 2)
            return set_hello(message, load_be16(bytes + at + 4));
    return set_hello(message, PIM_DEFAULT_HOLDTIME);
}

static enum discard decode_igmp(const struct envelope *envelope, struct message_storage *storage,
                                struct message *message)
{
    const uint8_t *bytes = envelope->payload;

    switch (bytes[0]) {
    case IGMP_TYPE_QUERY:
        return decode_query(envelope, storage, message);
    case IGMP_TYPE_V1_REPORT:
        return decode_older(envelope, MESSAGE_REPORT, 1, storage, message);
    case IGMP_TYPE_V2_REPORT:
        return decode_older(envelope, MESSAGE_REPORT, 2, storage, message);
    case IGMP_TYPE_V2_LEAVE:
        return decode_older(envelope, MESSAGE_LEAVE, 2, storage, message);
    case IGMP_TYPE_V3_REPORT:
        return decode_report(envelope, storage, message);
    case IGMP_TYPE_ADVERTISEMENT:
        return decode_advertisement(envelope, message);
    case IGMP_TYPE_SOLICITATION:
        return set_kind(message, MESSAGE_SOLICITATION);
    case IGMP_TYPE_TERMINATION:
        return set_kind(message, MESSAGE_TERMINATION);
    case IGMP_TYPE_DVMRP:
        if (bytes[1] != DVMRP_CODE_PROBE)
            return DISCARD_UNKNOWN_TYPE;
        return set_kind(message, MESSAGE_DVMRP_PROBE);
    case IGMP_TYPE_PIM_V1:
        if (bytes[1] != PIM_V1_CODE_QUERY)
            return DISCARD_UNKNOWN_TYPE;
        if (envelope->payload_size < PIM_V1_HOLDTIME_OFFSET + 2)
            return set_hello(message, PIM_DEFAULT_HOLDTIME);
        return set_hello(message, load_be16(bytes + PIM_V1_HOLDTIME_OFFSET));
    default:
        return DISCARD_UNKNOWN_TYPE;
    }
}

static enum discard decode_mld(const struct envelope *envelope, struct message_storage *storage,
                               struct message *message)
{
    switch (envelope->payload[0]) {
    case MLD_TYPE_QUERY:
        return decode_query(envelope, storage, message);
    case MLD_TYPE_V1_REPORT:
        return decode_older(envelope, MESSAGE_REPORT, 2, storage, message);
    case MLD_TYPE_V1_DONE:
        return decode_older(envelope, MESSAGE_LEAVE, 2, storage, message);
    case MLD_TYPE_V2_REPORT:
        return decode_report(envelope, storage, message);
    case MLD_TYPE_ADVERTISEMENT:
        return decode_advertisement(envelope, message);
    case MLD_TYPE_SOLICITATION:
        return set_kind(message, MESSAGE_SOLICITATION);
    case MLD_TYPE_TERMINATION:
        return set_kind(message, MESSAGE_TERMINATION);
    default:
        return DISCARD_UNKNOWN_TYPE;
    }
}

enum discard wire_decode(const uint8_t *packet, size_t size, struct message_storage *storage,
                         struct message *message)
{
    struct envelope envelope;
    enum discard reason = envelope_open(packet, size, &envelope);

    if (reason != DISCARD_NONE)
        return reason;
    *message = (struct message){
        .family = envelope.family,
        .source = addr_from_wire(envelope.family, envelope.source),
        .destination = addr_from_wire(envelope.family, envelope.destination),
        .router_alert = envelope.router_alert,
        .size = (size_t)(envelope.payload - packet) + envelope.payload_size,
        .records = storage->records,
    };
    if (envelope.protocol == IPPROTO_PIM)
        return decode_pim(&envelope, message);
    reason = envelope.family == FAMILY_IPV4 ? decode_igmp(&envelope, storage, message)
                                            : decode_mld(&envelope, storage, message);
    if (envelope.label > POLL_LABEL && envelope.label <= POLL_LABEL + QUERY_POLL_BESIDE_QUERIER)
        message->query.purpose = envelope.label - POLL_LABEL;
    return reason;
}
