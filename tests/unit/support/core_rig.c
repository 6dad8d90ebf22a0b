// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "core_rig.h"

#include <ctype.h>

static int setup(void **state, enum family family)
{
    struct rig *rig = calloc(1, sizeof(*rig));

    if (!rig)
        return -1;
    rig->family = family;
    rig->own_host = RIG_OWN_HOST;
    rig->mtu = 1500;
    *state = rig;
    return 0;
}

int rig_setup_ipv4(void **state)
{
    return setup(state, FAMILY_IPV4);
}

int rig_setup_ipv6(void **state)
{
    return setup(state, FAMILY_IPV6);
}

int rig_teardown(void **state)
{
    struct rig *rig = *state;

    core_free(rig->follower);
    core_free(rig->core);
    policy_free(rig->policy);
    free(rig);
    return 0;
}

static struct addr numbered(const struct rig *rig, const char *ipv4, const char *ipv6,
                            unsigned number)
{
    struct addr address = address_of(rig->family == FAMILY_IPV4 ? ipv4 : ipv6);

    for (unsigned i = 0; i < 3; i++)
        address.bytes[15 - i] |= (uint8_t)(number >> (8 * i));
    return address;
}

static unsigned number_of(const struct addr *address)
{
    return address->bytes[14] * 256U + address->bytes[15];
}

struct addr rig_group(const struct rig *rig, unsigned number)
{
    if (number >= LINK_SCOPE(0))
        return numbered(rig, "224.0.0.0", "ff02::", number);
    if (number >= SSM(0))
        return numbered(rig, "232.0.0.0", "ff3e::8000:0", number);
    return numbered(rig, "239.0.0.0", "ff0e::db8:0:0", number);
}

struct addr rig_source(const struct rig *rig, unsigned number)
{
    return numbered(rig, "198.18.0.0", "2001:db8::", number + 1);
}

struct addr rig_host(const struct rig *rig, unsigned number)
{
    if (number == NO_ADDRESS)
        return numbered(rig, "0.0.0.0", "fe80::ffff:ffff:ffff:ffff", 0);
    return numbered(rig, "192.0.2.0", "fe80::", number);
}

struct source_list rig_sources(const struct rig *rig, const char *letters)
{
    struct source_list list = {0};

    for (; *letters; letters++)
        list.addresses[list.count++] = rig_source(rig, (unsigned)(*letters - 'a'));
    return list;
}

static struct policy *expand_policy(const struct rig *rig, const char *text)
{
    AUTO_FREE char *expanded = NULL;
    size_t size;
    FILE *stream = open_memstream(&expanded, &size);

    assert_non_null(stream);
    for (; *text; text++) {
        if (*text != '$') {
            fputc(*text, stream);
            continue;
        }

        char kind = *++text;
        unsigned number = islower(kind) ? (unsigned)(kind - 'a') : (unsigned)(*++text - '0');
        struct addr address = islower(kind) ? rig_source(rig, number)
                              : kind == 'H' ? rig_host(rig, number)
                                            : rig_group(rig, kind == 'M' ? SSM(number) : number);

        fprintf(stream, "\"%s\"", addr_text(&address).text);
    }
    fclose(stream);
    return clean_policy(expanded);
}

static void filter_changed(void *context, const struct filter_change *change)
{
    struct rig *rig = context;
    struct group_ports ports;

    core_group_ports(change->group, &ports);
    assert_int_equal(port_set_has(&ports.members, change->port), !filter_is_empty(&change->after));
    assert_int_equal(port_set_has(&ports.excluding, change->port),
                     change->after.mode == FILTER_EXCLUDE);
    assert_int_equal(port_set_has(&ports.naming, change->port), change->after.count > 0);
    rig->filter_changes++;
}

static void domain_changed(void *context, const struct domain_state *domain)
{
    struct rig *rig = context;

    if (domain->family != rig->family || domain->vlan != rig->vlan)
        return;
    rig->domain = *domain;
    rig->floods += domain->flood != FLOOD_NONE;
}

PRINTF_LIKE(3, 4) static void append(char *text, size_t size, const char *format, ...)
{
    size_t used = strlen(text);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text + used, size - used, format, arguments);
    va_end(arguments);
}

