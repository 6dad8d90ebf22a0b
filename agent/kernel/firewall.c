// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/firewall.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdarg.h>
#include <string.h>

#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

#include "kernel/chains.h"
#include "kernel/ebtables.h"

#define OBSTACLE_BYTES 256
#define BATCH_DATAGRAMS 256
#define DUMP_ATTEMPTS 4
/* A chain can vanish unannounced, with its device or its owner; it never appears that way. */
#define POLLS_PER_RECHECK 5

struct obstacles {
    char first[OBSTACLE_BYTES];
    unsigned stages;
};

struct firewall {
    void (*changed)(void *context);
    void *context;
    struct mnl_socket *requests, *notifications; /* NULL if the kernel has no nfnetlink */
    struct event *readable;
    struct chains chains;
    int chains_error;
    bool chains_stale;
    struct ebtables ebtables;
    unsigned polls;
    struct obstacles obstacles[2]; /* by whether the bridge itself calls iptables */
};

static const struct {
    const char *tool, *sysctl, *legacy_tables;
} iptables[FAMILY_COUNT] = {
    {"iptables", "/proc/sys/net/bridge/bridge-nf-call-iptables", "/proc/net/ip_tables_names"},
    {"ip6tables", "/proc/sys/net/bridge/bridge-nf-call-ip6tables", "/proc/net/ip6_tables_names"},
};

static void read_chains(struct firewall *firewall)
{
    int error = -EINTR;

    for (unsigned i = 0; error == -EINTR && i < DUMP_ATTEMPTS; i++) {
        struct netlink_request request;

        memset(&firewall->chains, 0, sizeof(firewall->chains));
        netlink_begin(&request, NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_GETCHAIN, NLM_F_DUMP,
                      sizeof(struct nfgenmsg));
        error = netlink_ask(firewall->requests, &request, chains_take, &firewall->chains);
    }
    /* EINVAL is how nfnetlink says that the kernel has no nftables. */
    firewall->chains_error = error == -EINVAL ? 0 : error;
    firewall->chains_stale = firewall->chains_error != 0;
}

/* Returns 0 or a negative errno. */
static int read_first_line(const char *path, char *line, size_t size)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = fd < 0 ? -1 : read(fd, line, size - 1);

    line[length < 0 ? 0 : length] = '\0';
    line[strcspn(line, "\n")] = '\0';
    return length < 0 ? -errno : 0;
}

/* The text names the first obstacle, and the stages are those of all. */
PRINTF_LIKE(3, 4)
static void add_obstacle(struct obstacles *found, unsigned stages, const char *format, ...)
{
    va_list arguments;

    found->stages |= stages;
    if (found->first[0])
        return;
    va_start(arguments, format);
    vsnprintf(found->first, sizeof(found->first), format, arguments);
    va_end(arguments);
}

static void cannot_read(struct obstacles *found, const char *what, int error)
{
    add_obstacle(found, STAGE_ANY, "cannot tell whether a firewall applies (%s: %s)", what,
                 strerror(-error));
}

static void find_ip_tables(const struct firewall *firewall, enum family family,
                           struct obstacles *found)
{
    const char *chain = firewall->chains.by_br_netfilter[family];
    char line[40];
    int error = read_first_line(iptables[family].legacy_tables, line, sizeof(line));

    if (chain[0])
        add_obstacle(found, firewall->chains.br_netfilter_stages[family],
                     "br_netfilter passes bridged frames to the %s", chain);
    if (error && error != -ENOENT)
        cannot_read(found, iptables[family].legacy_tables, error);
    else if (line[0])
        add_obstacle(found, STAGE_ENTRY | STAGE_FORWARD,
                     "br_netfilter passes bridged frames to the legacy %s table %s",
                     iptables[family].tool, line);
}

static void find_br_netfilter(const struct firewall *firewall, enum family family,
                              struct obstacles found[2])
{
    struct obstacles tables = {0};
    char line[40];
    int error = read_first_line(iptables[family].sysctl, line, sizeof(line));

    /* Without the sysctl br_netfilter is not loaded, unless all sysctls are hidden from us. */
    if (error == -ENOENT && access("/proc/sys/net", F_OK) == 0)
        return;
    if (error)
        cannot_read(&tables, iptables[family].sysctl, error);
    else
        find_ip_tables(firewall, family, &tables);
    add_obstacle(&found[true], tables.stages, "%s", tables.first);
    if (strcmp(line, "0") != 0)
        add_obstacle(&found[false], tables.stages, "%s", tables.first);
}

