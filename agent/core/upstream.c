// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The host side's interface and its compatibility modes (RFC 9776 sections 3 and 7.2.1). */
#include <errno.h>

#include "core/upstream_state.h"

#define DEFAULT_MAX_RESPONSE_MSEC 10000

static unsigned oldest_version(const struct upstream *upstream)
{
    return upstream->family == FAMILY_IPV4 ? 1 : 2;
}

static unsigned compatibility_mode(const struct upstream *upstream)
{
    unsigned heard = upstream->querier_present_until[0]   ? 1
                     : upstream->querier_present_until[1] ? 2
                                                          : 3;

    return MAX(oldest_version(upstream), MIN(heard, upstream->settings.max_version));
}

/* The Querier Present Timers need no deadline: every call that could send looks at them first. */
msec_t upstream_next_deadline(const struct upstream *upstream)
{
    msec_t change = upstream_change_deadline(upstream);
    msec_t answer = timer_heap_deadline(&upstream->answers);
    msec_t sweep = upstream_sweep_deadline(upstream);

    return MIN(change, MIN(answer, sweep));
}

/* A change of mode cancels all pending reports. Some may never have been sent, so the whole state
 * is then reported in the new version. */
static void update_mode(struct upstream *upstream, msec_t now)
{
    for (size_t i = 0; i < ARRAY_SIZE(upstream->querier_present_until); i++)
        if (upstream->querier_present_until[i] <= now)
            upstream->querier_present_until[i] = 0;
    if (compatibility_mode(upstream) == upstream->version)
        return;

    bool had_pending = upstream_next_deadline(upstream) != MSEC_NEVER;

    upstream->version = compatibility_mode(upstream);
    upstream->epoch++;
    upstream_sweep_cancel(upstream);
    if (had_pending)
        upstream_announce(upstream, now);
}

/* The Older Version Querier Present Interval is that of section 8.12. */
static void hear_querier(struct upstream *upstream, msec_t now, unsigned version,
                         msec_t max_response)
{
    if (version == 1 || version == 2)
        upstream->querier_present_until[version - 1] =
            now + upstream->settings.robustness * upstream->settings.query_interval +
            10 * max_response;
    update_mode(upstream, now);
}

struct upstream *upstream_new(enum family family, const struct upstream_settings *settings,
                              upstream_send_fn *send, void *context, uint64_t seed)
{
    struct upstream *upstream = calloc(1, sizeof(*upstream));

    if (!upstream)
        return NULL;
    upstream->family = family;
    upstream->send = send;
    upstream->context = context;
    seed ^= seed >> 48;
    for (size_t i = 0; i < ARRAY_SIZE(upstream->random_state); i++)
        upstream->random_state[i] = (unsigned short)(seed >> (16 * i));
    ring_init(&upstream->changes_due);
    ring_init(&upstream->changes_waiting);
    ring_init(&upstream->sweep.owed);
    ring_init(&upstream->sweep.settled);
    upstream_sweep_cancel(upstream);
    upstream_configure(upstream, settings);
    upstream->version = compatibility_mode(upstream);
    return upstream;
}

void upstream_free(struct upstream *upstream)
{
    if (!upstream)
        return;
    upstream_group_free_all(upstream);
    free(upstream->answers.slots);
    free(upstream->view);
    free(upstream);
}

/* A new max_version takes effect at the next call that tells the time. */
void upstream_configure(struct upstream *upstream, const struct upstream_settings *settings)
{
    upstream->settings = *settings;
    upstream->settings.robustness = MAX(1, MIN(settings->robustness, UINT8_MAX));
}

