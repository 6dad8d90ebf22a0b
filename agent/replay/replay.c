// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "replay/replay.h"

#include <errno.h>

#include "base/log.h"
#include "replay/state.h"

static void record_event(struct replay *replay, const struct core_event *event, const char *sender)
{
    if (event->kind == EVENT_DISCARD)
        replay->counters.discards[event->reason]++;
    output_event(replay, event, sender);
    diagnose_event(replay, event, sender);
}

static void on_event(void *context, const struct core_event *event)
{
    struct replay *replay = context;

    /* Every domain starts so, also one of a family that the capture does not hold. */
    if (event->kind == EVENT_FLOODING && event->flood == FLOOD_NO_QUERIER &&
        !replay->histories[event->vlan][event->family])
        return;
    record_event(replay, event, senders_name(&replay->senders, event->port));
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

static void replay_free(struct replay *replay)
{
    if (!replay)
        return;
    core_free(replay->core);
    json_decref(replay->findings);
    json_decref(replay->senders.ports_by_name);
    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++)
        for (enum family family = 0; family < FAMILY_COUNT; family++)
            free(replay->histories[vlan][family]);
    free(replay->policy.vlans);
    free(replay);
}

/* Nobody in a capture can hear us, so the core gets a policy under which it only listens. */
static struct replay *replay_new(const struct policy *policy, bool json)
{
    static const struct core_callbacks callbacks = {.event = on_event,
                                                    .is_local_source = any_source_is_local};
    struct replay *replay = calloc(1, sizeof(*replay));

    if (!replay)
        return NULL;
    replay->json = json;
    replay->now = CAPTURE_EPOCH;
    replay->findings = json_object();
    replay->senders.ports_by_name = json_object();
    replay->policy = *policy;
    replay->policy.join_count = 0;
    replay->policy.vlans = calloc(policy->vlan_count + 1, sizeof(*policy->vlans));
    if (replay->findings && replay->senders.ports_by_name && replay->policy.vlans) {
        make_passive(&replay->policy.defaults);
        for (size_t i = 0; i < policy->vlan_count; i++) {
            replay->policy.vlans[i] = policy->vlans[i];
            make_passive(&replay->policy.vlans[i]);
        }
        /* A fixed seed gives the same output on every run. */
        replay->core = core_new(&replay->policy, &callbacks, replay, 1);
    }
    if (replay->core)
        return replay;
    replay_free(replay);
    return NULL;
}

/* Stops at each deadline, so that events carry their own time. */
static void run_timers(struct replay *replay, msec_t until)
{
    for (msec_t next; (next = core_next_deadline(replay->core)) <= until;) {
        if (next > replay->now)
            replay->now = next;
        core_advance(replay->core, replay->now);
    }
    replay->now = until;
}

static void discard(struct replay *replay, const struct captured *packet, enum discard reason)
{
    struct core_event event = {
        .kind = EVENT_DISCARD,
        .vlan = packet->vlan,
        .family = packet->ip[0] >> 4 == 4 ? FAMILY_IPV4 : FAMILY_IPV6,
        .port = PORT_COUNT,
        .reason = reason,
    };
    struct addr_text name = sender_name(packet);

    record_event(replay, &event, name.text);
}

static void deliver(struct replay *replay, const struct captured *packet,
                    const struct message *message)
{
    struct addr_text name = sender_name(packet);
    bool from_host = message->kind == MESSAGE_REPORT || message->kind == MESSAGE_LEAVE;
    int port = senders_admit(&replay->senders, replay->core, &replay->policy, replay->now, &name,
                             !from_host);

    if (port < 0) {
        replay->out_of_memory |= port == -ENOMEM;
        replay->counters.skipped_senders++;
    } else if (message->kind == MESSAGE_QUERY && replay->senders.at[port].drops_queries) {
        discard(replay, packet, DISCARD_QUERY_FORBIDDEN);
    } else {
        replay->counters.messages++;
        core_receive(replay->core, replay->now, packet->vlan, (unsigned)port, packet->mac, message);
        diagnose_message(replay, packet->vlan, (unsigned)port, message);
    }
}

static void take_packet(struct replay *replay, const struct captured *packet)
{
    struct message message;

    replay->counters.packets++;
    replay->in_clock_jump = packet->jump > 0;
    if (packet->jump != 0) {
        replay->counters.clock_jumps++;
        diagnose_clock_jump(replay, packet->jump);
    }
    run_timers(replay, packet->time);
    replay->in_clock_jump = false;

    if (!wire_is_control(packet->ip, packet->ip_size)) {
        replay->counters.skipped_snap_length += packet->unreadable;
        replay->counters.other_packets += !packet->unreadable;
        return;
    }

    enum discard reason = wire_decode(packet->ip, packet->ip_size, &replay->storage, &message);

    if (reason == DISCARD_NONE)
        deliver(replay, packet, &message);
    else if (reason == DISCARD_TRUNCATED && packet->cut)
        replay->counters.skipped_snap_length++;
    else
        discard(replay, packet, reason);
}

static int play(struct replay *replay, struct capture *capture, struct failure *failure)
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
    return 0;
}

int replay_run(const char *capture_path, const struct policy *policy, bool json)
{
    struct failure failure = {.exit_code = EX_OSERR, .text = "out of memory"};
    struct capture *capture = capture_open(capture_path, &failure);
    struct replay *replay = capture ? replay_new(policy, json) : NULL;
    bool played = replay && play(replay, capture, &failure) == 0;

    replay_free(replay);
    capture_close(capture);
    if (played)
        return EX_OK;
    log_line(LEVEL_ERROR, "%s", failure.text);
    return failure.exit_code;
}
