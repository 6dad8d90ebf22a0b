// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "streams/health.h"

#include <sys/param.h>

#include "base/clock.h"
#include "base/sparse.h"

/* How long after a late or repeated datagram the counter of a slow PID may still show it. */
#define DISORDER_ECHO (2 * (msec_t)MSEC_PER_SECOND)
#define RTCP_KEPT_FOR MSEC_PER_SECOND

/* What we keep beside a slot. */
struct tracked {
    bool is_known, is_stopped, is_deserted;
    msec_t wanted_at;   /* when it last had a listener, or 0 */
    msec_t rejoined_at; /* when it last ceased to be deserted */
    uint64_t packets, damage;
    msec_t damaged_at;
    uint64_t damage_before; /* the present spell of damage */
    uint64_t disorder, continuity_errors;
    msec_t disordered_at, broken_at;
    uint64_t sampled_bytes;
    msec_t sampled_at;
    size_t samples;
    uint64_t rates[RATE_HISTORY]; /* a ring */
};

struct port_drops {
    uint64_t total, drops;
    msec_t dropped_at;
};

struct noted_group {
    unsigned vlan;
    struct addr group;
    msec_t at;
};

struct health {
    struct stream_entry *slots;
    stream_event_fn *changed;
    void *context;
    struct health_totals totals;
    struct port_set listeners, sampled;
    size_t noted_count, noted_since_poll;
    struct noted_group noted[HEALTH_GROUPS_NOTED]; /* a ring */
    struct wants wants;
    struct tracked tracked[STREAM_SLOTS];
    struct port_drops ports[PORT_COUNT];
};

struct health *health_new(struct stream_entry *slots, stream_event_fn *changed, void *context)
{
    struct health *health = sparse_alloc(sizeof(*health));

    if (!health)
        return NULL;
    health->slots = slots;
    health->changed = changed;
    health->context = context;
    return health;
}

void health_free(struct health *health)
{
    sparse_free(health, sizeof(*health));
}

static bool is_live(const struct stream_entry *entry)
{
    return __atomic_load_n(&entry->use, __ATOMIC_ACQUIRE) == SLOT_LIVE &&
           __atomic_load_n(&entry->counts.packets, __ATOMIC_ACQUIRE) > 0;
}

static bool is_recent(msec_t moment, msec_t now)
{
    return moment != 0 && now < moment + HEALTH_RECENT;
}

static struct audience audience_of(const struct scene *scene, const struct stream_id *id)
{
    return core_audience(scene->core, scene->now, id->vlan, &id->group, &id->source);
}

/* The latest has the age 0. */
static const struct noted_group *noted_at(const struct health *health, size_t age)
{
    return &health->noted[(health->noted_count - 1 - age) % HEALTH_GROUPS_NOTED];
}

/* A listener who zaps past a channel may come and go between two polls. */
static bool was_called_for(const struct health *health, const struct stream_id *id, msec_t now)
{
    for (size_t age = 0; age < MIN(health->noted_count, HEALTH_GROUPS_NOTED); age++) {
        const struct noted_group *noted = noted_at(health, age);

        if (noted->at + HEALTH_CALLED_WITHIN < now)
            break;
        if (noted->vlan == id->vlan && addr_equal(&noted->group, &id->group))
            return true;
    }
    return false;
}

/* A stream is deserted while a silence would be explained by its listeners' leaving. */
static void follow_audience(struct tracked *tracked, const struct audience *audience,
                            msec_t last_at, msec_t now)
{
    bool was_deserted = tracked->is_deserted;

    if (audience->is_waiting || !port_set_is_empty(&audience->ports))
        tracked->wanted_at = now;
    tracked->is_deserted =
        tracked->wanted_at && !audience->is_waiting && last_at < tracked->wanted_at + HEALTH_LINGER;
    if (was_deserted && !tracked->is_deserted)
        tracked->rejoined_at = now;
}

static void derive_absent(const struct want *want, const struct watch *watch, msec_t now,
                          struct stream_figures *figures)
{
    *figures = (struct stream_figures){.id = want->id,
                                       .name = watch ? watch->name : NULL,
                                       .state = STREAM_ABSENT,
                                       .silent_for = now - want->since};
}

static void announce(const struct health *health, unsigned slot, const struct watch *watch,
                     msec_t now, bool is_first)
{
    const struct stream_entry *entry = &health->slots[slot];
    struct stream_id id = stream_id_of(&entry->key);
    struct stream_figures figures;

    figures_derive(&figures, &id, &entry->counts, now);
    figures.name = watch->name;
    figures.state = health->tracked[slot].is_stopped ? STREAM_STOPPED : STREAM_FLOWING;
    health->changed(health->context, &(struct stream_event){&figures, entry->port, is_first});
}

