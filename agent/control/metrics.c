// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/metrics.h"

#include <assert.h>
#include <errno.h>
#include <event2/buffer.h>
#include <inttypes.h>

#include "base/clock.h"
#include "base/discard_text.h"
#include "base/escape.h"
#include "control/facts.h"
#include "control/view_remotes.h"
#include "datapath/watches.h"
#include "policy/bounds.h"

#define LABEL_SIZE (2 * ESCAPED_SIZE(POLICY_MAX_NAME_BYTES))

/* X(constant, scope, name, type, help) */
#define METRICS(X)                                                                                 \
    X(SERVED, NAME, "bridge_served", gauge, "Whether the agent serves the bridge.")                \
    X(FAILED, NAME, "bridge_failed", gauge, "Whether the bridge is there but cannot be served.")   \
    X(INFO, BRIDGE, "info", gauge, "The agent's version and its kind of TC attachment.")           \
    X(UPTIME, BRIDGE, "uptime_seconds", gauge, "Time since the agent began to serve the bridge.")  \
    X(FAST_PATH, BRIDGE, "fast_path_active", gauge, "Whether the fast path is on.")                \
    X(GROUPS, BRIDGE, "groups", gauge, "Groups that have a member.")                               \
    X(MEMBERSHIPS, BRIDGE, "memberships", gauge, "Pairs of a port and a group.")                   \
    X(ENTRIES, BRIDGE, "table_entries", gauge,                                                     \
      "Entries in use: one per membership and one per source.")                                    \
    X(MAX_ENTRIES, BRIDGE, "table_max_entries", gauge, "The limit on entries.")                    \
    X(WRITE_FAILURES, BRIDGE, "map_write_failures_total", counter,                                 \
      "Writes to a BPF map that failed.")                                                          \
    X(OVERRUNS, BRIDGE, "netlink_overruns_total", counter,                                         \
      "Times that link notifications were lost.")                                                  \
    X(RELOADS, BRIDGE, "reloads_total", counter, "Policy reloads that took effect.")               \
    X(FAILED_RELOADS, BRIDGE, "reload_failures_total", counter,                                    \
      "Policy reloads that were refused.")                                                         \
    X(FILTERING, DOMAIN, "filtering", gauge,                                                       \
      "1 while a family in a VLAN filters, 0 while it floods.")                                    \
    X(QUERIER, DOMAIN, "querier_present", gauge,                                                   \
      "Whether a querier is known, be it the agent itself.")                                       \
    X(QUERIER_SELF, DOMAIN, "querier_self", gauge, "Whether the agent is the querier.")            \
    X(ROUTERS, DOMAIN, "router_ports", gauge, "Ports that lead to a multicast router.")            \
    X(PORT_INFO, PORT, "port_info", gauge, "The hook at which a port's messages are read.")        \
    X(UNGUARDED, PORT, "port_unguarded", gauge, "Whether packets can escape the port's programs.") \
    X(INGRESS_QDISC, PORT, "port_ingress_qdisc", gauge, "Whether an ingress qdisc is in the way.") \
    X(FORWARDING, PORT, "port_forwarding", gauge, "Whether the bridge forwards on the port.")      \
    X(PORT_GROUPS, PORT, "port_groups", gauge, "Groups that the port has joined.")                 \
    X(EXPIRED, PORT, "memberships_expired_total", counter, "Memberships that ran out unanswered.") \
    X(MESSAGES, PORT, "messages_total", counter,                                                   \
      "IGMP, MLD and PIM messages copied to the agent.")                                           \
    X(FAST, PORT, "fast_path_packets_total", counter, "Arriving packets copied past the bridge.")  \
    X(SLOW, PORT, "slow_path_packets_total", counter,                                              \
      "Arriving packets that went through the bridge.")                                            \
    X(UNTRACKED, PORT, "untracked_packets_total", counter,                                         \
      "Packets left out of the per-flow counters.")                                                \
    X(DISCARDS, PORT, "discards_total", counter,                                                   \
      "Packets, messages and records set aside, by reason.")                                       \
    X(WATCH_DROPS, PORT, "listener_drops_total", counter,                                          \
      "Drops on a port while it listens to watched streams.")                                      \
    X(PRUNED, PRUNING, "remotes_pruned", gauge, "1 while a family is pruned on a VXLAN port.")     \
    X(REMOTE_GROUPS, REMOTE, "remote_groups", gauge, "Groups that a VXLAN remote has joined.")     \
    X(REMOTE_ROUTER, REMOTE, "remote_router", gauge, "Whether a VXLAN remote leads to a router.")  \
    X(UNWATCHED, BRIDGE, "unwatched_packets_total", counter,                                       \
      "Packets of watched streams past the limit.")                                                \
    X(UNWATCHED_JOINS, BRIDGE, "unwatched_joins", gauge,                                           \
      "Joins of watched groups past the limit.")                                                   \
    X(STOPPED, STREAM, "stream_stopped", gauge, "Whether the stream has stopped.")                 \
    X(ABSENT, STREAM, "stream_absent", gauge, "1 while a joined stream has not arrived.")          \
    X(PACKETS, STREAM, "stream_packets_total", counter, "Datagrams that arrived.")                 \
    X(BYTES, STREAM, "stream_bytes_total", counter, "Their UDP payload.")                          \
    X(GAP, STREAM, "stream_longest_gap_seconds", gauge, "The longest time between two of them.")   \
    X(LOST, STREAM, "stream_rtp_lost", gauge,                                                      \
      "RTP packets that have not arrived. A late one lowers it.")                                  \
    X(DUPLICATES, STREAM, "stream_rtp_duplicates_total", counter, "RTP packets that came again.")  \
    X(REORDERED, STREAM, "stream_rtp_reordered_total", counter, "RTP packets that came late.")     \
    X(JITTER, STREAM, "stream_rtp_jitter_seconds", gauge, "Interarrival jitter.")                  \
    X(CONTINUITY, STREAM, "stream_ts_continuity_errors_total", counter,                            \
      "MPEG-TS continuity errors.")                                                                \
    X(SYNC, STREAM, "stream_ts_sync_errors_total", counter, "MPEG-TS packets without a sync byte.")