static void find_obstacles(struct firewall *firewall, struct obstacles found[2])
{
    const char *table = NULL;
    int stages = ebtables_find_active(&firewall->ebtables, &table);

    if (firewall->chains.direct[0])
        add_obstacle(found, firewall->chains.direct_stages, "the %s sees bridged frames",
                     firewall->chains.direct);
    if (firewall->chains_error)
        cannot_read(found, "nftables", firewall->chains_error);
    if (stages < 0)
        cannot_read(found, "ebtables", stages);
    else if (stages)
        add_obstacle(found, (unsigned)stages, "the legacy ebtables table %s is in use", table);
    found[true] = found[false];
    for (enum family family = 0; family < FAMILY_COUNT; family++)
        find_br_netfilter(firewall, family, found);
}

static void review(struct firewall *firewall)
{
    struct obstacles found[2] = {0};
    bool changed;

    if (firewall->chains_stale && firewall->requests)
        read_chains(firewall);
    find_obstacles(firewall, found);
    changed = strcmp(found[false].first, firewall->obstacles[false].first) != 0 ||
              strcmp(found[true].first, firewall->obstacles[true].first) != 0;
    memcpy(firewall->obstacles, found, sizeof(found));
    if (changed && firewall->changed)
        firewall->changed(firewall->context);
}

static void note_change(const struct nlmsghdr *message, void *context)
{
    struct firewall *firewall = context;

    /* Rules and set elements can change by the thousand, and move no hook. */
    switch (NFNL_MSG_TYPE(message->nlmsg_type)) {
    case NFT_MSG_NEWRULE:
    case NFT_MSG_DELRULE:
    case NFT_MSG_NEWSETELEM:
    case NFT_MSG_DELSETELEM:
    case NFT_MSG_NEWGEN:
        break;
    default:
        firewall->chains_stale = true;
    }
}

static void on_readable(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct firewall *firewall = context;
    int error = 0;

    for (unsigned i = 0; !error && i < BATCH_DATAGRAMS; i++)
        error = netlink_take(firewall->notifications, note_change, firewall);
    if (error && error != -EAGAIN)
        firewall->chains_stale = true;
    if (firewall->chains_stale)
        review(firewall);
}

void firewall_poll(struct firewall *firewall)
{
    if (firewall_obstacle(firewall, true) && ++firewall->polls % POLLS_PER_RECHECK == 0)
        firewall->chains_stale = true;
    review(firewall);
}

const char *firewall_obstacle(const struct firewall *firewall, bool bridge_calls_iptables)
{
    const char *first = firewall->obstacles[bridge_calls_iptables].first;

    return first[0] ? first : NULL;
}

unsigned firewall_stages(const struct firewall *firewall, bool bridge_calls_iptables)
{
    return firewall->obstacles[bridge_calls_iptables].stages;
}

static int open_sockets(struct firewall *firewall, struct event_base *base)
{
    static const int group = NFNLGRP_NFTABLES;

    firewall->ebtables.socket = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (firewall->ebtables.socket < 0)
        return -errno;
    firewall->requests = netlink_open(NETLINK_NETFILTER);
    if (!firewall->requests)
        return errno == EPROTONOSUPPORT ? 0 : -errno;
    firewall->notifications = netlink_subscribe(NETLINK_NETFILTER, &group, 1);
    if (!firewall->notifications)
        return -errno;
    firewall->readable = event_new(base, mnl_socket_get_fd(firewall->notifications),
                                   EV_READ | EV_PERSIST, on_readable, firewall);
    return firewall->readable && event_add(firewall->readable, NULL) == 0 ? 0 : -ENOMEM;
}

struct firewall *firewall_open(struct event_base *base, void (*changed)(void *context),
                               void *context, struct failure *failure)
{
    struct firewall *firewall = calloc(1, sizeof(*firewall));
    int error = firewall ? open_sockets(firewall, base) : -ENOMEM;

    if (error) {
        failure_set(failure, error == -EPERM ? EX_NOPERM : EX_OSERR,
                    "cannot watch the firewall: %s%s", strerror(-error),
                    error == -EPERM ? "; run as root or with CAP_NET_ADMIN" : "");
        firewall_close(firewall);
        return NULL;
    }
    firewall->chains_stale = true;
    review(firewall);
    firewall->changed = changed;
    firewall->context = context;
    return firewall;
}

void firewall_close(struct firewall *firewall)
{
    if (!firewall)
        return;
    if (firewall->readable)
        event_free(firewall->readable);
    netlink_close(firewall->notifications);
    netlink_close(firewall->requests);
    cleanup_close(&firewall->ebtables.socket);
    free(firewall);
}