int upstream_listen(struct upstream *upstream, msec_t now, unsigned requester,
                    const struct addr *group, const struct filter *filter)
{
    struct upstream_group *entry = upstream_group_find(upstream, group);

    if (requester >= PORT_COUNT && filter->count > CORE_JOIN_MAX_SOURCES)
        return -E2BIG;
    if (!entry && filter_is_empty(filter))
        return -ENOENT;
    update_mode(upstream, now);
    if (!entry)
        entry = upstream_group_add(upstream, group);
    if (!entry)
        return -ENOMEM;
    upstream_group_catch_up(upstream, entry);

    int result = upstream_group_request(upstream, entry, requester, filter);

    if (result > 0)
        upstream_change_queue(upstream, now, entry);
    upstream_group_release(upstream, entry);
    return MIN(result, 0);
}

static void forget_ports_in(struct upstream *upstream, struct ring *groups)
{
    for (struct ring *link = groups->next; link != groups;) {
        struct upstream_group *group = GROUP_OF(link, in_sweep);

        link = link->next;
        upstream_group_forget_ports(upstream, group);
        upstream_group_release(upstream, group);
    }
}

void upstream_forget_ports(struct upstream *upstream)
{
    forget_ports_in(upstream, &upstream->sweep.owed);
    forget_ports_in(upstream, &upstream->sweep.settled);
}

void upstream_forget_older_querier(struct upstream *upstream)
{
    memset(upstream->querier_present_until, 0, sizeof(upstream->querier_present_until));
}

void upstream_query(struct upstream *upstream, msec_t now, const struct message *query)
{
    const struct query *asked = &query->query;

    if (addr_is_unspecified(&asked->group)) {
        hear_querier(upstream, now, query->version, asked->max_response);
        upstream_sweep_plan(upstream, now, asked->max_response);
        return;
    }
    update_mode(upstream, now);

    struct upstream_group *group = upstream_group_find(upstream, &asked->group);

    if (!group || !upstream_group_is_reported(group))
        return;

    msec_t due = now + upstream_random_delay(upstream, upstream_window(asked->max_response));

    if (upstream->sweep.planned.end <= due) /* rule 1 */
        return;
    upstream_group_catch_up(upstream, group);
    if (!upstream_answer_schedule(upstream, group, due, asked->sources,
                                  upstream->version == 3 ? asked->source_count : 0))
        upstream_sweep_plan(upstream, now, asked->max_response);
}

void upstream_adopt_version(struct upstream *upstream, msec_t now, unsigned version)
{
    hear_querier(upstream, now, version, DEFAULT_MAX_RESPONSE_MSEC);
}

void upstream_announce(struct upstream *upstream, msec_t now)
{
    if (upstream->group_count == 0)
        return;
    upstream->sweep.announcements = upstream->settings.robustness - 1;
    upstream_sweep_plan(upstream, now, upstream->settings.unsolicited_report_interval);
}

void upstream_advance(struct upstream *upstream, msec_t now)
{
    update_mode(upstream, now);
    if (upstream_next_deadline(upstream) > now)
        return;

    struct packer packer;

    packer_init(&packer, upstream);
    upstream_change_send(upstream, now, &packer);
    upstream_answer_send(upstream, now, &packer);
    upstream_sweep_send(upstream, now, &packer);
    packer_flush(&packer);
}

bool upstream_is_idle(const struct upstream *upstream)
{
    return upstream->group_count == 0;
}

void upstream_each_group(const struct upstream *upstream,
                         void (*visit)(void *context, const struct addr *group,
                                       const struct filter *filter),
                         void *context)
{
    const struct ring *queues[] = {&upstream->sweep.owed, &upstream->sweep.settled};

    for (size_t q = 0; q < ARRAY_SIZE(queues); q++) {
        for (struct ring *link = queues[q]->next; link != queues[q]; link = link->next) {
            const struct upstream_group *group = GROUP_OF(link, in_sweep);
            struct filter filter = {
                .mode = upstream_group_excludes(group) ? FILTER_EXCLUDE : FILTER_INCLUDE,
                .sources = upstream->view,
            };

            for (size_t i = 0; i < group->source_count; i++)
                if (group->sources[i].listed)
                    upstream->view[filter.count++] = group->sources[i].address;
            if (upstream_group_has_state(group))
                visit(context, &group->address, &filter);
        }
    }
}