/* What a metric has a sample for. */
enum scope {
    SCOPE_NAME, /* each bridge, served or not */
    SCOPE_BRIDGE,
    SCOPE_DOMAIN,
    SCOPE_PORT,
    SCOPE_PRUNING, /* each family of a port with `remotes: prune` */
    SCOPE_REMOTE,
    SCOPE_STREAM,
};

enum metric {
#define X(constant, scope, name, type, help) METRIC_##constant,
    METRICS(X)
#undef X
    METRIC_COUNT
};

static const struct {
    enum scope scope;
    const char *name, *type, *help;
} metrics[METRIC_COUNT] = {
#define X(constant, scope, name, type, help) {SCOPE_##scope, "mcsnoop_" name, #type, help},
    METRICS(X)
#undef X
};

/* The samples of one metric for one bridge, domain or port. */
struct sample {
    enum metric metric;
    struct evbuffer *output;
    struct bridge_view view;
    char labels[LABEL_SIZE + 192]; /* of the port, domain or stream */
    bool failed;
};

static void quote_name(const char *name, char label[LABEL_SIZE])
{
    char unique[LABEL_SIZE / 2], shown[LABEL_SIZE / 2];

    escape_text(ESCAPE_NAME, name, unique, sizeof(unique));
    escape_text(ESCAPE_FOR_DISPLAY, unique, shown, sizeof(shown));
    for (const char *at = shown; *at; at++) {
        if (*at == '"' || *at == '\\')
            *label++ = '\\';
        *label++ = *at;
    }
    *label = '\0';
}

static void put_text(struct sample *sample, const char *more, const char *value)
{
    char interface[LABEL_SIZE];

    quote_name(sample->view.name, interface);
    sample->failed |= evbuffer_add_printf(sample->output, "%s{interface=\"%s\"%s%s} %s\n",
                                          metrics[sample->metric].name, interface, sample->labels,
                                          more, value) < 0;
}

static void put_labelled(struct sample *sample, const char *more, uint64_t value)
{
    char text[24];

    snprintf(text, sizeof(text), "%" PRIu64, value);
    put_text(sample, more, text);
}

static uint64_t bridge_value(enum metric metric, const struct bridge_view *view,
                             const struct agent *agent)
{
    switch (metric) {
    case METRIC_SERVED:
        return view->state == BRIDGE_SERVED;
    case METRIC_FAILED:
        return view->state == BRIDGE_FAILED;
    case METRIC_UPTIME:
        return (clock_now() - view->started) / MSEC_PER_SECOND;
    case METRIC_FAST_PATH:
        return view->fast_path;
    case METRIC_GROUPS:
        return core_usage(view->core).groups;
    case METRIC_MEMBERSHIPS:
        return core_usage(view->core).memberships;
    case METRIC_ENTRIES:
        return core_usage(view->core).entries;
    case METRIC_MAX_ENTRIES:
        return view->policy->datapath.max_entries;
    case METRIC_WRITE_FAILURES:
        return datapath_write_failures(view->datapath);
    case METRIC_OVERRUNS:
        return links_overruns(view->links);
    case METRIC_UNWATCHED:
        return datapath_unwatched_packets(view->datapath);
    case METRIC_UNWATCHED_JOINS:
        return health_totals(view->health).unwatched_joins;
    case METRIC_RELOADS:
        return agent_view(agent).reloads;
    case METRIC_FAILED_RELOADS:
        return agent_view(agent).failed_reloads;
    default:
        assert(metric == METRIC_INFO);
        return 1;
    }
}