static void release(struct health *health, unsigned slot)
{
    struct stream_entry *entry = &health->slots[slot];

    __atomic_store_n(&entry->use, SLOT_CLAIMED, __ATOMIC_SEQ_CST);
    memset(&entry->counts, 0, sizeof(entry->counts));
    __atomic_store_n(&entry->use, SLOT_FREE, __ATOMIC_RELEASE);
    health->tracked[slot] = (struct tracked){0};
}

static void follow_damage(struct tracked *tracked, const struct stream_counts *counts, msec_t now)
{
    uint64_t damage = figures_damage(counts);
    uint64_t disorder = counts->rtp.lost + counts->rtp.duplicates + 2 * counts->rtp.reordered;

    if (!is_recent(tracked->damaged_at, now))
        tracked->damage_before = tracked->damage;
    if (damage > tracked->damage)
        tracked->damaged_at = now;
    else if (damage <= tracked->damage_before) /* late packets have taken the loss back */
        tracked->damaged_at = 0;
    tracked->damage = damage;
    /* A transport stream may have lost packets before it was put into RTP. */
    if (disorder != tracked->disorder)
        tracked->disordered_at = now;
    if (counts->ts.evidence >= TS_EVIDENCE &&
        counts->ts.continuity_errors > tracked->continuity_errors &&
        now > tracked->disordered_at + DISORDER_ECHO)
        tracked->broken_at = now;
    tracked->disorder = disorder;
    tracked->continuity_errors = counts->ts.continuity_errors;
}

static void sample_rate(struct tracked *tracked, uint64_t bytes, msec_t now)
{
    if (now + HEALTH_POLL_INTERVAL / 2 < tracked->sampled_at + MSEC_PER_SECOND)
        return;
    if (tracked->sampled_at)
        tracked->rates[tracked->samples++ % RATE_HISTORY] =
            (bytes - tracked->sampled_bytes) * 8 * MSEC_PER_SECOND / (now - tracked->sampled_at);
    tracked->sampled_bytes = bytes;
    tracked->sampled_at = now;
}

/* Returns whether it was absent. */
static bool satisfy(struct health *health, const struct stream_id *id, msec_t now)
{
    struct want *want = wants_find(&health->wants, id);
    bool was_absent = want && want->is_absent;

    if (want)
        *want = (struct want){.id = want->id, .since = now};
    return was_absent;
}

static void poll_stream(struct health *health, const struct scene *scene, unsigned slot)
{
    struct stream_counts *counts = &health->slots[slot].counts;
    struct tracked *tracked = &health->tracked[slot];
    struct stream_id id = stream_id_of(&health->slots[slot].key), any = id;
    const struct watch *watch = policy_watch(scene->policy, &id.source, &id.group);
    struct audience audience = audience_of(scene, &id);
    msec_t now = scene->now, last_at = msec_min(now, counts->last_at / NSEC_PER_MSEC);
    bool is_stopped, was_absent;

    /* RTCP comes every few seconds, and would stop each time. */
    if (!counts->has_data) {
        if (!watch || now - last_at >= RTCP_KEPT_FOR)
            release(health, slot);
        return;
    }
    if (!tracked->is_known && was_called_for(health, &id, now))
        tracked->wanted_at = now;
    follow_audience(tracked, &audience, last_at, now);
    if (!watch ||
        now - last_at >= watch->silence + (tracked->is_deserted ? 0 : HEALTH_STOPPED_FOR)) {
        release(health, slot);
        return;
    }
    /* A new listener's stream gets as long to come back as it would to begin. */
    is_stopped = now - msec_max(last_at, tracked->rejoined_at) >= watch->silence;
    if (tracked->is_deserted || counts->packets != tracked->packets)
        counts->may_pause = tracked->is_deserted;
    tracked->packets = counts->packets;
    follow_damage(tracked, counts, now);
    sample_rate(tracked, counts->bytes, now);
    any.source = addr_unspecified(addr_family(&id.group));
    was_absent = satisfy(health, &id, now);
    if (audience.is_waiting)
        was_absent |= satisfy(health, &any, now);
    if (!tracked->is_known) {
        tracked->is_known = true;
        announce(health, slot, watch, now, !was_absent);
    }
    if (is_stopped != tracked->is_stopped) {
        tracked->is_stopped = is_stopped;
        announce(health, slot, watch, now, false);
    }
    health->totals.by_state[is_stopped ? STREAM_STOPPED : STREAM_FLOWING]++;
    port_set_add_all(&health->listeners, &audience.ports);
}

static void poll_want(struct health *health, const struct scene *scene, struct want *want)
{
    const struct watch *watch = watch_of(scene->policy, &want->id);
    struct stream_figures figures;

    if (!watch || !audience_of(scene, &want->id).is_waiting) {
        wants_remove(&health->wants, want);
        return;
    }
    if (!want->is_absent && scene->now - want->since >= watch->silence) {
        want->is_absent = true;
        derive_absent(want, watch, scene->now, &figures);
        health->changed(health->context, &(struct stream_event){&figures, PORT_COUNT, false});
    }
    health->totals.by_state[STREAM_ABSENT] += want->is_absent;
}

