// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "host_rig.h"

static PRINTF_LIKE(2, 3) void append(struct host_rig *rig, const char *format, ...)
{
    size_t used = strlen(rig->text);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(rig->text + used, sizeof(rig->text) - used, format, arguments);
    va_end(arguments);
}

unsigned host_rig_number(const struct addr *address)
{
    return address->bytes[14] * 256U + address->bytes[15];
}

static void append_record(struct host_rig *rig, const char *name, const struct addr *group,
                          const struct addr *sources, size_t count)
{
    append(rig, "%s%s %u {", rig->text[0] ? " " : "", name, host_rig_number(group));
    for (size_t i = 0; i < count; i++)
        append(rig, i > 0 ? " %u" : "%u", host_rig_number(&sources[i]));
    append(rig, "}");
}

static void on_send(void *context, const struct message *sent)
{
    static const char *const names[] = {"", "IS_IN", "IS_EX", "TO_IN", "TO_EX", "ALLOW", "BLOCK"};
    struct host_rig *rig = context;
    uint8_t packet[MESSAGE_MAX_BYTES];
    size_t size = wire_encode(sent, packet, sizeof(packet));
    struct message message;

    assert_in_range(size, 1, rig->settings.mtu);
    assert_int_equal(wire_decode(packet, size, &rig->storage, &message), DISCARD_NONE);
    assert_int_not_equal(message.record_count, 0);
    if (rig->packets++ == 0)
        rig->first_sent = rig->now;
    rig->last_sent = rig->now;
    if (rig->text[0])
        append(rig, ";");
    for (size_t i = 0; i < message.record_count; i++) {
        const struct record *record = &message.records[i];

        if (rig->on_record)
            rig->on_record(rig, record);
        else if (message.version == 3)
            append_record(rig, names[record->type], &record->group, record->sources,
                          record->source_count);
        else
            append(rig, "%sv%u %s %u", rig->text[0] ? " " : "", message.version,
                   message.kind == MESSAGE_LEAVE ? "LEAVE" : "REPORT",
                   host_rig_number(&record->group));
    }
}

int host_rig_setup(void **state)
{
    struct host_rig *rig = calloc(1, sizeof(*rig));

    if (!rig)
        return -1;
    rig->family = family_under_test(state);
    rig->now = 1000;
    rig->settings = (struct host_settings){
        .robustness = 2,
        .query_interval = 125000,
        .unsolicited_report_interval = 1000,
        .mtu = 1500,
        .max_version = 3,
    };
    rig->upstream = host_new(rig->family, &rig->settings, on_send, rig, 1);
    *state = rig;
    return rig->upstream ? 0 : -1;
}

int host_rig_teardown(void **state)
{
    struct host_rig *rig = *state;

    host_free(rig->upstream);
    free(rig);
    return 0;
}

static size_t read_digits(const struct host_rig *rig, const char *digits, struct addr sources[10])
{
    size_t count = 0;

    for (; digits[count]; count++)
        sources[count] = craft_source(rig->family, (unsigned)(digits[count] - '0'));
    return count;
}

int host_rig_listen(struct host_rig *rig, unsigned requester, unsigned group, enum filter_mode mode,
                    const char *sources)
{
    struct addr list[10], address = craft_group(rig->family, group);
    struct filter filter = {mode, read_digits(rig, sources, list), list};

    return host_listen(rig->upstream, rig->now, requester, &address, &filter);
}

int host_rig_listen_to_many(struct host_rig *rig, unsigned requester, unsigned group,
                            enum filter_mode mode, unsigned count)
{
    AUTO_FREE struct addr *list = calloc(count, sizeof(*list));
    struct addr address = craft_group(rig->family, group);

    for (unsigned i = 0; i < count; i++)
        list[i] = craft_source(rig->family, i + 1);
    return host_listen(rig->upstream, rig->now, requester, &address,
                       &(struct filter){mode, count, list});
}

void host_rig_query(struct host_rig *rig, unsigned version, unsigned group, const char *sources,
                    msec_t max_response)
{
    struct addr list[10];
    struct message message = {
        .kind = MESSAGE_QUERY,
        .family = rig->family,
        .version = version,
        .query.group = group ? craft_group(rig->family, group) : addr_unspecified(rig->family),
        .query.max_response = max_response,
        .query.source_count = read_digits(rig, sources, list),
        .query.sources = list,
    };

    host_query(rig->upstream, rig->now, &message);
}

static void run_until(struct host_rig *rig, msec_t end)
{
    rig->text[0] = '\0';
    rig->packets = 0;
    for (msec_t next; (next = host_next_deadline(rig->upstream)) <= end;) {
        if (next > rig->now)
            rig->now = next;
        host_advance(rig->upstream, rig->now);
    }
}

const char *host_rig_run(struct host_rig *rig, msec_t duration)
{
    msec_t end = rig->now + duration;

    run_until(rig, end);
    rig->now = end;
    return rig->text;
}

const char *host_rig_settle(struct host_rig *rig)
{
    run_until(rig, MSEC_NEVER - 1);
    return rig->text;
}

static void append_state(void *context, const struct addr *group, const struct filter *filter)
{
    append_record(context, filter->mode == FILTER_INCLUDE ? "INCLUDE" : "EXCLUDE", group,
                  filter->sources, filter->count);
}

const char *host_rig_state(struct host_rig *rig)
{
    rig->text[0] = '\0';
    for (uint64_t cursor = 0; (cursor = host_scan(rig->upstream, cursor, append_state, rig));)
        continue;
    return rig->text;
}