static void put_bridge(struct sample *sample, const struct agent *agent)
{
    if (sample->metric == METRIC_INFO)
        snprintf(sample->labels, sizeof(sample->labels), ",version=\"%s\",tc=\"%s\"",
                 MCSNOOP_VERSION, datapath_tc_kind(sample->view.datapath));
    put_labelled(sample, "", bridge_value(sample->metric, &sample->view, agent));
}

static uint64_t domain_value(enum metric metric, const struct domain_state *domain)
{
    switch (metric) {
    case METRIC_FILTERING:
        return domain_filtering(domain).active;
    case METRIC_QUERIER:
        return domain->querier.role != ROLE_NONE;
    case METRIC_QUERIER_SELF:
        return domain->querier.role == ROLE_SELF;
    default:
        assert(metric == METRIC_ROUTERS);
        return count_ports(&domain->routers);
    }
}

static bool put_next_domain(struct sample *sample, unsigned *position)
{
    struct domain_state domain;

    if (!domain_next(&sample->view, position, &domain))
        return false;
    snprintf(sample->labels, sizeof(sample->labels), ",vlan=\"%u\",family=\"%s\"", domain.vlan,
             family_name(domain.family));
    put_labelled(sample, "", domain_value(sample->metric, &domain));
    return true;
}

static struct port_counters counters_of(const struct bridge_view *view, unsigned port)
{
    struct port_counters counters;

    datapath_port_counters(view->datapath, port, &counters);
    return counters;
}

static uint64_t port_value(enum metric metric, const struct bridge_view *view,
                           const struct link_port *port)
{
    switch (metric) {
    case METRIC_UNGUARDED:
        return datapath_port_is_unguarded(view->datapath, port->number);
    case METRIC_INGRESS_QDISC:
        return datapath_port_has_ingress_qdisc(view->datapath, port->number);
    case METRIC_FORWARDING:
        return port->forwarding;
    case METRIC_PORT_GROUPS:
        return core_port_usage(view->core, port->number).groups;
    case METRIC_EXPIRED:
        return core_port_expiries(view->core, port->number);
    case METRIC_MESSAGES:
        return counters_of(view, port->number).messages;
    case METRIC_FAST:
        return counters_of(view, port->number).fast_path;
    case METRIC_SLOW:
        return counters_of(view, port->number).slow_path;
    case METRIC_WATCH_DROPS:
        return health_of_port(view->health, port->number, clock_now()).drops;
    case METRIC_UNTRACKED:
        return counters_of(view, port->number).untracked;
    default:
        assert(metric == METRIC_PORT_INFO);
        return 1;
    }
}

static void put_discards(struct sample *sample, unsigned port)
{
    struct port_counters counters = counters_of(&sample->view, port);
    char more[64];

    for (enum discard reason = DISCARD_NONE + 1; reason < DISCARD_COUNT; reason++) {
        /* Most reasons never occur on a port. Those with an alert need their zero to rise from. */
        if (counters.discards[reason] == 0 && reason != DISCARD_RING_FULL &&
            reason != DISCARD_TABLE_FULL)
            continue;
        snprintf(more, sizeof(more), ",reason=\"%s\"", discard_name(reason));
        put_labelled(sample, more, counters.discards[reason]);
    }
}

static void label_port(struct sample *sample, const char *port)
{
    char name[LABEL_SIZE];

    quote_name(port, name);
    snprintf(sample->labels, sizeof(sample->labels), ",port=\"%s\"", name);
}

static bool put_next_port(struct sample *sample, unsigned *position)
{
    const struct bridge_view *view = &sample->view;
    const struct link_port *port = port_next(view, position);
    char more[64] = "";

    if (!port)
        return false;
    if (sample->metric == METRIC_WATCH_DROPS && !view->health)
        return false;
    label_port(sample, port->name);
    if (sample->metric == METRIC_PORT_INFO)
        snprintf(more, sizeof(more), ",hook=\"%s\"",
                 datapath_port_hook(view->datapath, port->number));
    if (sample->metric == METRIC_DISCARDS)
        put_discards(sample, port->number);
    else
        put_labelled(sample, more, port_value(sample->metric, view, port));
    return true;
}

static bool put_next_pruning(struct sample *sample, unsigned *position)
{
    const struct link_port *port = port_next(&sample->view, position);
    const struct remotes *remotes = port ? bridge_remotes(&sample->view, port->number) : NULL;
    char more[32];

    for (enum family family = 0; remotes && family < FAMILY_COUNT; family++) {
        label_port(sample, port->name);
        snprintf(more, sizeof(more), ",family=\"%s\"", family_name(family));
        put_labelled(sample, more, !remotes_view(remotes).flood_reason[family]);
    }
    return port != NULL;
}