void health_poll(struct health *health, const struct scene *scene)
{
    while (health->noted_since_poll > 0) {
        const struct noted_group *noted = noted_at(health, --health->noted_since_poll);

        wants_note_group(&health->wants, scene, noted->vlan, &noted->group);
    }
    wants_scan(&health->wants, scene);
    health->totals = (struct health_totals){.unwatched_joins = health->wants.refused};
    health->listeners = (struct port_set){0};
    for (unsigned slot = 0; slot < STREAM_SLOTS; slot++)
        if (is_live(&health->slots[slot]))
            poll_stream(health, scene, slot);
    for (size_t i = health->wants.count; i > 0; i--)
        poll_want(health, scene, &health->wants.sorted[i - 1]);
}

/* In a rush of joins, the scan finds the rest. */
void health_note_group(struct health *health, unsigned vlan, const struct addr *group, msec_t now)
{
    health->noted[health->noted_count++ % HEALTH_GROUPS_NOTED] =
        (struct noted_group){vlan, *group, now};
    health->noted_since_poll = MIN(health->noted_since_poll + 1, HEALTH_GROUPS_NOTED);
}

const struct port_set *health_listeners(const struct health *health)
{
    return &health->listeners;
}

void health_set_drops(struct health *health, const uint64_t totals[PORT_COUNT], msec_t now)
{
    port_set_for_each (number, &health->listeners) {
        struct port_drops *port = &health->ports[number];

        if (!port_set_has(&health->sampled, number)) {
            *port = (struct port_drops){0};
        } else if (totals[number] > port->total) { /* a new qdisc counts from 0 */
            port->drops += totals[number] - port->total;
            port->dropped_at = now;
        }
        port->total = totals[number];
    }
    health->sampled = health->listeners;
}

struct port_health health_of_port(const struct health *health, unsigned port, msec_t now)
{
    const struct port_drops *drops = &health->ports[port];

    if (!port_set_has(&health->sampled, port))
        return (struct port_health){0};
    return (struct port_health){drops->drops, is_recent(drops->dropped_at, now)};
}

struct health_totals health_totals(const struct health *health)
{
    return health ? health->totals : (struct health_totals){0};
}

static bool report_stream(const struct health *health, const struct scene *scene,
                          const struct addr *group, unsigned slot, struct stream_report *report)
{
    const struct stream_entry *entry = &health->slots[slot];
    const struct tracked *tracked = &health->tracked[slot];
    struct stream_figures *figures = &report->figures;
    const struct watch *watch;
    struct stream_id id;

    if (!is_live(entry) || !entry->counts.has_data)
        return false;
    id = stream_id_of(&entry->key);
    if (group && !addr_equal(group, &id.group))
        return false;
    watch = policy_watch(scene->policy, &id.source, &id.group);
    if (!watch)
        return false;
    figures_derive(figures, &id, &entry->counts, scene->now);
    figures->name = watch->name;
    report->from = entry->port;
    report->lost_upstream =
        figures_damage(&figures->counts) > tracked->damage ||
        is_recent(msec_max(tracked->damaged_at, tracked->broken_at), scene->now);
    report->history_count = tracked->samples < RATE_HISTORY ? tracked->samples : RATE_HISTORY;
    for (size_t i = 0; i < report->history_count; i++)
        figures->bit_rate = report->history[i] =
            tracked->rates[(tracked->samples - report->history_count + i) % RATE_HISTORY];
    if (tracked->is_stopped && figures->silent_for >= watch->silence) {
        figures->state = STREAM_STOPPED;
        figures->bit_rate = 0;
    }
    return true;
}

static bool report_want(const struct want *want, const struct scene *scene,
                        const struct addr *group, struct stream_report *report)
{
    if (!want->is_absent || (group && !addr_equal(group, &want->id.group)))
        return false;
    *report = (struct stream_report){.from = PORT_COUNT};
    derive_absent(want, watch_of(scene->policy, &want->id), scene->now, &report->figures);
    return true;
}

bool health_next(const struct health *health, const struct scene *scene, const struct addr *group,
                 unsigned *position, struct stream_report *report)
{
    while (health && *position < STREAM_SLOTS + health->wants.count) {
        unsigned at = (*position)++;

        if (at < STREAM_SLOTS
                ? report_stream(health, scene, group, at, report)
                : report_want(&health->wants.sorted[at - STREAM_SLOTS], scene, group, report)) {
            report->listeners = audience_of(scene, &report->figures.id).ports;
            return true;
        }
    }
    return false;
}
