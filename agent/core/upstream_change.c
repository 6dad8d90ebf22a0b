// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* State-Change Reports and their retransmission (RFC 9776 5.1). */
#include "core/upstream_state.h"

void upstream_change_queue(struct upstream *upstream, msec_t now, struct upstream_group *group)
{
    if (ring_is_empty(&upstream->changes_due))
        upstream->changes_due_since = now;
    ring_move_last(&upstream->changes_due, &group->in_changes);
}

/* ALLOW: all with retransmission state that must be forwarded. BLOCK: that must be blocked. */
static void pack_source_change(struct packer *packer, enum record_type type,
                               const struct upstream_group *group)
{
    bool listed = (type == RECORD_ALLOW) != upstream_group_excludes(group);
    size_t count = 0;

    for (size_t i = 0; i < group->source_count; i++)
        count += group->sources[i].retransmissions > 0 && group->sources[i].listed == listed;
    if (count == 0)
        return;
    packer_record(packer, type, &group->address, count);
    for (size_t i = 0; i < group->source_count; i++)
        if (group->sources[i].retransmissions > 0 && group->sources[i].listed == listed)
            packer_source(packer, &group->sources[i].address);
}

static void pack_change(struct packer *packer, const struct upstream_group *group)
{
    if (group->retransmissions == 0) {
        pack_source_change(packer, RECORD_ALLOW, group);
        pack_source_change(packer, RECORD_BLOCK, group);
    } else if (packer->upstream->version < 3) {
        packer_older(packer, upstream_group_has_state(group) ? MESSAGE_REPORT : MESSAGE_LEAVE,
                     &group->address);
    } else {
        packer_source_list(packer, upstream_group_excludes(group) ? RECORD_TO_EX : RECORD_TO_IN,
                           group);
    }
}

/* Returns whether more transmissions are to follow. */
static bool count_transmission(struct upstream_group *group)
{
    bool more = group->retransmissions > 0 && --group->retransmissions > 0;

    for (size_t i = 0; i < group->source_count; i++)
        if (group->sources[i].retransmissions > 0 && --group->sources[i].retransmissions > 0)
            more = true;
    upstream_group_prune(group);
    return more;
}

static void await_retransmission(struct upstream *upstream, msec_t now,
                                 struct upstream_group *group)
{
    msec_t window = upstream_window(upstream->settings.unsolicited_report_interval);

    if (ring_is_empty(&upstream->changes_waiting))
        upstream->retransmit_at = now + upstream_random_delay(upstream, window);
    ring_move_last(&upstream->changes_waiting, &group->in_changes);
}

void upstream_change_send(struct upstream *upstream, msec_t now, struct packer *packer)
{
    if (!ring_is_empty(&upstream->changes_waiting) && upstream->retransmit_at <= now) {
        upstream->changes_due_since = upstream_change_deadline(upstream);
        ring_move_all(&upstream->changes_due, &upstream->changes_waiting);
    }
    packer->cost = 0;
    while (!ring_is_empty(&upstream->changes_due) && packer->cost < UPSTREAM_BUDGET) {
        struct upstream_group *group = GROUP_OF(upstream->changes_due.next, in_changes);

        upstream_group_catch_up(upstream, group);
        ring_leave(&group->in_changes);
        pack_change(packer, group);
        packer->cost += 1 + group->source_count;
        if (count_transmission(group))
            await_retransmission(upstream, now, group);
        upstream_group_release(upstream, group);
    }
}

msec_t upstream_change_deadline(const struct upstream *upstream)
{
    msec_t due = ring_is_empty(&upstream->changes_due) ? MSEC_NEVER : upstream->changes_due_since;

    return ring_is_empty(&upstream->changes_waiting) ? due : MIN(due, upstream->retransmit_at);
}