static bool put_next_remote(struct sample *sample, unsigned *position)
{
    unsigned remote;
    const struct remotes *remotes = remote_next(&sample->view, position, &remote);

    if (!remotes)
        return false;
    label_port(sample, remote_name(remotes, remote).text);
    put_labelled(sample, "",
                 sample->metric == METRIC_REMOTE_ROUTER
                     ? remote_is_router(remotes, remote)
                     : core_port_usage(remotes_view(remotes).core, remote).groups);
    return true;
}

/* False if the stream has no such figure. Times are in nanoseconds. */
static bool stream_value(enum metric metric, const struct stream_figures *figures, uint64_t *value)
{
    const struct stream_counts *counts = &figures->counts;
    bool has_come = figures->state != STREAM_ABSENT;
    const struct {
        bool exists;
        uint64_t value;
    } values[METRIC_COUNT] = {
        [METRIC_STOPPED] = {has_come, figures->state == STREAM_STOPPED},
        [METRIC_ABSENT] = {!has_come, 1},
        [METRIC_PACKETS] = {has_come, counts->packets},
        [METRIC_BYTES] = {has_come, counts->bytes},
        [METRIC_GAP] = {has_come, counts->longest_gap},
        [METRIC_LOST] = {figures->is_rtp, counts->rtp.lost},
        [METRIC_DUPLICATES] = {figures->is_rtp, counts->rtp.duplicates},
        [METRIC_REORDERED] = {figures->is_rtp, counts->rtp.reordered},
        [METRIC_JITTER] = {figures->is_rtp && counts->rtp.has_jitter, counts->rtp.jitter / 16},
        [METRIC_CONTINUITY] = {figures->is_ts, counts->ts.continuity_errors},
        [METRIC_SYNC] = {figures->is_ts, counts->ts.sync_errors},
    };

    *value = values[metric].value;
    return values[metric].exists;
}

static bool put_next_stream(struct sample *sample, unsigned *position)
{
    struct scene scene = bridge_scene(&sample->view, clock_now());
    struct stream_report report;
    const struct stream_id *id = &report.figures.id;
    char name[LABEL_SIZE], more[32] = "", seconds[32];
    uint64_t value;

    if (!health_next(sample->view.health, &scene, NULL, position, &report))
        return false;
    if (!stream_value(sample->metric, &report.figures, &value))
        return true;
    quote_name(report.figures.name ?: "", name);
    snprintf(sample->labels, sizeof(sample->labels),
             ",vlan=\"%u\",source=\"%s\",group=\"%s\",name=\"%s\"", id->vlan,
             addr_text(&id->source).text, addr_text(&id->group).text, name);
    if (sample->metric != METRIC_ABSENT)
        snprintf(more, sizeof(more), ",udp_port=\"%u\"", id->udp_port);
    snprintf(seconds, sizeof(seconds), "%llu.%09llu", value / NSEC_PER_SECOND,
             value % NSEC_PER_SECOND);
    if (sample->metric == METRIC_GAP || sample->metric == METRIC_JITTER)
        put_text(sample, more, seconds);
    else
        put_labelled(sample, more, value);
    return true;
}

/* Returns true while the bridge may have more samples of the metric. */
static bool put_next(struct sample *sample, const struct agent *agent, unsigned *position)
{
    enum scope scope = metrics[sample->metric].scope;

    if (scope != SCOPE_NAME && sample->view.state != BRIDGE_SERVED)
        return false;
    if (scope == SCOPE_DOMAIN)
        return put_next_domain(sample, position);
    if (scope == SCOPE_PORT)
        return put_next_port(sample, position);
    if (scope == SCOPE_PRUNING)
        return put_next_pruning(sample, position);
    if (scope == SCOPE_REMOTE)
        return put_next_remote(sample, position);
    if (scope == SCOPE_STREAM)
        return put_next_stream(sample, position);
    put_bridge(sample, agent);
    return false;
}

int metrics_step(struct metrics_page *page, const struct agent *agent, struct evbuffer *output)
{
    struct sample sample = {.metric = page->metric, .output = output};
    const char *name = metrics[page->metric].name;

    if (!page->has_heading) {
        page->has_heading = true;
        sample.failed =
            evbuffer_add_printf(output, "# HELP %s %s\n# TYPE %s %s\n", name,
                                metrics[page->metric].help, name, metrics[page->metric].type) < 0;
    } else if (page->bridge == page->roster.count) {
        *page = (struct metrics_page){.roster = page->roster, .metric = page->metric + 1};
    } else if (!roster_view(&page->roster, page->bridge, &sample.view) ||
               !put_next(&sample, agent, &page->position)) {
        page->bridge++;
        page->position = 0;
    }
    return sample.failed ? -ENOMEM : page->metric < METRIC_COUNT;
}
