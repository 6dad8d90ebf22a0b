// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include <netinet/in.h>

#include "craft.h"
#include "craft_test.h"

static struct message_storage storage;
static struct crafted packet;

/* From a buffer of the exact size, so that ASan sees any read past the end. */
static enum discard decode_exactly(const uint8_t *bytes, size_t size, struct message *message)
{
    uint8_t *copy = malloc(size + 1);

    memcpy(copy + 1, bytes, size);
    (void)wire_is_control(copy + 1, size);

    enum discard reason = wire_decode(copy + 1, size, &storage, message);

    free(copy);
    return reason;
}

static struct message decoded(void)
{
    struct message message;

    craft_finish(&packet);
    assert_int_equal(decode_exactly(packet.bytes, packet.size, &message), DISCARD_NONE);
    return message;
}

static struct message through_the_wire(const struct message *message)
{
    packet.family = message->family;
    packet.size = wire_encode(message, packet.bytes, sizeof(packet.bytes));
    assert_int_not_equal(packet.size, 0);

    struct message result;

    assert_int_equal(decode_exactly(packet.bytes, packet.size, &result), DISCARD_NONE);
    return result;
}

static void check_case(UNUSED void *context, const char *name, const struct crafted *crafted,
                       enum discard expected)
{
    struct message message;
    enum discard reason = decode_exactly(crafted->bytes, crafted->size, &message);

    if (reason != expected || !wire_is_control(crafted->bytes, crafted->size))
        fail_msg("%s, %s: reason %d, not %d", family_name(crafted->family), name, reason, expected);
}

static void each_packet_is_accepted_or_gets_its_reason(UNUSED void **state)
{
    craft_each_case(check_case, NULL);
}

static void every_cut_of_a_report_is_truncated(void **state)
{
    struct message message;

    craft_begin(&packet, family_under_test(state));
    craft_report(&packet, 2);
    craft_record(&packet, RECORD_ALLOW, 1, 2, 1);
    craft_record(&packet, RECORD_BLOCK, 2, 1, 0);
    craft_finish(&packet);
    for (size_t size = 0; size < packet.size; size++)
        assert_int_equal(decode_exactly(packet.bytes, size, &message), DISCARD_TRUNCATED);
    while (--packet.size >= packet.message) {
        craft_finish(&packet);
        assert_int_equal(decode_exactly(packet.bytes, packet.size, &message), DISCARD_TRUNCATED);
    }
}

static void records_come_in_order_with_sorted_sources(void **state)
{
    enum family family = family_under_test(state);

    craft_begin(&packet, family);
    craft_report(&packet, 3);
    craft_record(&packet, RECORD_IS_IN, 1, 300, 2);
    craft_record(&packet, 77, 2, 1, 255);
    craft_record(&packet, RECORD_BLOCK, 3, 2, 0);
    packet.bytes[packet.size - 1] = 2; /* the same source twice */

    struct message message = decoded();

    assert_int_equal(message.kind, MESSAGE_REPORT);
    assert_int_equal(message.family, family);
    assert_int_equal(message.version, 3);
    assert_true(message.router_alert);
    assert_same_addr(message.source, craft_host(family, 1));
    assert_int_equal(message.record_count, 3);
    assert_int_equal(message.records[0].source_count, 300);
    for (unsigned i = 0; i < 300; i++)
        assert_same_addr(message.records[0].sources[i], craft_source(family, i + 1));
    assert_int_equal(message.records[1].type, 77);
    assert_int_equal(message.records[2].type, RECORD_BLOCK);
    assert_same_addr(message.records[2].group, craft_group(family, 3));
    assert_int_equal(message.records[2].source_count, 1);
}

static void older_reports_and_leaves_become_one_record(void **state)
{
    static const struct {
        uint8_t igmp, mld;
        enum message_kind kind;
        enum record_type type;
    } rows[] = {{0x12, 131, MESSAGE_REPORT, RECORD_IS_EX},
                {0x16, 131, MESSAGE_REPORT, RECORD_IS_EX},
                {0x17, 132, MESSAGE_LEAVE, RECORD_TO_IN}};
    enum family family = family_under_test(state);

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        craft_begin_bare(&packet, family, family == FAMILY_IPV4 ? IPPROTO_IGMP : IPPROTO_ICMPV6);
        craft_older(&packet, rows[i].igmp, rows[i].mld, 0, craft_group(family, 7));

        struct message message = decoded();

        assert_int_equal(message.kind, rows[i].kind);
        assert_int_equal(message.version, family == FAMILY_IPV4 && i == 0 ? 1 : 2);
        assert_false(message.router_alert);
        assert_int_equal(message.record_count, 1);
        assert_int_equal(message.records[0].type, rows[i].type);
        assert_int_equal(message.records[0].source_count, 0);
        assert_same_addr(message.records[0].group, craft_group(family, 7));
    }
}

