// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The host side's interface and its compatibility modes (RFC 9776 sections 3 and 7.2.1). */
#include <errno.h>

#include "protocol/host/host_state.h"

#define DEFAULT_MAX_RESPONSE_MSEC 10000

static unsigned oldest_version(const struct host *host)
{
    return host->family == FAMILY_IPV4 ? 1 : 2;
}

static unsigned compatibility_mode(const struct host *host)
{
    unsigned heard = host->querier_present_until[0] ? 1 : host->querier_present_until[1] ? 2 : 3;

    return MAX(oldest_version(host), MIN(heard, host->settings.max_version));
}

/* The Querier Present Timers need no deadline: every call that could send looks at them first. */
msec_t host_next_deadline(const struct host *host)
{
    msec_t change = host_change_deadline(host);
    msec_t answer = timer_heap_deadline(&host->answers);
    msec_t report = host_report_all_deadline(host);

    return MIN(change, MIN(answer, report));
}

/* A change of mode cancels all pending reports. Some may never have been sent, so the whole state
 * is then reported in the new version. */
static void update_mode(struct host *host, msec_t now)
{
    for (size_t i = 0; i < ARRAY_SIZE(host->querier_present_until); i++)
        if (host->querier_present_until[i] <= now)
            host->querier_present_until[i] = 0;
    if (compatibility_mode(host) == host->version)
        return;

    bool had_pending = host_next_deadline(host) != MSEC_NEVER;

    host->version = compatibility_mode(host);
    host->epoch++;
    host_report_all_cancel(host);
    if (had_pending)
        host_announce(host, now);
}

/* The Older Version Querier Present Interval is that of section 8.12. */
static void hear_querier(struct host *host, msec_t now, unsigned version, msec_t max_response)
{
    if (version == 1 || version == 2)
        host->querier_present_until[version - 1] =
            now + host->settings.robustness * host->settings.query_interval + 10 * max_response;
    update_mode(host, now);
}

struct host *host_new(enum family family, const struct host_settings *settings, host_send_fn *send,
                      void *context, uint64_t seed)
{
    struct host *host = calloc(1, sizeof(*host));

    if (!host)
        return NULL;
    host->family = family;
    host->send = send;
    host->context = context;
    host->random_state = seed;
    if (group_table_init(&host->groups, random_next(&host->random_state)) < 0) {
        free(host);
        return NULL;
    }
    TAILQ_INIT(&host->changes.links);
    TAILQ_INIT(&host->full_report.groups.links);
    host_report_all_cancel(host);
    host_configure(host, settings);
    host->version = compatibility_mode(host);
    return host;
}

void host_free(struct host *host)
{
    if (!host)
        return;
    host_group_free_all(host);
    free(host->answers.slots);
    free(host->view);
    free(host);
}

/* A new max_version takes effect at the next call that tells the time. */
void host_configure(struct host *host, const struct host_settings *settings)
{
    host->settings = *settings;
    host->settings.robustness = MAX(1, MIN(settings->robustness, UINT8_MAX));
}

int host_listen(struct host *host, msec_t now, unsigned requester, const struct addr *group,
                const struct filter *filter)
{
    struct host_group *entry = host_group_find(host, group);

    if (!entry && filter_is_empty(filter))
        return -ENOENT;
    update_mode(host, now);
    if (!entry)
        entry = host_group_add(host, group);
    if (!entry)
        return -ENOMEM;
    host_group_catch_up(host, entry);

    int result = host_group_request(host, entry, requester, filter);

    if (result > 0)
        host_change_queue(host, now, entry);
    host_group_release(host, entry);
    return MIN(result, 0);
}

void host_forget_requesters(struct host *host, unsigned below)
{
    for (struct queue_link *link = TAILQ_FIRST(&host->full_report.groups.links); link;) {
        struct host_group *group = OWNER_OF(link, struct host_group, in_full_report);

        link = TAILQ_NEXT(link, entry);
        host_group_forget_requesters(host, group, below);
        host_group_release(host, group);
    }
}

void host_query(struct host *host, msec_t now, const struct message *query)
{
    const struct query *asked = &query->query;

    if (addr_is_unspecified(&asked->group)) {
        hear_querier(host, now, query->version, asked->max_response);
        host_report_all_plan(host, now, asked->max_response);
        return;
    }
    update_mode(host, now);

    struct host_group *group = host_group_find(host, &asked->group);

    if (!group || !host_group_is_reported(group))
        return;

    msec_t due = now + host_random_delay(host, host_window(asked->max_response));

    if (host->full_report.planned.end <= due) /* rule 1 */
        return;
    host_group_catch_up(host, group);
    if (!host_answer_schedule(host, group, due, asked->sources,
                              host->version == 3 ? asked->source_count : 0))
        host_report_all_plan(host, now, asked->max_response);
}

void host_adopt_version(struct host *host, msec_t now, unsigned version)
{
    hear_querier(host, now, version, DEFAULT_MAX_RESPONSE_MSEC);
}

void host_announce(struct host *host, msec_t now)
{
    if (host->groups.count == 0)
        return;
    host->full_report.announcements = host->settings.robustness - 1;
    host_report_all_plan(host, now, host->settings.unsolicited_report_interval);
}

void host_advance(struct host *host, msec_t now)
{
    update_mode(host, now);
    if (host_next_deadline(host) > now)
        return;

    struct packer packer;

    packer_init(&packer, host);
    host_change_send(host, now, &packer);
    host_answer_send(host, now, &packer);
    host_report_all_send(host, now, &packer);
    packer_flush(&packer);
}

unsigned host_version(const struct host *host)
{
    return host->version;
}

bool host_is_idle(const struct host *host)
{
    return host->groups.count == 0;
}

struct host_visitor {
    struct addr *room;
    host_visit_fn *visit;
    void *context;
};

static void visit_group(void *context, const struct group_node *node)
{
    const struct host_visitor *visitor = context;
    const struct host_group *group = (const struct host_group *)node;
    struct filter filter = {
        .mode = host_group_excludes(group) ? FILTER_EXCLUDE : FILTER_INCLUDE,
        .sources = visitor->room,
    };

    for (size_t i = 0; i < group->source_count; i++)
        if (group->sources[i].listed)
            visitor->room[filter.count++] = group->sources[i].address;
    if (host_group_has_state(group))
        visitor->visit(visitor->context, &group->node.address, &filter);
}

uint64_t host_scan(const struct host *host, uint64_t cursor, host_visit_fn *visit, void *context)
{
    return group_table_scan(&host->groups, cursor, visit_group,
                            &(struct host_visitor){host->view, visit, context});
}
