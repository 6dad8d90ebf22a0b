// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reports of the whole state. In place of one Interface Timer, the response time is cut into a
 * slot for each packet, and the first leaves at a random moment of its slot (RFC 9776 5.2). */
#include "protocol/host/host_state.h"

static const struct report_plan no_plan = {MSEC_NEVER, MSEC_NEVER};

static size_t estimate_packets(const struct host *host)
{
    size_t bytes = host->groups.count * wire_record_size(host->family, 0) +
                   host->listed_count * family_addr_size(host->family);

    return host->version < 3 ? host->groups.count : howmany(bytes, host_packet_room(host));
}

void host_report_all_plan(struct host *host, msec_t now, msec_t max_response)
{
    if (host->groups.count == 0)
        return;

    msec_t window = host_window(max_response);
    msec_t slot = window / estimate_packets(host);
    struct report_plan plan = {.start = now + host_random_delay(host, slot)};

    plan.end = plan.start + window - slot;
    /* Rules 1 and 2: of two pending responses, the sooner stays. */
    if (plan.end < host->full_report.planned.end)
        host->full_report.planned = plan;
}

void host_report_all_cancel(struct host *host)
{
    host->full_report.planned = no_plan;
    host->full_report.announcements = 0;
    host->full_report.groups.first_waiting = TAILQ_FIRST(&host->full_report.groups.links);
}

/* A planned report takes over from a running one only if that delays no group. */
static msec_t planned_start(const struct full_report *report)
{
    if (queue_due(&report->groups) && report->running.end < report->planned.end)
        return MSEC_NEVER;
    return report->planned.start;
}

static msec_t next_group_time(const struct full_report *report)
{
    if (!queue_due(&report->groups))
        return MSEC_NEVER;
    return report->running.start +
           (report->running.end - report->running.start) * report->done / report->total;
}

static void begin(struct host *host, msec_t now)
{
    struct full_report *report = &host->full_report;

    report->running = (struct report_plan){MIN(now, report->planned.end), report->planned.end};
    report->planned = no_plan;
    report->total = host->groups.count;
    report->done = 0;
    report->groups.first_waiting = NULL;
    if (report->announcements > 0) {
        report->announcements--;
        host_report_all_plan(host, report->running.end, host->settings.unsolicited_report_interval);
    }
}

void host_report_all_send(struct host *host, msec_t now, struct packer *packer)
{
    struct full_report *report = &host->full_report;

    if (planned_start(report) <= now)
        begin(host, now);
    packer->cost = 0;
    while (queue_due(&report->groups)) {
        struct host_group *group =
            OWNER_OF(queue_due(&report->groups), struct host_group, in_full_report);
        bool is_due = next_group_time(report) <= now && packer->cost < HOST_BUDGET;

        /* A packet that leaves anyway is filled. */
        if (!is_due &&
            !(packer_has_room(packer, group->listed_count) && packer->cost < 2 * HOST_BUDGET))
            break;
        packer_current_state(packer, group);
        queue_put(&report->groups, &group->in_full_report, false);
        report->done++;
    }
}

msec_t host_report_all_deadline(const struct host *host)
{
    msec_t start = planned_start(&host->full_report), next = next_group_time(&host->full_report);

    return MIN(start, next);
}