static void a_query_has_floating_point_times_only_in_version_3(void **state)
{
    enum family family = family_under_test(state);
    unsigned code = family == FAMILY_IPV4 ? 0xfe : 0x9001;

    craft_begin(&packet, family);
    craft_query(&packet, code, craft_group(family, 1), 0x0d, 0x89, 2);

    struct message message = decoded();

    assert_int_equal(message.version, 3);
    assert_int_equal(message.query.max_response, family == FAMILY_IPV4 ? 3072000 : 65552);
    assert_true(message.query.suppress);
    assert_int_equal(message.query.robustness, 5);
    assert_int_equal(message.query.interval, 200000);
    assert_int_equal(message.query.source_count, 2);
    assert_same_addr(message.query.sources[0], craft_source(family, 1));

    craft_begin(&packet, family);
    craft_older(&packet, 0x11, 130, code, craft_group(family, 1));
    message = decoded();
    assert_int_equal(message.version, 2);
    assert_int_equal(message.query.max_response, family == FAMILY_IPV4 ? 25400 : 0x9001);
    assert_same_addr(message.query.group, craft_group(family, 1));
}

static void a_version_1_query_is_general_and_allows_10_seconds(UNUSED void **state)
{
    craft_begin(&packet, FAMILY_IPV4);
    craft_older(&packet, 0x11, 0, 0, craft_group(FAMILY_IPV4, 1));

    struct message message = decoded();

    assert_int_equal(message.version, 1);
    assert_int_equal(message.query.max_response, 10000);
    assert_true(addr_is_unspecified(&message.query.group));
}

static void router_messages_tell_how_long_they_hold(void **state)
{
    static const struct {
        size_t size;
        uint8_t options[12];
        msec_t holdtime;
    } hellos[] = {
        {0, {0}, 105000},
        {11, {0, 20, 0, 1, 9, 0, 1, 0, 2, 1, 0}, 256000},
        {6, {0, 1, 0, 2, 0xff, 0xff}, MSEC_NEVER},
        {6, {0, 1, 0, 2, 0, 0}, 0},
        {5, {0, 1, 0, 2, 7}, 105000},
    };

    for (size_t i = 0; i < ARRAY_SIZE(hellos); i++) {
        craft_begin_bare(&packet, family_under_test(state), IPPROTO_PIM);
        craft_type(&packet, 0x20, 0x20, 0);
        craft_bytes(&packet, hellos[i].size, hellos[i].options);
        assert_int_equal(decoded().kind, MESSAGE_PIM_HELLO);
        assert_int_equal(decoded().router_time, hellos[i].holdtime);
    }
    craft_begin(&packet, family_under_test(state));
    craft_type(&packet, 0x30, 151, 20);
    craft_bytes(&packet, 4, NULL);
    assert_int_equal(decoded().kind, MESSAGE_ADVERTISEMENT);
    assert_int_equal(decoded().router_time, 20000);
}

static void router_alert_is_found_behind_other_options(UNUSED void **state)
{
    craft_begin_bare(&packet, FAMILY_IPV4, IPPROTO_IGMP);
    craft_bytes(&packet, 8, (const uint8_t[]){1, 7, 3, 4, 0x94, 4, 0, 0});
    packet.bytes[0] = 0x47;
    craft_report(&packet, 0);
    assert_true(decoded().router_alert);
    packet.bytes[22] = 0; /* an option of no length */
    assert_false(decoded().router_alert);

    craft_begin(&packet, FAMILY_IPV6);
    craft_report(&packet, 0);
    memcpy(packet.bytes + 42, (const uint8_t[]){0, 0, 5, 2, 0, 0}, 6);
    assert_true(decoded().router_alert);
    memcpy(packet.bytes + 42, (const uint8_t[]){1, 4, 5, 2, 0, 0}, 6);
    assert_false(decoded().router_alert);
}

static void other_traffic_is_not_control(void **state)
{
    enum family family = family_under_test(state);

    craft_begin(&packet, family);
    craft_set_destination(&packet, craft_host(family, 2));
    craft_report(&packet, 0);
    assert_false(wire_is_control(packet.bytes, packet.size));

    /* UDP, a PIM Join/Prune and a Neighbor Solicitation */
    const uint8_t rows[][2] = {{IPPROTO_UDP, 143}, {IPPROTO_PIM, 0x23}, {IPPROTO_ICMPV6, 135}};

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct message message;

        craft_begin_bare(&packet, family, rows[i][0]);
        craft_type(&packet, rows[i][1], rows[i][1], 0);
        craft_finish(&packet);
        assert_false(wire_is_control(packet.bytes, packet.size));
        assert_int_equal(decode_exactly(packet.bytes, packet.size, &message), DISCARD_UNKNOWN_TYPE);
    }
}

