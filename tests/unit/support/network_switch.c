// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "network.h"

static unsigned station_of(const struct net_switch *node)
{
    return RIG_OWN_HOST + node->number;
}

static bool is_up(const struct net_switch *node, unsigned port)
{
    return port != PORT_LOCAL && !node->down[port];
}

static void domain_changed(void *context, const struct domain_state *domain)
{
    struct net_switch *node = context;

    if (domain->family != node->network->names->family)
        return;
    if (node->domain.routers.words[0] & ~domain->routers.words[0])
        node->network->router_port_lost = node->network->now;
    if (node->network->traces)
        printf("%llu: switch %u: role %u, flood %s, router ports %#llx\n",
               (unsigned long long)node->network->now, node->number, domain->querier.role,
               flood_cause_name(domain->flood), (unsigned long long)domain->routers.words[0]);
    node->domain = *domain;
}

static void send_message(void *context, UNUSED unsigned vlan, const struct port_set *ports,
                         const struct message *message)
{
    struct net_switch *node = context;

    port_set_for_each (port, ports)
        if (message->family == node->network->names->family && is_up(node, port))
            net_send(node->network, node, station_of(node), (struct place){node->number, port},
                     message);
}

static bool own_address(void *context, UNUSED unsigned vlan, enum family family,
                        struct addr *address)
{
    const struct net_switch *node = context;

    *address = rig_host(node->network->names, station_of(node));
    return family == node->network->names->family;
}

void switch_set_link(struct net_switch *node, unsigned port, bool up)
{
    struct core_port_config config = {
        .policy = policy_for_port(node->policy, "port"), .mtu = 1500, .forwarding = up};

    node->down[port] = !up;
    assert_int_equal(core_set_port(node->core, node->network->now, port, &config), 0);
}

static void make_core(struct net_switch *node)
{
    static const struct core_callbacks callbacks = {
        .domain_changed = domain_changed, .send = send_message, .own_address = own_address};
    const uint8_t mac[MAC_SIZE] = {2, [5] = (uint8_t)station_of(node)};

    node->core = core_new(node->policy, &callbacks, node, net_roll(node->network, 1U << 30));
    assert_non_null(node->core);
    core_set_mac(node->core, mac);
    for (unsigned port = 0; port < NET_PORTS; port++)
        switch_set_link(node, port, !node->down[port]);
}

void switch_start(struct net_switch *node, const char *policy)
{
    node->policy = clean_policy(policy);
    node->domain.flood = FLOOD_NO_QUERIER;
    make_core(node);
    assert_int_equal(core_keep_vlan(node->core, node->network->now, 0, true), 0);
}

static void adopt(void *context, const struct membership_view *view)
{
    const struct net_switch *node = context;
    struct filter filter = {view->mode, view->block_count, view->block};

    if (view->mode == FILTER_INCLUDE)
        filter = (struct filter){view->mode, view->forward_count, view->forward};
    assert_int_equal(
        core_adopt_membership(node->core, node->network->now, 0, view->port, &view->group, &filter),
        0);
}

void switch_restart(struct net_switch *node)
{
    struct core *old = node->core;
    struct domain_state saved = node->domain;
    struct port_set all = {{(1U << NET_PORTS) - 1}};

    make_core(node);
    saved.family = node->network->names->family;
    assert_int_equal(core_adopt_domain(node->core, node->network->now, &saved), 0);
    for (unsigned group = 0; group < NET_GROUPS; group++) {
        struct addr address = net_group(node->network, group);
        const struct core_group *found = core_find_group(old, 0, &address);

        if (found)
            core_group_each_membership(old, found, adopt, node);
    }
    core_free(old);
    assert_int_equal(core_keep_vlan(node->core, node->network->now, 0, true), 0);
    core_refresh(node->core, node->network->now, CORE_ALL_VLANS, &all);
}

void switch_stop(struct net_switch *node)
{
    core_free(node->core);
    policy_free(node->policy);
}

/* As report_may_leave() in the programs. */
static bool may_leave(const struct net_switch *node, unsigned port, const struct message *message)
{
    bool router = port_set_has(&node->domain.routers, port);

    if (!message || (message->kind != MESSAGE_REPORT && message->kind != MESSAGE_LEAVE))
        return true;
    switch (node->domain.reports) {
    case REPORTS_FLOOD:
        return true;
    case REPORTS_SPREAD:
        return router || message->version == 3 || message->kind == MESSAGE_LEAVE;
    case REPORTS_ROUTERS:
        return router;
    default:
        return false;
    }
}

void switch_receive(struct net_switch *node, unsigned port, const struct frame *frame,
                    const struct message *message)
{
    struct frame copy = *frame;

    if (!is_up(node, port))
        return;
    copy.sender = node;
    for (unsigned out = 1; out < NET_PORTS; out++) {
        copy.place = (struct place){node->number, out};
        if (out != port && is_up(node, out) && may_leave(node, out, message))
            net_queue(node->network, &copy);
    }
    if (message)
        core_receive(node->core, node->network->now, 0, port, frame->from, message);
    else
        core_station_seen(node->core, node->network->now, 0, port, frame->from, true);
}

static bool forwards(const struct net_switch *node, unsigned port, unsigned group, unsigned source)
{
    struct addr address = net_group(node->network, group);
    struct addr sender = rig_source(node->network->names, source);

    return is_up(node, port) &&
           (node->domain.flood != FLOOD_NONE || port_set_has(&node->domain.routers, port) ||
            table_forwards(node->core, 0, port, &address, &sender));
}

bool net_delivers(const struct network *network, struct place from, struct place to, unsigned group,
                  unsigned source)
{
    if (net_same_cable(from, to))
        return true;
    while (from.node != to.node) {
        bool onwards = from.node < to.node;

        if (!forwards(&network->switches[from.node], onwards ? 2 : 1, group, source))
            return false;
        from.node = onwards ? from.node + 1 : from.node - 1;
    }
    return forwards(&network->switches[to.node], to.port, group, source);
}
