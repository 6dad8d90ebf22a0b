// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* State-Change Reports and their retransmission (RFC 9776 5.1). */
#include "protocol/host/host_state.h"

void host_change_queue(struct host *host, msec_t now, struct host_group *group)
{
    if (!queue_due(&host->changes))
        host->changes_due_since = now;
    queue_put(&host->changes, &group->in_changes, true);
}

/* ALLOW: all with retransmission state that must be forwarded. BLOCK: that must be blocked. */
static void pack_source_change(struct packer *packer, enum record_type type,
                               const struct host_group *group)
{
    bool listed = (type == RECORD_ALLOW) != host_group_excludes(group);
    size_t count = 0;

    for (size_t i = 0; i < group->source_count; i++)
        count += group->sources[i].retransmissions > 0 && group->sources[i].listed == listed;
    if (count == 0)
        return;
    packer_record(packer, type, &group->node.address, count);
    for (size_t i = 0; i < group->source_count; i++)
        if (group->sources[i].retransmissions > 0 && group->sources[i].listed == listed)
            packer_source(packer, &group->sources[i].address);
}

static void pack_change(struct packer *packer, const struct host_group *group)
{
    if (group->retransmissions == 0) {
        pack_source_change(packer, RECORD_ALLOW, group);
        pack_source_change(packer, RECORD_BLOCK, group);
    } else if (packer->host->version < 3) {
        packer_older(packer, host_group_has_state(group) ? MESSAGE_REPORT : MESSAGE_LEAVE,
                     &group->node.address);
    } else {
        packer_source_list(packer, host_group_excludes(group) ? RECORD_TO_EX : RECORD_TO_IN, group);
    }
}

/* Returns whether more transmissions are to follow. */
static bool count_transmission(struct host_group *group)
{
    bool more = group->retransmissions > 0 && --group->retransmissions > 0;

    for (size_t i = 0; i < group->source_count; i++)
        if (group->sources[i].retransmissions > 0 && --group->sources[i].retransmissions > 0)
            more = true;
    host_group_prune(group);
    return more;
}

static void await_retransmission(struct host *host, msec_t now, struct host_group *group)
{
    msec_t window = host_window(host->settings.unsolicited_report_interval);

    if (!host->changes.first_waiting)
        host->retransmit_at = now + host_random_delay(host, window);
    queue_put(&host->changes, &group->in_changes, false);
}

void host_change_send(struct host *host, msec_t now, struct packer *packer)
{
    if (host->changes.first_waiting && host->retransmit_at <= now) {
        host->changes_due_since = host_change_deadline(host);
        host->changes.first_waiting = NULL;
    }
    packer->cost = 0;
    while (queue_due(&host->changes) && packer->cost < HOST_BUDGET) {
        struct host_group *group =
            OWNER_OF(queue_due(&host->changes), struct host_group, in_changes);

        host_group_catch_up(host, group);
        queue_leave(&host->changes, &group->in_changes);
        pack_change(packer, group);
        packer->cost += 1 + group->source_count;
        if (count_transmission(group))
            await_retransmission(host, now, group);
        host_group_release(host, group);
    }
}

msec_t host_change_deadline(const struct host *host)
{
    msec_t due = queue_due(&host->changes) ? host->changes_due_since : MSEC_NEVER;

    return host->changes.first_waiting ? MIN(due, host->retransmit_at) : due;
}