static void append_sources(char *text, size_t size, const struct addr *sources, size_t count)
{
    if (count > 26 || (count > 0 && number_of(&sources[count - 1]) > 26)) {
        append(text, size, "%zu", count);
        return;
    }
    for (size_t i = 0; i < count; i++)
        append(text, size, "%c", (char)('a' + number_of(&sources[i]) - 1));
}

void rig_describe(const struct message *message, char *text, size_t size)
{
    static const char *const types[] = {"", "IS_IN", "IS_EX", "TO_IN", "TO_EX", "ALLOW", "BLOCK"};
    const struct query *query = &message->query;

    if (message->kind == MESSAGE_SOLICITATION) {
        append(text, size, "SOLICIT");
        return;
    }
    if (message->version < 3)
        append(text, size, "v%u ", message->version);
    if (message->kind == MESSAGE_QUERY && addr_is_unspecified(&query->group)) {
        append(text, size, "Q");
    } else if (message->kind == MESSAGE_QUERY) {
        append(text, size, "Q(%u%s", number_of(&query->group), query->source_count ? "," : "");
        append_sources(text, size, query->sources, query->source_count);
        append(text, size, ")%s", query->suppress ? "S" : "");
    } else if (message->version < 3) {
        append(text, size, "%s(%u)", message->kind == MESSAGE_LEAVE ? "LEAVE" : "REPORT",
               number_of(&message->records[0].group));
    }
    for (size_t i = 0; message->version == 3 && i < message->record_count; i++) {
        const struct record *record = &message->records[i];

        append(text, size, "%s%s(%u,", i ? " " : "", types[record->type],
               number_of(&record->group));
        append_sources(text, size, record->sources, record->source_count);
        append(text, size, ")");
    }
}

static void send_message(void *context, unsigned vlan, const struct port_set *ports,
                         const struct message *message)
{
    struct rig *rig = context;
    uint8_t packet[MESSAGE_MAX_BYTES];
    size_t size = wire_encode(message, packet, rig->mtu);
    struct sent sent = {.at = rig->now, .vlan = vlan, .ports = *ports};

    assert_int_not_equal(size, 0);
    if (message->family != rig->family)
        return;
    assert_int_equal(wire_decode(packet, size, &rig->storage, &sent.message), DISCARD_NONE);
    if (rig->on_send) {
        rig->on_send(rig, ports, &sent.message);
        return;
    }
    rig_describe(&sent.message, sent.text, sizeof(sent.text));
    assert_true(rig->sent_count < RIG_SENT_MAX);
    rig->sent[rig->sent_count++] = sent;
}

static void count_event(void *context, const struct core_event *event)
{
    struct rig *rig = context;

    if (event->family != rig->family)
        return;
    rig->events[event->kind]++;
    if (event->kind == EVENT_DISCARD)
        rig->discards[event->reason]++;
    core_event_describe(event, rig->last_event, sizeof(rig->last_event));
}

static bool own_address(void *context, UNUSED unsigned vlan, enum family family,
                        struct addr *address)
{
    const struct rig *rig = context;

    *address = rig_host(rig, rig->own_host);
    return family == rig->family && rig->own_host != NO_ADDRESS;
}

static bool is_local_source(UNUSED void *context, UNUSED unsigned vlan, const struct addr *address)
{
    struct prefix subnet = {address_of("192.0.2.0"), 24};

    return prefix_contains(&subnet, address);
}

struct core_port_config rig_port_config(const struct rig *rig, unsigned port)
{
    char name[16];

    snprintf(name, sizeof(name), "p%u", port);
    return (struct core_port_config){
        .policy = policy_for_port(rig->policy, name), .mtu = rig->mtu, .forwarding = true};
}

void rig_add_port(struct rig *rig, unsigned port)
{
    struct core_port_config config = rig_port_config(rig, port);

    port_set_put(&rig->ports, port, true);
    assert_int_equal(core_set_port(rig->core, rig->now, port, &config), 0);
}

struct rig *rig_create(void **state, const char *policy)
{
    static const struct core_callbacks callbacks = {
        .filter_changed = filter_changed,
        .domain_changed = domain_changed,
        .send = send_message,
        .event = count_event,
        .own_address = own_address,
        .is_local_source = is_local_source,
    };
    static const uint8_t mac[MAC_SIZE] = {2, [5] = RIG_OWN_HOST};
    struct rig *rig = *state;

