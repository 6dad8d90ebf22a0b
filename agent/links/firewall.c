// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "links/firewall.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <string.h>

#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

#include "links/chains.h"
#include "links/ebtables.h"

#define OBSTACLE_BYTES 256
#define BATCH_DATAGRAMS 256
#define DUMP_ATTEMPTS 4
/* A chain can vanish unannounced, with its device or its owner; it never appears that way. */
#define POLLS_PER_RECHECK 5

struct firewall {
    void (*changed)(void *context);
    void *context;
    struct mnl_socket *requests, *notices; /* NULL if the kernel has no nfnetlink */
    struct event *readable;
    struct chains chains;
    int chains_error;
    bool chains_stale;
    struct ebtables ebtables;
    bool bridge_calls_iptables;
    unsigned polls;
    char obstacle[OBSTACLE_BYTES];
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

static void cannot_read(char *obstacle, const char *what, int error)
{
    snprintf(obstacle, OBSTACLE_BYTES, "cannot tell whether a firewall applies (%s: %s)", what,
             strerror(-error));
}

static void find_br_netfilter(const struct firewall *firewall, enum family family, char *obstacle)
{
    const char *chain = firewall->chains.by_br_netfilter[family];
    char line[40];
    int error = read_first_line(iptables[family].sysctl, line, sizeof(line));

    /* Without the sysctl br_netfilter is not loaded, unless all sysctls are hidden from us. */
    if (error == -ENOENT && access("/proc/sys/net", F_OK) == 0)
        return;
    if (error) {
        cannot_read(obstacle, iptables[family].sysctl, error);
        return;
    }
    if (strcmp(line, "0") == 0 && !firewall->bridge_calls_iptables)
        return;
    if (chain[0]) {
        snprintf(obstacle, OBSTACLE_BYTES, "br_netfilter passes bridged frames to the %s", chain);
        return;
    }
    error = read_first_line(iptables[family].legacy_tables, line, sizeof(line));
    if (error && error != -ENOENT)
        cannot_read(obstacle, iptables[family].legacy_tables, error);
    else if (line[0])
        snprintf(obstacle, OBSTACLE_BYTES,
                 "br_netfilter passes bridged frames to the legacy %s table %s",
                 iptables[family].tool, line);
}

static void find_obstacle(struct firewall *firewall, char *obstacle)
{
    const char *table = NULL;
    int active;

    if (firewall->chains.direct[0]) {
        snprintf(obstacle, OBSTACLE_BYTES, "the %s sees bridged frames", firewall->chains.direct);
        return;
    }
    if (firewall->chains_error) {
        cannot_read(obstacle, "nftables", firewall->chains_error);
        return;
    }
    active = ebtables_find_active(&firewall->ebtables, &table);
    if (active < 0)
        cannot_read(obstacle, "ebtables", active);
    else if (active)
        snprintf(obstacle, OBSTACLE_BYTES, "the legacy ebtables table %s is in use", table);
    for (enum family family = 0; family < FAMILY_COUNT && !obstacle[0]; family++)
        find_br_netfilter(firewall, family, obstacle);
}

static void review(struct firewall *firewall)
{
    char obstacle[OBSTACLE_BYTES] = "";

    if (firewall->chains_stale && firewall->requests)
        read_chains(firewall);
    find_obstacle(firewall, obstacle);
    if (strcmp(obstacle, firewall->obstacle) == 0)
        return;
    memcpy(firewall->obstacle, obstacle, sizeof(obstacle));
    if (firewall->changed)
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
        error = netlink_take(firewall->notices, note_change, firewall);
    if (error && error != -EAGAIN)
        firewall->chains_stale = true;
    if (firewall->chains_stale)
        review(firewall);
}

void firewall_poll(struct firewall *firewall, bool bridge_calls_iptables)
{
    firewall->bridge_calls_iptables = bridge_calls_iptables;
    if (firewall->obstacle[0] && ++firewall->polls % POLLS_PER_RECHECK == 0)
        firewall->chains_stale = true;
    review(firewall);
}

const char *firewall_obstacle(const struct firewall *firewall)
{
    return firewall->obstacle[0] ? firewall->obstacle : NULL;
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
    firewall->notices = netlink_subscribe(NETLINK_NETFILTER, &group, 1);
    if (!firewall->notices)
        return -errno;
    firewall->readable = event_new(base, mnl_socket_get_fd(firewall->notices), EV_READ | EV_PERSIST,
                                   on_readable, firewall);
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
    netlink_close(firewall->notices);
    netlink_close(firewall->requests);
    cleanup_close(&firewall->ebtables.socket);
    free(firewall);
}
