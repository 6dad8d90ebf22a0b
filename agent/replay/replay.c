// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "replay/replay.h"

#include <errno.h>
#include <sys/param.h>

#include "base/log.h"
#include "replay/state.h"

static void record_event(struct capture_network *network, const struct core_event *event,
                         const char *sender)
{
    struct replay *replay = network->replay;

    if (event->kind == EVENT_DISCARD) {
        replay->counters.discards[event->reason]++;
        replay->delivery.set_aside = true;
        replay->delivery.rejected |= !event->group;
    }
    output_event(network, event, sender);
    diagnose_event(network, event, sender);
}

static void on_event(void *context, const struct core_event *event)
{
    struct capture_network *network = context;

    /* Every domain starts so, also one of a family that the capture does not hold. */
    if (event->kind == EVENT_FLOODING && event->flood == FLOOD_NO_QUERIER &&
        !network->histories[event->vlan][event->family])
        return;
    record_event(network, event, senders_name(&network->senders, event->port));
}

/* A capture does not tell the subnets. */
static bool any_source_is_local(UNUSED void *context, UNUSED unsigned vlan,
                                UNUSED const struct addr *address)
{
    return true;
}

static void make_passive(struct vlan_policy *vlan)
{
    vlan->querier.mode = QUERIER_OFF;
    vlan->proxy_reporting = false;
}

static void network_free(struct capture_network *network)
{
    core_free(network->core);
    json_decref(network->senders.ports_by_name);
    json_decref(network->last_words);
    free(network);
}

static struct capture_network *network_new(struct replay *replay, const char *name)
{
    static const struct core_callbacks callbacks = {.event = on_event,
                                                    .is_local_source = any_source_is_local};
    struct capture_network *network = calloc(1, sizeof(*network));

    if (!network)
        return NULL;
    network->replay = replay;
    snprintf(network->name, sizeof(network->name), "%s", name);
    network->senders.ports_by_name = json_object();
    network->last_words = json_object();
    /* A fixed seed gives the same output on every run. */
    network->core = core_new(&replay->policy, &callbacks, network, 1);
    if (network->core && network->senders.ports_by_name && network->last_words &&
        json_object_set_new_nocheck(replay->networks_by_name, name,
                                    json_integer((json_int_t)replay->network_count + 1)) == 0)
        return replay->networks[replay->network_count++] = network;
    network_free(network);
    return NULL;
}

/* Made if need be. NULL past the limit, and when out of memory. */
static struct capture_network *network_named(struct replay *replay, const char *name)
{
    json_int_t number = json_integer_value(json_object_get(replay->networks_by_name, name));
    struct capture_network *network;

    if (number > 0)
        return replay->networks[number - 1];
    if (replay->network_count == NETWORKS_MAX)
        return NULL;
    network = network_new(replay, name);
    replay->out_of_memory |= !network;
    return network;
}

static void replay_free(struct replay *replay)
{
    if (!replay)
        return;
    for (size_t i = 0; i < replay->network_count; i++)
        network_free(replay->networks[i]);
    for (struct history *history = TAILQ_FIRST(&replay->histories), *next; history;
         history = next) {
        next = TAILQ_NEXT(history, link);
        free(history);
    }
    streams_free(replay);
    json_decref(replay->networks_by_name);
    json_decref(replay->findings);
    free(replay->policy.vlans);
    free(replay);
}

/* Nobody in a capture can hear us, so the cores get a policy under which they only listen. */
static struct replay *replay_new(const struct policy *policy, bool json)
{
    struct replay *replay = calloc(1, sizeof(*replay));

    if (!replay)
        return NULL;
    TAILQ_INIT(&replay->histories);
    replay->json = json;
    replay->now = CAPTURE_EPOCH;
    replay->findings = json_object();
    replay->networks_by_name = json_object();
    replay->policy = *policy;
    replay->policy.join_count = 0;
    replay->policy.vlans = calloc(policy->vlan_count + 1, sizeof(*policy->vlans));
    if (!replay->findings || !replay->networks_by_name || !replay->policy.vlans) {
        replay_free(replay);
        return NULL;
    }
    make_passive(&replay->policy.defaults);
    for (size_t i = 0; i < policy->vlan_count; i++) {
        replay->policy.vlans[i] = policy->vlans[i];
        make_passive(&replay->policy.vlans[i]);
    }
    return replay;
}

/* Stops at each deadline, so that events carry their own time. */
static void run_timers(struct replay *replay, msec_t until)
{
    while (replay->next_deadline <= until) {
        replay->now = MAX(replay->now, replay->next_deadline);
        replay->next_deadline = MSEC_NEVER;
        for (size_t i = 0; i < replay->network_count; i++) {
            struct core *core = replay->networks[i]->core;

            if (core_next_deadline(core) <= replay->now)
                core_advance(core, replay->now);

            msec_t next = core_next_deadline(core);

            replay->next_deadline = MIN(replay->next_deadline, next);
        }
    }
    replay->now = until;
}