    core_free(rig->follower);
    core_free(rig->core);
    policy_free(rig->policy);
    rig->core = rig->follower = NULL;
    rig->policy = expand_policy(rig, policy);
    rig->core = core_new(rig->policy, &callbacks, rig, 1);
    assert_non_null(rig->core);
    core_set_mac(rig->core, mac);
    rig->now = RIG_START;
    rig->ports = (struct port_set){0};
    rig->domain = (struct domain_state){0};
    rig_clear(rig);
    for (unsigned port = 0; port < RIG_PORTS; port++)
        rig_add_port(rig, port);
    return rig;
}

struct rig *rig_start(void **state, const char *policy)
{
    struct rig *rig = rig_create(state, policy);

    assert_int_equal(core_keep_vlan(rig->core, rig->now, 0, true), 0);
    rig_run(rig, 0);
    return rig;
}

struct rig *rig_start_querier(void **state, const char *more_policy)
{
    char policy[1024];

    snprintf(policy, sizeof(policy), QUERIER_ON_POLICY "%s", more_policy);

    struct rig *rig = rig_start(state, policy);

    rig_run(rig, SECONDS(45));
    rig_clear(rig);
    return rig;
}

struct rig *rig_start_snooper(void **state, const char *policy)
{
    struct rig *rig = rig_start(state, policy);

    rig_query(rig, 1, 1, 3);
    rig_run(rig, LEARNED);
    rig_clear(rig);
    return rig;
}

void rig_reload(struct rig *rig, const char *policy)
{
    struct policy *old = rig->policy;

    rig->policy = expand_policy(rig, policy);
    core_set_policy(rig->core, rig->now, rig->policy);
    port_set_for_each (port, &rig->ports)
        rig_add_port(rig, port);
    policy_free(old);
    rig_run(rig, 0);
}

void rig_run(struct rig *rig, msec_t duration)
{
    msec_t end = rig->now + duration;

    for (msec_t next; (next = core_next_deadline(rig->core)) <= end;) {
        if (next > rig->now)
            rig->now = next;
        core_advance(rig->core, rig->now);
    }
    rig->now = end;
}

void rig_clear(struct rig *rig)
{
    rig->sent_count = 0;
    rig->floods = 0;
    rig->filter_changes = 0;
    memset(rig->events, 0, sizeof(rig->events));
    memset(rig->discards, 0, sizeof(rig->discards));
}

void rig_receive_from(struct rig *rig, unsigned port, unsigned mac, const struct message *message)
{
    /* Listeners on different ports are different stations, whatever their numbers. */
    const uint8_t sender[MAC_SIZE] = {
        2,
        [4] = message->kind == MESSAGE_REPORT || message->kind == MESSAGE_LEAVE ? (uint8_t)port : 0,
        (uint8_t)mac};

    core_receive(rig->core, rig->now, rig->vlan, port, sender, message);
    rig_run(rig, 0);
}

void rig_receive(struct rig *rig, unsigned port, const struct message *message)
{
    rig_receive_from(rig, port, message->source.bytes[15], message);
}

struct message rig_message(const struct rig *rig, enum message_kind kind, unsigned host)
{
    struct message message = {
        .kind = kind,
        .family = rig->family,
        .version = 3,
        .source = rig_host(rig, host),
        .router_alert = true,
        .query.group = addr_unspecified(rig->family),
    };

    message.destination = wire_destination(&message);
    return message;
}

struct message rig_general_query(const struct rig *rig, unsigned host, unsigned version)
{
    struct message message = rig_message(rig, MESSAGE_QUERY, host);

    message.version = version;
    message.query.max_response = SECONDS(10);
    if (version == 3) {
        message.query.robustness = 2;
        message.query.interval = SECONDS(125);
    }
    return message;
}

void rig_query(struct rig *rig, unsigned port, unsigned host, unsigned version)
{
    struct message message = rig_general_query(rig, host, version);

    rig_receive(rig, port, &message);
}

struct message rig_specific_query(const struct rig *rig, unsigned host, unsigned group)
{
    struct message message = rig_general_query(rig, host, 3);

