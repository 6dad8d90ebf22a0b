// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/metrics.h"

#include <errno.h>
#include <event2/buffer.h>
#include <inttypes.h>

#include "base/clock.h"
#include "base/discard_text.h"
#include "base/escape.h"
#include "control/facts.h"

#define LABEL_SIZE (2 * ESCAPED_SIZE(IF_NAMESIZE))

/* X(constant, name, type, help) */
#define METRICS(X)                                                                                 \
    X(INFO, "info", gauge, "The agent's version and its kind of TC attachment.")                   \
    X(UPTIME, "uptime_seconds", gauge, "Time since the agent started.")                            \
    X(FAST_PATH, "fast_path_active", gauge, "Whether the fast path is on.")                        \
    X(GROUPS, "groups", gauge, "Groups that have a member.")                                       \
    X(MEMBERSHIPS, "memberships", gauge, "Pairs of a port and a group.")                           \
    X(ENTRIES, "table_entries", gauge, "Entries in use: one per membership and one per source.")   \
    X(MAX_ENTRIES, "table_max_entries", gauge, "The limit on entries.")                            \
    X(WRITE_FAILURES, "map_write_failures_total", counter, "Writes to a BPF map that failed.")     \
    X(OVERRUNS, "netlink_overruns_total", counter, "Times that link notifications were lost.")     \
    X(RELOADS, "reloads_total", counter, "Policy reloads that took effect.")                       \
    X(FAILED_RELOADS, "reload_failures_total", counter, "Policy reloads that were refused.")       \
    X(FILTERING, "filtering", gauge, "1 while a family in a VLAN filters, 0 while it floods.")     \
    X(QUERIER, "querier_present", gauge, "Whether a querier is known, be it the agent itself.")    \
    X(QUERIER_SELF, "querier_self", gauge, "Whether the agent is the querier.")                    \
    X(ROUTERS, "router_ports", gauge, "Ports that lead to a multicast router.")                    \
    X(PORT_INFO, "port_info", gauge, "The hook at which a port's messages are read.")              \
    X(FORWARDING, "port_forwarding", gauge, "Whether the bridge forwards on the port.")            \
    X(PORT_GROUPS, "port_groups", gauge, "Groups that the port has joined.")                       \
    X(MESSAGES, "messages_total", counter, "IGMP, MLD and PIM messages copied to the agent.")      \
    X(FAST, "fast_path_packets_total", counter, "Arriving packets copied past the bridge.")        \
    X(SLOW, "slow_path_packets_total", counter, "Arriving packets that went through the bridge.")  \
    X(UNTRACKED, "untracked_packets_total", counter, "Packets left out of the per-flow counters.") \
    X(DISCARDS, "discards_total", counter, "Packets, messages and records set aside, by reason.")

enum metric {
#define X(constant, name, type, help) METRIC_##constant,
    METRICS(X)
#undef X
    METRIC_COUNT
};

static const struct {
    const char *name, *type, *help;
} metrics[METRIC_COUNT] = {
#define X(constant, name, type, help) {"mcsnoop_" name, #type, help},
    METRICS(X)
#undef X
};

/* The format wants a metric's samples together, and the agent finds them port by port. */
struct sheet {
    const struct daemon_view *view;
    struct evbuffer *samples[METRIC_COUNT];
    char interface[LABEL_SIZE];
    char labels[LABEL_SIZE + 32]; /* of the port or domain at hand */
    bool failed;
};

static void quote_name(const char *name, char label[LABEL_SIZE])
{
    char unique[ESCAPED_SIZE(IF_NAMESIZE)], shown[ESCAPED_SIZE(IF_NAMESIZE)];

    escape_text(ESCAPE_NAME, name, unique, sizeof(unique));
    escape_text(ESCAPE_FOR_DISPLAY, unique, shown, sizeof(shown));
    for (const char *at = shown; *at; at++) {
        if (*at == '"' || *at == '\\')
            *label++ = '\\';
        *label++ = *at;
    }
    *label = '\0';
}

static void put_labelled(struct sheet *sheet, enum metric metric, const char *more, uint64_t value)
{
    sheet->failed |=
        evbuffer_add_printf(sheet->samples[metric], "%s{interface=\"%s\"%s%s} %" PRIu64 "\n",
                            metrics[metric].name, sheet->interface, sheet->labels, more, value) < 0;
}

static void put(struct sheet *sheet, enum metric metric, uint64_t value)
{
    put_labelled(sheet, metric, "", value);
}