static void discard(struct capture_network *network, const struct captured *packet,
                    enum discard reason)
{
    struct core_event event = {
        .kind = EVENT_DISCARD,
        .vlan = packet->vlan,
        .family = captured_family(packet),
        .port = PORT_COUNT,
        .reason = reason,
    };

    network->replay->undecoded++;
    record_event(network, &event, sender_name(packet).text);
}

static void deliver(struct capture_network *network, const struct captured *packet,
                    const struct message *message)
{
    struct replay *replay = network->replay;
    struct addr_text name = sender_name(packet);
    bool from_host = message->kind == MESSAGE_REPORT || message->kind == MESSAGE_LEAVE;
    int port = senders_admit(&network->senders, network->core, &replay->policy, replay->now, &name,
                             !from_host);

    if (port < 0) {
        replay->out_of_memory |= port == -ENOMEM;
        replay->counters.skipped_senders++;
    } else if (message->kind == MESSAGE_QUERY && network->senders.at[port].drops_queries) {
        discard(network, packet, DISCARD_QUERY_FORBIDDEN);
    } else {
        replay->counters.messages++;
        core_receive(network->core, replay->now, packet->vlan, (unsigned)port, packet->mac,
                     message);
        diagnose_message(network, (unsigned)port);
        if (from_host)
            diagnose_answer(network, (unsigned)port);
    }

    msec_t next = core_next_deadline(network->core);

    replay->next_deadline = MIN(replay->next_deadline, next);
}

static void take_undecoded(struct capture_network *network, const struct captured *packet,
                           enum discard reason)
{
    struct addr_text name = sender_name(packet);
    int port = senders_find(&network->senders, &name);

    if (reason == DISCARD_TRUNCATED && packet->cut)
        network->replay->counters.skipped_snap_length++;
    else
        discard(network, packet, reason);
    if (port > 0 && !unwrap_is_query(packet))
        network->senders.at[port].unread_at = network->replay->now;
}

static void take_message(struct replay *replay, const struct captured *packet)
{
    struct capture_network *network = network_named(replay, packet->network);
    struct message message;

    if (!network) {
        replay->counters.skipped_networks++;
        return;
    }

    enum discard reason = wire_decode(packet->ip, packet->ip_size, &replay->storage, &message);

    replay->delivery =
        (struct delivery){.packet = packet, .message = reason == DISCARD_NONE ? &message : NULL};
    if (reason == DISCARD_NONE)
        deliver(network, packet, &message);
    else
        take_undecoded(network, packet, reason);
    replay->delivery = (struct delivery){0};
}

static void take_packet(struct replay *replay, const struct captured *packet)
{
    replay->counters.packets++;
    replay->in_clock_jump = packet->jump > 0;
    if (packet->jump != 0) {
        replay->counters.clock_jumps++;
        diagnose_clock_jump(replay, packet->jump);
    }
    run_timers(replay, packet->time);
    replay->in_clock_jump = false;
    replay->last_packet_at = replay->now;

    if (!unwrap_knows(packet->link_type)) {
        replay->counters.skipped_link_type++;
        replay->skipped_link_type = packet->link_type;
    } else if (wire_is_control(packet->ip, packet->ip_size)) {
        take_message(replay, packet);
    } else if (packet->unreadable) {
        replay->counters.skipped_snap_length++;
    } else {
        replay->counters.other_packets++;
        streams_take(replay, packet);
    }
}

static int play(struct replay *replay, struct capture *capture, const char *path,
                struct failure *failure)
{
    struct captured packet;

    output_begin(replay);
    while (!replay->out_of_memory && !ferror(stdout) && capture_next(capture, &packet))
        take_packet(replay, &packet);
    run_timers(replay, replay->now);
    diagnose_end(replay, capture_damage(capture));
    output_end(replay);
    if (fflush(stdout) != 0 || ferror(stdout))
        return failure_set(failure, EX_IOERR, "cannot write the output: %s", strerror(errno));
    if (replay->out_of_memory)
        return failure_set(failure, EX_OSERR, "out of memory; the output is incomplete");
    if (replay->counters.packets > 0 &&
        replay->counters.skipped_link_type == replay->counters.packets)
        return capture_refuse_link(failure, path, replay->skipped_link_type);
    return 0;
}

int replay_run(const char *capture_path, const struct policy *policy, bool json)
{
    struct failure failure = {.exit_code = EX_OSERR, .text = "out of memory"};
    struct capture *capture = capture_open(capture_path, &failure);
    struct replay *replay = capture ? replay_new(policy, json) : NULL;
    bool played = replay && play(replay, capture, capture_path, &failure) == 0;

    replay_free(replay);
    capture_close(capture);
    if (played)
        return EX_OK;
    log_line(LEVEL_ERROR, "%s", failure.text);
    return failure.exit_code;
}
