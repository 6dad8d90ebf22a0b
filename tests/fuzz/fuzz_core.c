// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Any series of packets, pauses and port changes leaves the core sound: it sends only valid
 * messages, its changes add up to its table, and nothing stays once the ports are gone. */
#include "craft.h"
#include "fuzz.h"
#include "policy/yaml/load.h"
#include "protocol/snoop/inspect.h"

#define PORTS 4
#define MTU 1280
/* Far more than the timers of any input need. */
#define ADVANCES_MAX 1000000

static const char *const policy_texts[] = {
    "",
    "querier: {mode: on}\nports: [{match: '*', leave: tracked}]",
    "querier: {mode: off}\nproxy-reporting: true\njoins: [{group: 239.1.0.1}]\n"
    "ssm: {map: [{group: 232.0.0.0/8, sources: [198.19.0.1]}]}",
    "querier: {mode: on, version: 2}\nproxy-reporting: true\ndatapath: {max-entries: 1024}\n"
    "ports: [{match: '*', leave: immediate, max-groups: 3, max-sources: 4,\n"
    "  static: [{group: 239.1.0.2, sources: [198.19.0.2]}],\n"
    "  receive: [{deny: {source: 198.19.0.3}}, {deny: {group: 239.1.0.4}}]}]",
};

struct run {
    struct core *core;
    struct policy *policy;
    msec_t now;
    size_t memberships; /* by the changes reported */
};

static void on_change(void *context, const struct filter_change *change)
{
    struct run *run = context;

    CHECK(addr_is_multicast(change->address));
    CHECK(
        is_set_of_family(change->after.sources, change->after.count, addr_family(change->address)));
    run->memberships += !filter_is_empty(&change->after);
    run->memberships -= !filter_is_empty(&change->before);
}

static void on_send(UNUSED void *context, UNUSED unsigned vlan, UNUSED const struct port_set *ports,
                    const struct message *message)
{
    static struct message_storage storage;
    struct message decoded;
    uint8_t packet[MTU];
    size_t size = wire_encode(message, packet, sizeof(packet));

    CHECK(wire_is_control(packet, size));
    CHECK(wire_decode(packet, size, &storage, &decoded) == DISCARD_NONE);
}

static void on_event(UNUSED void *context, const struct core_event *event)
{
    char text[512];

    core_event_describe(event, text, sizeof(text));
    CHECK(text[0] != '\0');
}

static void set_port(struct run *run, unsigned port, bool forwarding)
{
    struct core_port_config config = {
        .policy = policy_for_port(run->policy, "port"), .mtu = MTU, .forwarding = forwarding};

    CHECK(core_set_port(run->core, run->now, port, &config) == 0);
}

static void pass_time(struct run *run, msec_t duration)
{
    msec_t end = run->now + duration, next;

    for (size_t advances = 0; (next = core_next_deadline(run->core)) <= end; advances++) {
        CHECK(advances < ADVANCES_MAX);
        run->now = next > run->now ? next : run->now;
        core_advance(run->core, run->now);
    }
    run->now = end;
}

static void take_step(struct run *run, const struct fuzz_step *step, const uint8_t *bytes)
{
    static struct message_storage storage;
    AUTO_FREE uint8_t *packet = fuzz_copy(bytes, step->size);
    unsigned port = step->action % PORTS, vlan = step->action / 4 % 4,
             change = step->action / 16 % 4;
    const uint8_t mac[MAC_SIZE] = {2, [5] = step->action};
    struct message message;

    pass_time(run, (msec_t)step->delay * step->delay * step->delay / 16);
    if (change == 1)
        core_topology_change(run->core, run->now);
    else if (change > 1)
        set_port(run, port, change == 2);
    craft_fix_checksums(packet, step->size);
    if (wire_decode(packet, step->size, &storage, &message) == DISCARD_NONE)
        core_receive(run->core, run->now, vlan, port, mac, &message);
    CHECK(core_usage(run->core).memberships == run->memberships);
}

static struct policy *policy_number(size_t number)
{
    static struct policy *policies[ARRAY_SIZE(policy_texts)];

    if (!policies[number])
        policies[number] =
            policy_parse("policy", policy_texts[number], strlen(policy_texts[number]),
                         policy_print_diagnostic, stderr);
    CHECK(policies[number] != NULL);
    return policies[number];
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct core_callbacks callbacks = {
        .filter_changed = on_change, .send = on_send, .event = on_event};
    struct run run = {.now = 1000};
    struct fuzz_step step;

    if (size == 0)
        return 0;
    run.policy = policy_number(data[0] % ARRAY_SIZE(policy_texts));
    run.core = core_new(run.policy, &callbacks, &run, 1);
    CHECK(run.core && core_keep_vlan(run.core, run.now, 0, true) == 0);
    for (unsigned port = 0; port < PORTS; port++)
        set_port(&run, port, true);
    for (size_t at = 1; at + sizeof(step) <= size; at += sizeof(step) + step.size) {
        memcpy(&step, data + at, sizeof(step));
        if (at + sizeof(step) + step.size <= size)
            take_step(&run, &step, data + at + sizeof(step));
    }
    for (unsigned port = 0; port < PORTS; port++)
        core_remove_port(run.core, run.now, port);
    pass_time(&run, 5000);
    CHECK(run.memberships == 0 && core_usage(run.core).entries == 0);
    core_free(run.core);
    return 0;
}