static void put_agent(struct sheet *sheet)
{
    const struct daemon_view *view = sheet->view;
    struct core_usage usage = core_usage(view->core);
    char info[64];

    snprintf(info, sizeof(info), ",version=\"%s\",tc=\"%s\"", MCSNOOP_VERSION,
             datapath_tc_kind(view->datapath));
    put_labelled(sheet, METRIC_INFO, info, 1);
    put(sheet, METRIC_UPTIME, (clock_now() - view->started) / MSEC_PER_SECOND);
    put(sheet, METRIC_FAST_PATH, view->fast_path);
    put(sheet, METRIC_GROUPS, usage.groups);
    put(sheet, METRIC_MEMBERSHIPS, usage.memberships);
    put(sheet, METRIC_ENTRIES, usage.entries);
    put(sheet, METRIC_MAX_ENTRIES, view->policy->datapath.max_entries);
    put(sheet, METRIC_WRITE_FAILURES, datapath_write_failures(view->datapath));
    put(sheet, METRIC_OVERRUNS, links_overruns(view->links));
    put(sheet, METRIC_RELOADS, view->reloads);
    put(sheet, METRIC_FAILED_RELOADS, view->failed_reloads);
}

static void put_domain(struct sheet *sheet, const struct domain_state *domain)
{
    unsigned routers = 0;

    port_set_for_each (port, &domain->routers)
        routers++;
    snprintf(sheet->labels, sizeof(sheet->labels), ",vlan=\"%u\",family=\"%s\"", domain->vlan,
             family_name(domain->family));
    put(sheet, METRIC_FILTERING, domain_filtering(sheet->view, domain).active);
    put(sheet, METRIC_QUERIER, domain->querier.role != ROLE_NONE);
    put(sheet, METRIC_QUERIER_SELF, domain->querier.role == ROLE_SELF);
    put(sheet, METRIC_ROUTERS, routers);
}

static void put_port(struct sheet *sheet, const struct link_port *port)
{
    const struct daemon_view *view = sheet->view;
    struct port_counters counters;
    char name[LABEL_SIZE], more[64];

    quote_name(port->name, name);
    snprintf(sheet->labels, sizeof(sheet->labels), ",port=\"%s\"", name);
    snprintf(more, sizeof(more), ",hook=\"%s\"", datapath_port_hook(view->datapath, port->number));
    datapath_port_counters(view->datapath, port->number, &counters);
    put_labelled(sheet, METRIC_PORT_INFO, more, 1);
    put(sheet, METRIC_FORWARDING, port->forwarding);
    put(sheet, METRIC_PORT_GROUPS, core_port_usage(view->core, port->number).groups);
    put(sheet, METRIC_MESSAGES, counters.messages);
    put(sheet, METRIC_FAST, counters.fast_path);
    put(sheet, METRIC_SLOW, counters.slow_path);
    put(sheet, METRIC_UNTRACKED, counters.untracked);
    for (enum discard reason = DISCARD_NONE + 1; reason < DISCARD_COUNT; reason++) {
        /* Most reasons never occur on a port. Those with an alert need their zero to rise from. */
        if (counters.discards[reason] == 0 && reason != DISCARD_RING_FULL &&
            reason != DISCARD_TABLE_FULL)
            continue;
        snprintf(more, sizeof(more), ",reason=\"%s\"", discard_name(reason));
        put_labelled(sheet, METRIC_DISCARDS, more, counters.discards[reason]);
    }
}

static void fill(struct sheet *sheet)
{
    const struct daemon_view *view = sheet->view;
    struct domain_state domain;

    quote_name(links_bridge(view->links)->name, sheet->interface);
    put_agent(sheet);
    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++)
        for (enum family family = 0; family < FAMILY_COUNT; family++)
            if (core_domain(view->core, vlan, family, &domain))
                put_domain(sheet, &domain);
    port_set_for_each (port, links_ports(view->links))
        put_port(sheet, links_port(view->links, port));
}

int metrics_write(const struct daemon_view *view, struct evbuffer *page)
{
    struct sheet sheet = {.view = view};

    for (size_t i = 0; i < METRIC_COUNT; i++) {
        sheet.samples[i] = evbuffer_new();
        sheet.failed |= !sheet.samples[i];
    }
    if (!sheet.failed)
        fill(&sheet);
    for (size_t i = 0; i < METRIC_COUNT; i++) {
        if (!sheet.samples[i])
            continue;
        sheet.failed |= evbuffer_add_printf(page, "# HELP %s %s\n# TYPE %s %s\n", metrics[i].name,
                                            metrics[i].help, metrics[i].name, metrics[i].type) < 0;
        sheet.failed |= evbuffer_add_buffer(page, sheet.samples[i]) < 0;
        evbuffer_free(sheet.samples[i]);
    }
    return sheet.failed ? -ENOMEM : 0;
}
