// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* One packet for everything that real hosts send, and for every way in which one can be broken. */
#include <netinet/in.h>

#include "craft.h"

struct cases {
    craft_case_fn *visit;
    void *context;
    enum family family;
    struct crafted packet;
};

/* Hands the packet over as it is, and starts the next. */
static void yield_as_is(struct cases *cases, const char *name, enum discard expected)
{
    cases->visit(cases->context, name, &cases->packet, expected);
    craft_begin(&cases->packet, cases->family);
}

static void yield(struct cases *cases, const char *name, enum discard expected)
{
    craft_finish(&cases->packet);
    yield_as_is(cases, name, expected);
}

static void put_join(struct crafted *packet)
{
    craft_report(packet, 1);
    craft_record(packet, RECORD_TO_EX, 1, 0, 0);
    craft_finish(packet);
}

static void put_general_query(struct crafted *packet)
{
    craft_query(packet, 100, addr_unspecified(packet->family), 2, 125, 0);
}

static void valid_reports(struct cases *cases)
{
    struct crafted *packet = &cases->packet;
    enum family family = cases->family;

    put_join(packet);
    yield(cases, "a report to all systems", DISCARD_NONE);
    craft_older(packet, 0x16, 131, 0, craft_group(family, 1));
    yield(cases, "an older report", DISCARD_NONE);
    craft_older(packet, 0x12, 131, 0, craft_group(family, 1));
    craft_bytes(packet, 3, (const uint8_t[]){1, 2, 3});
    yield(cases, "an older report with trailing bytes", DISCARD_NONE);
    craft_set_source(packet, addr_unspecified(family));
    craft_older(packet, 0x17, 132, 0, craft_group(family, 1));
    yield(cases, "a leave from no address", DISCARD_NONE);
    craft_set_source(packet, addr_unspecified(family));
    put_join(packet);
    yield(cases, "a report from no address", DISCARD_NONE);
    craft_begin_bare(packet, family, family == FAMILY_IPV4 ? IPPROTO_IGMP : IPPROTO_ICMPV6);
    put_join(packet);
    yield(cases, "no Router Alert", DISCARD_NONE);
    put_join(packet);
    craft_bytes(packet, 5, (const uint8_t[]){9, 9, 9, 9, 9});
    yield_as_is(cases, "link padding", DISCARD_NONE);
    craft_report(packet, 0);
    yield(cases, "no records", DISCARD_NONE);

    craft_report(packet, 7);
    for (uint8_t type = 1; type <= 7; type++)
        craft_record(packet,
                     type == 7   ? RECORD_ALLOW
                     : type == 3 ? 99
                                 : type,
                     type, type, type % 3);
    craft_bytes(packet, 1, (const uint8_t[]){0xff});
    yield(cases, "auxiliary data, an unknown record and an odd length", DISCARD_NONE);
    craft_report(packet, 183);
    for (unsigned group = 1; group <= 183; group++)
        craft_record(packet, RECORD_IS_EX, group, 0, 0);
    yield(cases, "183 records", DISCARD_NONE);
}

static void long_reports(struct cases *cases)
{
    static const struct {
        const char *name;
        size_t size;
        enum discard expected;
    } sizes[] = {
        {"1500 bytes", 1500, DISCARD_NONE},
        {"9000 bytes", 9000, DISCARD_NONE},
        {"the longest message", MESSAGE_MAX_BYTES, DISCARD_NONE},
        {"a byte too long", MESSAGE_MAX_BYTES + 1, DISCARD_TOO_LONG},
    };
    struct crafted *packet = &cases->packet;

    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        craft_report(packet, 1);
        craft_record(
            packet, RECORD_ALLOW, 1,
            (unsigned)((sizes[i].size - packet->size - 4) / family_addr_size(cases->family)) - 1,
            0);
        craft_bytes(packet, sizes[i].size - packet->size, NULL);
        yield(cases, sizes[i].name, sizes[i].expected);
    }
}

static void router_messages(struct cases *cases)
{
    struct crafted *packet = &cases->packet;
    enum family family = cases->family;

    put_general_query(packet);
    yield(cases, "a general query", DISCARD_NONE);
    put_general_query(packet);
    craft_bytes(packet, 10, NULL);
    yield(cases, "a query with trailing bytes", DISCARD_NONE);
    craft_query(packet, 10, craft_group(family, 1), 0x0a, 125, 3);
    yield(cases, "a query with sources", DISCARD_NONE);
    craft_older(packet, 0x11, 130, 100, addr_unspecified(family));
    craft_finish(packet);
    craft_bytes(packet, 14, NULL);
    yield_as_is(cases, "an older query in a padded frame", DISCARD_NONE);
    craft_type(packet, 0x30, 151, 20);
    craft_bytes(packet, 4, (const uint8_t[]){0, 125, 0, 2});
    yield(cases, "an advertisement", DISCARD_NONE);
    craft_type(packet, 0x31, 152, 0);
    yield(cases, "a solicitation of 4 bytes", DISCARD_NONE);
    craft_type(packet, 0x32, 153, 0);
    yield(cases, "a termination of 4 bytes", DISCARD_NONE);
    for (int broken = 0; broken < 2; broken++) {
        craft_begin_bare(packet, family, IPPROTO_PIM);
        craft_bytes(packet, 10, (const uint8_t[]){0x20, 0, 0, 0, 0, 1, 0, 2, 0, 105});
        craft_finish(packet);
        packet->bytes[packet->size - 1] ^= (uint8_t)broken;
        yield_as_is(cases, "a PIM hello", broken ? DISCARD_BAD_CHECKSUM : DISCARD_NONE);
    }
}

