// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reports of the whole state. In place of one Interface Timer, the response time is cut into a
 * slot for each packet, and the first leaves at a random moment of its slot (RFC 9776 5.2). */
#include "core/upstream_state.h"

static const struct sweep_plan no_plan = {MSEC_NEVER, MSEC_NEVER};

static size_t estimate_packets(const struct upstream *upstream)
{
    size_t bytes = upstream->group_count * wire_record_size(upstream->family, 0) +
                   upstream->listed_count * family_addr_size(upstream->family);

    return upstream->version < 3 ? upstream->group_count
                                 : howmany(bytes, upstream_packet_room(upstream));
}

void upstream_sweep_plan(struct upstream *upstream, msec_t now, msec_t max_response)
{
    if (upstream->group_count == 0)
        return;

    msec_t window = upstream_window(max_response);
    msec_t slot = window / estimate_packets(upstream);
    struct sweep_plan plan = {.start = now + upstream_random_delay(upstream, slot)};

    plan.end = plan.start + window - slot;
    /* Rules 1 and 2: of two pending responses, the sooner stays. */
    if (plan.end < upstream->sweep.planned.end)
        upstream->sweep.planned = plan;
}

void upstream_sweep_cancel(struct upstream *upstream)
{
    upstream->sweep.planned = no_plan;
    upstream->sweep.announcements = 0;
    ring_move_all(&upstream->sweep.settled, &upstream->sweep.owed);
}

/* A planned sweep takes over from a running one only if that delays no group. */
static msec_t planned_start(const struct sweep *sweep)
{
    if (!ring_is_empty(&sweep->owed) && sweep->running.end < sweep->planned.end)
        return MSEC_NEVER;
    return sweep->planned.start;
}

static msec_t next_group_time(const struct sweep *sweep)
{
    if (ring_is_empty(&sweep->owed))
        return MSEC_NEVER;
    return sweep->running.start +
           (sweep->running.end - sweep->running.start) * sweep->done / sweep->total;
}

static void begin(struct upstream *upstream, msec_t now)
{
    struct sweep *sweep = &upstream->sweep;

    sweep->running = (struct sweep_plan){MIN(now, sweep->planned.end), sweep->planned.end};
    sweep->planned = no_plan;
    sweep->total = upstream->group_count;
    sweep->done = 0;
    ring_move_all(&sweep->owed, &sweep->settled);
    if (sweep->announcements > 0) {
        sweep->announcements--;
        upstream_sweep_plan(upstream, sweep->running.end,
                            upstream->settings.unsolicited_report_interval);
    }
}

void upstream_sweep_send(struct upstream *upstream, msec_t now, struct packer *packer)
{
    struct sweep *sweep = &upstream->sweep;

    if (planned_start(sweep) <= now)
        begin(upstream, now);
    packer->cost = 0;
    while (!ring_is_empty(&sweep->owed)) {
        struct upstream_group *group = GROUP_OF(sweep->owed.next, in_sweep);
        bool is_due = next_group_time(sweep) <= now && packer->cost < UPSTREAM_BUDGET;

        /* A packet that leaves anyway is filled. */
        if (!is_due &&
            !(packer_has_room(packer, group->listed_count) && packer->cost < 2 * UPSTREAM_BUDGET))
            break;
        packer_current_state(packer, group);
        ring_move_last(&sweep->settled, &group->in_sweep);
        sweep->done++;
    }
}

msec_t upstream_sweep_deadline(const struct upstream *upstream)
{
    msec_t start = planned_start(&upstream->sweep), next = next_group_time(&upstream->sweep);

    return MIN(start, next);
}