static void an_encoded_report_has_the_bytes_of_the_rfc(void **state)
{
    enum family family = family_under_test(state);
    struct addr sources[] = {craft_source(family, 2), craft_source(family, 1)};
    struct record records[] = {{RECORD_ALLOW, craft_group(family, 1), 2, sources},
                               {RECORD_TO_EX, craft_group(family, 2), 0, NULL}};
    struct message report = {.kind = MESSAGE_REPORT,
                             .family = family,
                             .version = 3,
                             .source = craft_host(family, 1),
                             .record_count = 2,
                             .records = records};
    size_t size =
        wire_empty_report_size(family) + wire_record_size(family, 2) + wire_record_size(family, 0);
    uint8_t encoded[256];

    craft_begin(&packet, family);
    craft_set_destination(&packet, wire_destination(&report));
    craft_report(&packet, 2);
    craft_record(&packet, RECORD_ALLOW, 1, 2, 0);
    craft_record(&packet, RECORD_TO_EX, 2, 0, 0);
    if (family == FAMILY_IPV4) {
        packet.bytes[1] = 0xc0; /* Internetwork Control */
        packet.bytes[6] = 0x40; /* Don't Fragment */
    } else {
        packet.bytes[46] = 1; /* PadN */
    }
    craft_finish(&packet);
    assert_int_equal(packet.size, size);
    assert_int_equal(wire_encode(&report, encoded, size - 1), 0);
    assert_int_equal(wire_encode(&report, encoded, size), size);
    assert_memory_equal(encoded, packet.bytes, size);
}

static void each_message_goes_to_its_address(void **state)
{
    static const struct {
        enum message_kind kind;
        unsigned version;
        bool specific;
        const char *destination[FAMILY_COUNT];
    } rows[] = {
        {MESSAGE_QUERY, 3, false, {"224.0.0.1", "ff02::1"}},
        {MESSAGE_QUERY, 2, true, {"239.1.0.1", "ff15::100:1"}},
        {MESSAGE_REPORT, 3, false, {"224.0.0.22", "ff02::16"}},
        {MESSAGE_REPORT, 2, false, {"239.1.0.1", "ff15::100:1"}},
        {MESSAGE_LEAVE, 2, false, {"224.0.0.2", "ff02::2"}},
        {MESSAGE_SOLICITATION, 0, false, {"224.0.0.2", "ff02::2"}},
    };
    enum family family = family_under_test(state);
    struct record record = {.type = RECORD_IS_EX, .group = craft_group(family, 1)};

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct message message = through_the_wire(&(struct message){
            .kind = rows[i].kind,
            .family = family,
            .version = rows[i].version,
            .source = craft_host(family, 1),
            .query.group = rows[i].specific ? record.group : addr_unspecified(family),
            .record_count = 1,
            .records = &record,
        });

        assert_int_equal(message.kind, rows[i].kind);
        assert_int_equal(message.version, rows[i].version);
        assert_true(message.router_alert);
        assert_string_equal(addr_text(&message.destination).text, rows[i].destination[family]);
    }
}

static void encoded_times_are_rounded_down(void **state)
{
    static const struct {
        unsigned version;
        msec_t time, response[FAMILY_COUNT], interval;
    } rows[] = {
        {3, 12799, {12700, 12799}, 12000},
        {3, 13599, {12800, 13599}, 13000},
        {3, 32775, {32000, 32768}, 32000},
        {3, 255999, {243200, 255968}, 248000},
        {3, 99999999, {3174400, 8387584}, 31744000},
        {2, 50, {100, 50}, 0},
        {2, 99999, {25500, 65535}, 0},
    };
    enum family family = family_under_test(state);

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct message message = through_the_wire(&(struct message){
            .kind = MESSAGE_QUERY,
            .family = family,
            .version = rows[i].version,
            .source = craft_host(family, 1),
            .query = {.group = addr_unspecified(family),
                      .max_response = rows[i].time,
                      .robustness = 8,
                      .interval = rows[i].time},
        });

        assert_int_equal(message.version, rows[i].version);
        assert_int_equal(message.query.max_response, rows[i].response[family]);
        assert_int_equal(message.query.interval, rows[i].interval);
        assert_int_equal(message.query.robustness, 0); /* 8 does not fit */
        assert_false(message.query.suppress);
    }
}

#define BOTH(test) FOR_BOTH_FAMILIES(test, NULL, NULL)

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_packet_is_accepted_or_gets_its_reason),
        cmocka_unit_test(a_version_1_query_is_general_and_allows_10_seconds),
        cmocka_unit_test(router_alert_is_found_behind_other_options),
        BOTH(every_cut_of_a_report_is_truncated),
        BOTH(records_come_in_order_with_sorted_sources),
        BOTH(older_reports_and_leaves_become_one_record),
        BOTH(a_query_has_floating_point_times_only_in_version_3),
        BOTH(router_messages_tell_how_long_they_hold),
        BOTH(other_traffic_is_not_control),
        BOTH(an_encoded_report_has_the_bytes_of_the_rfc),
        BOTH(each_message_goes_to_its_address),
        BOTH(encoded_times_are_rounded_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