    message.destination = message.query.group = rig_group(rig, group);
    message.query.max_response = SECONDS(1);
    return message;
}

void rig_record(struct rig *rig, unsigned port, unsigned host, const struct record *record)
{
    struct message message = rig_message(rig, MESSAGE_REPORT, host);

    message.record_count = 1;
    message.records = record;
    rig_receive(rig, port, &message);
}

void rig_report(struct rig *rig, unsigned port, unsigned host, enum record_type type,
                unsigned group, const char *letters)
{
    struct source_list sources = rig_sources(rig, letters);
    struct record record = {(uint8_t)type, rig_group(rig, group), sources.count, sources.addresses};

    rig_record(rig, port, host, &record);
}

void rig_older(struct rig *rig, unsigned port, unsigned host, enum message_kind kind,
               unsigned version, unsigned group)
{
    struct message message = rig_message(rig, kind, host);
    struct record record = {.type = kind == MESSAGE_LEAVE ? RECORD_TO_IN : RECORD_IS_EX,
                            .group = rig_group(rig, group)};

    message.version = version;
    message.record_count = 1;
    message.records = &record;
    rig_receive(rig, port, &message);
}

static void note_membership(void *context, const struct membership_view *view)
{
    struct rig_membership *found = context;
    char *text = found->state;

    if (view->port != found->view.port)
        return;
    found->view = *view;
    snprintf(text, sizeof(found->state), view->mode == FILTER_INCLUDE ? "INCLUDE(" : "EXCLUDE(");
    append_sources(text, sizeof(found->state), view->forward, view->forward_count);
    append(text, sizeof(found->state), "%s", view->mode == FILTER_EXCLUDE ? "," : "");
    append_sources(text, sizeof(found->state), view->block, view->block_count);
    append(text, sizeof(found->state), ")");
}

struct rig_membership rig_membership(const struct rig *rig, unsigned port, unsigned group)
{
    struct addr address = rig_group(rig, group);
    const struct core_group *found = core_find_group(rig->core, rig->vlan, &address);
    struct rig_membership membership = {"none", {.port = port}};

    if (found)
        core_group_each_membership(rig->core, found, note_membership, &membership);
    return membership;
}

bool rig_forwards(const struct rig *rig, unsigned port, unsigned group, unsigned source)
{
    struct addr address = rig_group(rig, group), sender = rig_source(rig, source);

    return table_forwards(rig->core, rig->vlan, port, &address, &sender);
}

bool table_forwards(const struct core *core, unsigned vlan, unsigned port, const struct addr *group,
                    const struct addr *source)
{
    const struct core_group *found = core_find_group(core, vlan, group);
    struct group_ports ports;
    struct port_set naming;

    if (!found)
        return false;
    core_group_ports(found, &ports);
    core_group_source_ports(found, source, &naming);
    return port_set_has(&naming, port) != port_set_has(&ports.excluding, port);
}

static bool is_of_kind(const struct sent *sent, enum message_kind kind)
{
    return (sent->message.kind == MESSAGE_LEAVE ? MESSAGE_REPORT : sent->message.kind) == kind;
}

struct rig_text rig_sent_to(const struct rig *rig, unsigned port, enum message_kind kind)
{
    struct rig_text all = {""};

    for (size_t i = 0; i < rig->sent_count; i++)
        if (is_of_kind(&rig->sent[i], kind) && port_set_has(&rig->sent[i].ports, port))
            append(all.text, sizeof(all.text), "%s%s", all.text[0] ? "; " : "", rig->sent[i].text);
    return all;
}

unsigned rig_silencing_reports(const struct rig *rig, unsigned port)
{
    unsigned count = 0;

    for (const struct sent *sent = rig->sent; sent < rig->sent + rig->sent_count; sent++)
        count += sent->message.kind == MESSAGE_REPORT && port_set_has(&sent->ports, port) &&
                 !addr_is_link_scope_group(&sent->message.destination);
    return count;
}

const struct sent *rig_last_sent(const struct rig *rig, enum message_kind kind)
{
    size_t count = rig->sent_count;

    while (count > 0 && !is_of_kind(&rig->sent[count - 1], kind))
        count--;
    assert_int_not_equal(count, 0);
    return &rig->sent[count ? count - 1 : 0];
}