static void broken_messages(struct cases *cases)
{
    struct crafted *packet = &cases->packet;
    enum family family = cases->family;

    put_join(packet);
    packet->size--;
    yield_as_is(cases, "shorter than the IP length", DISCARD_TRUNCATED);
    put_join(packet);
    packet->bytes[packet->size - 1] ^= 1;
    yield_as_is(cases, "a bad checksum", DISCARD_BAD_CHECKSUM);
    put_join(packet);
    craft_u16(packet, 1);
    craft_finish(packet);
    packet->bytes[packet->size - 1] = 0;
    yield_as_is(cases, "a checksum without the trailing bytes", DISCARD_BAD_CHECKSUM);
    put_join(packet);
    packet->size = packet->message + 3;
    yield(cases, "3 bytes of message", DISCARD_TRUNCATED);
    craft_type(packet, 0x22, 143, 0);
    yield(cases, "a report without a count", DISCARD_TRUNCATED);
    craft_older(packet, 0x16, 131, 0, craft_group(family, 1));
    packet->size--;
    yield(cases, "a short older report", DISCARD_TRUNCATED);
    craft_report(packet, 0xffff);
    craft_record(packet, RECORD_TO_EX, 1, 0, 0);
    yield(cases, "fewer records than counted", DISCARD_TRUNCATED);
    for (uint8_t aux_words = 0; aux_words < 2; aux_words++) {
        craft_report(packet, 1);
        craft_record(packet, RECORD_ALLOW, 1, 2, aux_words);
        packet->size--;
        yield(cases, "a record that runs over", DISCARD_TRUNCATED);
    }
    craft_query(packet, 10, craft_group(family, 1), 2, 125, 2);
    packet->size--;
    yield(cases, "fewer sources than counted", DISCARD_TRUNCATED);
    for (size_t missing = 1; missing <= 5; missing += 2) {
        put_general_query(packet);
        packet->size -= missing;
        yield(cases, "a query of no version's length", DISCARD_BAD_LENGTH);
    }
    craft_type(packet, 0x30, 151, 20);
    yield(cases, "a short advertisement", DISCARD_TRUNCATED);
}

static void ipv4_only(struct cases *cases)
{
    struct crafted *packet = &cases->packet;

    craft_older(packet, 0x11, 0, 0, addr_unspecified(FAMILY_IPV4));
    yield(cases, "a version 1 query", DISCARD_NONE);
    craft_bytes(packet, 12, (const uint8_t[12]){0x13, 1, [5] = 0x0e, 0xff, 3});
    yield(cases, "a DVMRP probe", DISCARD_NONE);
    craft_bytes(packet, 12, (const uint8_t[12]){0x14, 0, [4] = 0x10, [11] = 90});
    yield(cases, "a PIMv1 query", DISCARD_NONE);
    craft_bytes(packet, 8, (const uint8_t[8]){0x13, 2});
    yield(cases, "a DVMRP report", DISCARD_UNKNOWN_TYPE);
    craft_bytes(packet, 24, (const uint8_t[24]){0x1f});
    yield(cases, "mtrace", DISCARD_UNKNOWN_TYPE);
    craft_bytes(packet, 36, NULL);
    packet->bytes[0] = 0x4f;
    put_join(packet);
    yield(cases, "40 bytes of options", DISCARD_NONE);
    put_join(packet);
    packet->bytes[8]++;
    yield_as_is(cases, "a bad header checksum", DISCARD_BAD_IP_CHECKSUM);
    put_join(packet);
    packet->bytes[0] = 0x44;
    yield_as_is(cases, "a header of 16 bytes", DISCARD_BAD_IP_HEADER);
    put_join(packet);
    packet->bytes[3] = 23;
    yield_as_is(cases, "an IP length inside the header", DISCARD_BAD_IP_HEADER);
    put_join(packet);
    packet->bytes[6] = 0x20;
    yield(cases, "a first fragment", DISCARD_FRAGMENT);
    put_join(packet);
    packet->bytes[7] = 1;
    yield(cases, "a last fragment", DISCARD_FRAGMENT);
}

static void ipv6_only(struct cases *cases)
{
    struct crafted *packet = &cases->packet;

    craft_extension(packet, IPPROTO_DSTOPTS, 0);
    craft_extension(packet, IPPROTO_ROUTING, 0);
    craft_extension(packet, IPPROTO_AH, 0);
    put_join(packet);
    yield(cases, "four extension headers", DISCARD_NONE);
    craft_extension(packet, IPPROTO_FRAGMENT, 1);
    put_join(packet);
    yield(cases, "a first fragment", DISCARD_FRAGMENT);
    packet->bytes[7] = 255;
    put_join(packet);
    yield(cases, "a hop limit of 255", DISCARD_BAD_HOP_LIMIT);
    craft_set_source(packet, craft_source(FAMILY_IPV6, 1));
    put_join(packet);
    yield(cases, "a global source", DISCARD_BAD_SOURCE);
    craft_set_source(packet, addr_unspecified(FAMILY_IPV6));
    put_general_query(packet);
    yield(cases, "a query from no address", DISCARD_BAD_SOURCE);
    craft_set_source(packet, craft_source(FAMILY_IPV6, 1));
    craft_type(packet, 0, 153, 0);
    yield(cases, "a termination from a global source", DISCARD_BAD_SOURCE);
}

void craft_each_case(craft_case_fn *visit, void *context)
{
    struct cases cases = {.visit = visit, .context = context};

    for (cases.family = 0; cases.family < FAMILY_COUNT; cases.family++) {
        craft_begin(&cases.packet, cases.family);
        valid_reports(&cases);
        long_reports(&cases);
        router_messages(&cases);
        broken_messages(&cases);
        (cases.family == FAMILY_IPV4 ? ipv4_only : ipv6_only)(&cases);
    }
}
